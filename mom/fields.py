"""Plane waves tested with a basis, and the fields that its currents radiate, summed point by point."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from ..core.arrays import Array
from ..core.kernels import kernel
from ..core.simd import LANES, load, store
from ..core.simd_math import cos_sin_of_turns
from .basis import Basis, Samples
from .directions import frames
from .formulation import Formulation

# Radiation is sampled well past the accuracy of the basis, since nulls lie far below the peaks.
FIELD_DIGITS = 4
# The most numbers in one table of points against directions, and the most functions sampled at once.
TABLE_ENTRIES = 2**20
FUNCTIONS_AT_ONCE = 2**13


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


def component_matrices(samples: Samples, values: Array) -> list[csr_array]:
    """For x, y and z, the sparse [functions, points] matrix of these values of the entries."""
    shape = (len(samples.start) - 1, len(samples.positions))
    return [csr_array((values[:, axis].copy(), samples.point, samples.start), shape) for axis in range(3)]


def _real_product(matrix: csr_array, table: Array) -> Array:
    return (matrix @ table.view(np.float64)).view(complex)


@dataclass(frozen=True)
class PlaneWaves:
    """Plane waves in and out of a basis. `angles` are [directions, 2] in degrees, where the radar stands."""

    basis: Basis
    formulation: Formulation
    wavenumber: float

    @cached_property
    def _parts(self) -> list[slice]:
        return [slice(at, at + FUNCTIONS_AT_ONCE) for at in range(0, len(self.basis), FUNCTIONS_AT_ONCE)]

    def _tested(self, part: slice, angles: Array, weights: Array) -> Array:
        """[functions, directions, 2]: ⟨f, α E + β n × ηH⟩ for E = V or H times exp(jk r̂ · r)."""
        samples = self.basis.take(np.arange(*part.indices(len(self.basis)))).sample(
            self.wavenumber, FIELD_DIGITS
        )
        electric = component_matrices(samples, samples.values)
        magnetic = []
        if weights[:, 1].any():
            magnetic = component_matrices(samples, np.cross(samples.values, samples.normals[samples.point]))
        out = np.zeros((len(weights), len(angles), 2), complex)
        step = max(1, TABLE_ENTRIES // len(samples.positions))
        for at in range(0, len(angles), step):
            radial, polar, azimuthal = frames(*angles[at : at + step].T).transpose(1, 2, 0)
            table = phasors(samples.positions @ radial * (self.wavenumber / (2 * np.pi)))
            # The wave travels along −r̂, so V has ηH = −φ̂ and H has ηH = θ̂.
            for matrices, weight, v, h in ((electric, 0, polar, azimuthal), (magnetic, 1, -azimuthal, polar)):
                for axis, matrix in enumerate(matrices):
                    moment = _real_product(matrix, table) * weights[:, weight, None]
                    out[:, at : at + step, 0] += moment * v[axis]
                    out[:, at : at + step, 1] += moment * h[axis]
        return out

    def excite(self, angles: Array, dtype: type = np.complex128) -> Array:
        """Right-hand sides [functions, directions × 2] for unit waves, V and H in turn."""
        out: Array = np.empty((len(self.basis), 2 * len(angles)), dtype)
        for part in self._parts:
            weights = self.formulation.weights(self.basis.on_closed_shell[part])
            out[part] = self._tested(part, angles, weights).reshape(len(weights), -1)
        return out

    def radiate(self, currents: Array, angles: Array) -> Array:
        """Amplitudes [directions, received, columns] in metres, of the currents ηJ [functions, columns]."""
        out = np.zeros((len(angles), 2, currents.shape[1]), complex)
        for part in self._parts:
            samples = self.basis.take(np.arange(*part.indices(len(self.basis)))).sample(
                self.wavenumber, FIELD_DIGITS
            )
            moments = np.stack(
                [matrix.T @ currents[part] for matrix in component_matrices(samples, samples.values)], 1
            )
            step = max(1, TABLE_ENTRIES // len(samples.positions))
            for at in range(0, len(angles), step):
                frame = frames(*angles[at : at + step].T)
                table = phasors(frame[:, 0] @ samples.positions.T * (self.wavenumber / (2 * np.pi)))
                summed = (table @ moments.reshape(len(moments), -1)).reshape(len(frame), 3, -1)
                out[at : at + step] += frame[:, 1:] @ summed
        return out * (-1j * self.wavenumber / (4 * np.pi))

    def radiate_back(self, currents: Array, angles: Array) -> Array:
        """Amplitudes [directions, received, sent] of the currents for `excite(angles)`, toward each
        source."""
        out = np.zeros((len(angles), 2, 2), complex)
        step = max(1, TABLE_ENTRIES // FUNCTIONS_AT_ONCE)
        for part in self._parts:
            held = currents[part].reshape(-1, len(angles), 2)
            electric = np.tile([1.0, 0.0], (len(held), 1))
            for at in range(0, len(angles), step):
                tested = self._tested(part, angles[at : at + step], electric)
                out[at : at + step] += tested.transpose(1, 2, 0) @ held[:, at : at + step].transpose(1, 0, 2)
        return out * (-1j * self.wavenumber / (4 * np.pi))
