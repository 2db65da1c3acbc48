"""Currents from one basis to a finer one on the same body, and residuals back."""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array, eye_array
from scipy.sparse.linalg import splu

from ...core.arrays import Array, ranges
from ...mesh.curved.edge_cuts import Subdivision
from ...mesh.curved.interpolation import blend
from ..basis import Basis
from ..polynomial.shape_functions import Kind, evaluate, gauss_points
from .channels import Channel, channels_of

# Smaller coefficients are the rounding of the triangles' functions.
NEGLIGIBLE = 1e-7
# Loops of polarisation may add up to no current. This keeps their share bounded.
REGULARISATION = 1e-13


class Transfer:
    """Each element's current is expanded in its new functions, and the new unknowns are fitted to those. That
    is exact if the elements are the same and no order is lower. Otherwise the new patches are `pieces`."""

    def __init__(self, old: Basis, new: Basis, pieces: Subdivision | None = None) -> None:
        before, count = channels_of(old, 0.0), len(new)
        gram, moments = csr_array((count, count)), csr_array((count, len(old)))
        for key, channel in channels_of(new, 0.0).items():
            gram += channel.matrix @ channel.matrix.T
            if earlier := before.get(key):
                local = _on_wires(earlier, channel) if key.on_wires else _on_patches(earlier, channel, pieces)
                moments += channel.matrix @ local @ earlier.matrix.T
        diagonal = gram.diagonal()
        self._scale = diags_array(np.where(diagonal > 0, diagonal, 1) ** -0.5)
        self._moments = csr_array(self._scale @ moments)
        self._fit = splu(csc_array(self._scale @ gram @ self._scale + REGULARISATION * eye_array(count)))

    def prolonged(self, x: Array) -> Array:
        """[new unknowns, columns], for the currents x [old unknowns, columns]."""
        return np.asarray(self._scale @ self._fitted(self._moments @ x))

    def restricted(self, residual: Array) -> Array:
        """What the old functions test of a field that the new ones test as `residual`."""
        return np.asarray(self._moments.T @ self._fitted(self._scale @ residual))

    def _fitted(self, values: Array) -> Array:
        parts = np.ascontiguousarray(values, complex).view(float)
        return np.ascontiguousarray(self._fit.solve(parts)).view(complex)


def _on_wires(old: Channel, new: Channel) -> csr_array:
    counts = np.minimum(np.diff(old.start), np.diff(new.start))
    places = ranges(new.start[:-1], counts), ranges(old.start[:-1], counts)
    return csr_array((np.ones(counts.sum()), places), (new.start[-1], old.start[-1]))


def _on_patches(old: Channel, new: Channel, pieces: Subdivision | None) -> csr_array:
    before, after = old.functions, new.functions
    _, parent, uv = pieces or Subdivision.of(after.patches)
    kinds = np.c_[before.patches.is_triangle, before.orders][parent], after.patches.is_triangle, after.orders
    alike, which = np.unique(np.c_[*kinds, uv.reshape(-1, 8).round(12)], axis=0, return_inverse=True)
    entries = []
    for number, row in enumerate(alike.tolist()):
        chosen = np.flatnonzero(which.ravel() == number)
        outer, inner = (Kind(bool(row[at]), int(row[at + 1]), int(row[at + 2])) for at in (0, 3))
        block = _expansion(outer, inner, tuple(row[6:]))
        down, across = np.nonzero(abs(block) > NEGLIGIBLE)
        places = new.start[chosen, None] + down, old.start[parent[chosen], None] + across
        entries.append((np.tile(block[down, across], len(chosen)), *(one.ravel() for one in places)))
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    return csr_array((values, (rows, columns)), (new.start[-1], old.start[-1]))


@cache
def _expansion(outer: Kind, inner: Kind, corners: tuple[float, ...]) -> Array:
    """[inner functions, outer functions], on the piece with these reference corners. Piola's transform keeps
    the flux through every line."""
    uv, weights = gauss_points(inner.triangle, inner.u + 2, inner.v + 2)

    def placed(step: tuple[int, int]) -> Array:
        return blend(np.reshape(corners, (1, 4, 2)), np.array([inner.triangle]), uv + step)[0]

    here = placed((0, 0))
    (a, c), (b, d) = ((placed(step) - here).T for step in ((1, 0), (0, 1)))
    u, v, _ = evaluate(outer, here).transpose(1, 0, 2)
    wanted = np.stack([d * u - b * v, a * v - c * u], axis=1)
    own, wanted = (
        (one * weights**0.5).reshape(len(one), -1).T for one in (evaluate(inner, uv)[:, :2], wanted)
    )
    return np.asarray(np.linalg.lstsq(own, wanted)[0])
