"""Measures of patches that use nothing but `Patches.evaluate`."""

import numpy as np

from wavetree.mesh import Patches, prepare
from wavetree.mesh.model.patches import SQUARE, TRIANGLE


def sampled(patches, count=12):
    """Points, normals r_u × r_v and Gauss weights, each [patches, count²]."""
    line, weights = np.polynomial.legendre.leggauss(count)
    u, v = (axis.ravel() for axis in np.meshgrid(line, line))
    width = np.where(patches.is_triangle[:, None], (1 - v) / 2, 1)
    points, along_u, along_v = patches.evaluate(
        np.stack(np.broadcast_arrays((1 + u) * width - 1, v), axis=-1)
    )
    return points, np.cross(along_u, along_v), np.outer(weights, weights).ravel() * width


def points_on(patches):
    return sampled(patches)[0].reshape(-1, 3)


def enclosed(patches):
    points, normals, weights = sampled(patches)
    return ((points * normals).sum(axis=2) * weights).sum() / 3


def bilinear(*quads):
    """Loose quadrilaterals in the plane z = 0."""
    a, b, c, d = np.pad(np.array(quads, float), ((0, 0), (0, 0), (0, 1))).transpose(1, 0, 2)
    terms = np.array([[a + b + c + d, c + d - a - b], [b + c - a - d, a + c - b - d]]).transpose(2, 0, 1, 3)
    return Patches(terms / 4, np.arange(4 * len(quads)).reshape(-1, 4), np.zeros(len(quads), bool))


def assert_sound(surface):
    """Sides that share their ends are one curve, no patch is folded, and the mesh tiles the patches."""
    tiling, curves, steps = surface.tiling, {}, np.linspace(0, 1, 7)[:, None]
    patches, size = tiling.patches, max(surface.report.size)
    for reference in (SQUARE, TRIANGLE):
        some = patches.select(patches.is_triangle == (len(reference) == 3))
        for side, (a, b) in enumerate(zip(reference, np.roll(reference, -1, axis=0), strict=True)):
            ends = some.corners[:, [side, (side + 1) % len(reference)]].tolist()
            for (tail, head), curve in zip(ends, some.evaluate(a + steps * (b - a))[0], strict=True):
                curve = curve if tail < head else curve[::-1]
                assert np.abs(curves.setdefault(frozenset((tail, head)), curve) - curve).max() < 1e-11 * size
    normals = sampled(patches)[1]
    assert (np.einsum("epi,ei->ep", normals, normals.mean(axis=1)) > 0).all()

    corners = surface.mesh.vertices[surface.mesh.triangles]
    points, along_u, along_v = (x[:, 0] for x in patches.select(tiling.patch).evaluate(tiling.uv[:, None]))
    reach = np.linalg.norm(np.ptp(corners, axis=1), axis=1)
    assert (np.linalg.norm(points - corners.mean(axis=1), axis=1) < 0.2 * reach).all()
    facing = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) * np.cross(
        along_u, along_v
    )
    assert (facing.sum(axis=1) > 0).mean() > 0.99
    again = prepare(surface.mesh, trusted=True)
    assert not again.report.flipped_faces and (again.closed == surface.closed).all()
