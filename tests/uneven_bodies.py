"""Coarse bodies with finely meshed details. A metre is a wavelength."""

from functools import cache

from tree_bodies import DenseReference

from wavetree import mesh


def with_detail(detail, size=(0.6, 0.4, 0.2)):
    """A box at λ/10, with the detail just above it."""
    return mesh.merge([mesh.box(size, 0.1), mesh.place(detail, translate=[0.02, 0, size[2] / 2 + 0.03])])


@cache
def antenna():
    """A strip at λ/500, long enough to crowd several small leaves."""
    return DenseReference(with_detail(mesh.plate([0.2, 0.012], 0.002)))
