"""Plane waves tested with a basis, and the fields that its currents radiate, summed point by point."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ..core.arrays import Array
from ..core.kernels import kernel
from ..core.simd import LANES, load, store
from ..core.simd_math import cos_sin_of_turns
from .basis import Samples, component_matrices
from .directions import frames, plane_wave_fields
from .excitation import FUNCTIONS_AT_ONCE, TABLE_ENTRIES, Excitation


@kernel
def _phasors(turns: Array, cosine: Array, sine: Array) -> None:
    for at in range(0, turns.size, LANES):
        c, s = cos_sin_of_turns(load(turns, at))
        store(cosine, at, c)
        store(sine, at, s)


def phasors(turns: Array) -> Array:
    """exp(2πj turns), several times faster than NumPy's."""
    padded = np.zeros(turns.size + -turns.size % LANES)
    padded[: turns.size] = turns.ravel()
    sine = np.empty_like(padded)
    _phasors(padded, padded, sine)
    out = np.empty(turns.size, complex)
    out.real, out.imag = padded[: turns.size], sine[: turns.size]
    return out.reshape(turns.shape)


def _real_product(matrix: csr_array, table: Array) -> Array:
    return (matrix @ table.view(np.float64)).view(complex)


@kernel
def _add_tested(
    x: Array, y: Array, z: Array, polar: Array, azimuthal: Array, weights: Array, out: Array, first: int
) -> None:
    """Add to the directions of `out` from the `first` on, for these moments [functions, directions], unit
    vectors [3, directions], and `weights` [E or ηH, functions]."""
    for n in range(len(x)):
        electric, magnetic = weights[0, n], weights[1, n]
        for d in range(x.shape[1]):
            theta = x[n, d] * polar[0, d] + y[n, d] * polar[1, d] + z[n, d] * polar[2, d]
            phi = x[n, d] * azimuthal[0, d] + y[n, d] * azimuthal[1, d] + z[n, d] * azimuthal[2, d]
            # The wave travels along −r̂, so V has ηH = −φ̂ and H has ηH = θ̂.
            out[n, first + d, 0] += electric * theta - magnetic * phi
            out[n, first + d, 1] += electric * phi + magnetic * theta


@dataclass(frozen=True)
class PlaneWaves(Excitation):
    """Plane waves in and out of a basis. `angles` are [directions, 2] in degrees, where the radar stands."""

    def incident(self, angles: Array, points: Array) -> Array:
        """[directions × 2, points, 6]: E and ηH of unit waves, V and H in turn."""
        return plane_wave_fields(angles, points, self.wavenumber).reshape(2 * len(angles), len(points), 6)

    def _tested(self, samples: Samples, angles: Array, weights: Array) -> Array:
        """[functions, directions, 2]: the fields for E = V or H times exp(jk r̂ · r), tested with
        `weights` [f or f × n, E or ηH, functions]."""
        twisted = np.cross(samples.values, samples.normals[samples.point]) if weights[1].any() else None
        matrices = [
            [] if one is None else component_matrices(samples, one) for one in (samples.values, twisted)
        ]
        out = np.zeros((weights.shape[2], len(angles), 2), complex)
        step = max(1, TABLE_ENTRIES // max(len(samples.positions), 1))
        for at in range(0, len(angles), step):
            radial, polar, azimuthal = frames(*angles[at : at + step].T).transpose(1, 2, 0)
            table = phasors(samples.positions @ radial * (self.wavenumber / (2 * np.pi)))
            for by_axis, of_fields in zip(matrices, weights.astype(complex, order="C"), strict=True):
                if by_axis:
                    x, y, z = (_real_product(matrix, table) for matrix in by_axis)
                    _add_tested(x, y, z, polar.copy(), azimuthal.copy(), of_fields, out, at)
        return out

    def excite(self, angles: Array, dtype: type = np.complex128) -> Array:
        """Right-hand sides [functions, directions × 2] for unit waves, V and H in turn."""
        return self._by_parts(
            lambda samples, weights: self._tested(samples, angles, weights), 2 * len(angles), dtype
        )

    def radiate(self, currents: Array, angles: Array) -> Array:
        """Amplitudes [directions, received, columns] in metres, of the solutions [functions, columns]."""
        out = np.zeros((len(angles), 2, currents.shape[1]), complex)
        for part in self._parts:
            samples, (magnetic, source, _), _ = self._sampled(part)
            kinds = [~magnetic, magnetic] if magnetic.any() else [~magnetic]
            held = np.hstack([currents[part] * (source * kind)[:, None] for kind in kinds])
            moments = np.hstack([matrix.T @ held for matrix in component_matrices(samples, samples.values)])
            step = max(1, TABLE_ENTRIES // max(len(samples.positions), 1))
            for at in range(0, len(angles), step):
                frame = frames(*angles[at : at + step].T)
                table = phasors(frame[:, 0] @ samples.positions.T * (self.wavenumber / (2 * np.pi)))
                summed = frame[:, 1:] @ (table @ moments).reshape(len(frame), 3, -1)
                out[at : at + step] += summed[..., : out.shape[2]]
                if magnetic.any():
                    out[at : at + step] += summed[:, ::-1, out.shape[2] :] * [[1], [-1]]
        return out * (-1j * self.wavenumber / (4 * np.pi))

    def radiate_back(self, currents: Array, angles: Array) -> Array:
        """Amplitudes [directions, received, sent] of the currents for `excite(angles)`, toward each
        source."""
        out = np.zeros((len(angles), 2, 2), complex)
        step = max(1, TABLE_ENTRIES // FUNCTIONS_AT_ONCE)
        for part in self._parts:
            held = currents[part].reshape(-1, len(angles), 2)
            samples, (magnetic, source, _), _ = self._sampled(part)
            # By reciprocity, the amplitude is J · E − M · H of a wave from that direction.
            weights = np.array([[source * ~magnetic, -source * magnetic], np.zeros((2, len(held)))])
            for at in range(0, len(angles), step):
                tested = self._tested(samples, angles[at : at + step], weights)
                out[at : at + step] += tested.transpose(1, 2, 0) @ held[:, at : at + step].transpose(1, 0, 2)
        return out * (-1j * self.wavenumber / (4 * np.pi))
