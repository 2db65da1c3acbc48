"""Ports and patterns over all frequencies as NumPy arrays."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError
from .antenna import Antenna, isotropic_ratio, to_db
from .radiation import Lobes, lobes


@dataclass(frozen=True)
class _Driven:
    frequency: Array
    reference: Array
    antennas: tuple[Antenna, ...] = field(repr=False)

    def _stack(self, name: str) -> Array:
        return np.array([getattr(antenna, name) for antenna in self.antennas])

    @property
    def input_power(self) -> Array:
        """[frequency]: the watts that all ports deliver."""
        return self._stack("input_power")

    @property
    def radiated_power(self) -> Array:
        """[frequency] in watts, from the far field over the whole sphere."""
        return self._stack("radiated_power")

    @property
    def incident_power(self) -> Array:
        """[frequency]: the watts that run toward the ports on lines of their reference impedances."""
        return np.array([antenna.incident_power(self.reference) for antenna in self.antennas])

    @property
    def efficiency(self) -> Array:
        """[frequency]: radiated over input power."""
        return self._stack("efficiency")


@dataclass(frozen=True)
class Ports(_Driven):
    """The ports `names`, with their `reference` impedances in ohms, at each `frequency` in Hz.

    `voltage`, `current`, `impedance` and `reflection` are complex [frequency, port], with all ports driven.
    `admittance` and `s` are [frequency, port, port]: None if no frequency has them, and NaN for one without.
    """

    names: tuple[str, ...]

    voltage = property(lambda self: self._stack("voltages"))
    current = property(lambda self: self._stack("currents"))
    impedance = property(lambda self: self._stack("impedance"))

    @property
    def reflection(self) -> Array:
        """The active reflection coefficient."""
        impedance = self.impedance
        return np.asarray((impedance - self.reference) / (impedance + self.reference))

    @cached_property
    def admittance(self) -> Array | None:
        return self._matrices([antenna.admittance for antenna in self.antennas])

    @cached_property
    def s(self) -> Array | None:
        return self._matrices([antenna.scattering(self.reference) for antenna in self.antennas])

    @property
    def s_db(self) -> Array | None:
        return None if self.s is None else to_db(np.abs(self.s) ** 2)

    def _matrices(self, each: list[Array | None]) -> Array | None:
        if all(matrix is None for matrix in each):
            return None
        unknown = np.full((len(self.names),) * 2, complex(np.nan, np.nan))
        return np.array([unknown if matrix is None else matrix for matrix in each], complex)


@dataclass(frozen=True)
class Gains(_Driven):
    """Radiation toward a grid of directions, in degrees, with all ports driven.

    `field` is complex [frequency, theta, phi, 2]: r E_θ and r E_φ in volts. The levels lack its last axis.
    """

    theta: Array
    phi: Array

    @cached_property
    def field(self) -> Array:
        return self._stack("pattern")

    def _dbi(self, watts: Array, components: slice = slice(None)) -> Array:
        return to_db(isotropic_ratio(self.field[..., components], watts[:, None, None, None]).sum(axis=-1))

    gain_dbi = property(lambda self: self._dbi(self.input_power))
    gain_theta_dbi = property(lambda self: self._dbi(self.input_power, slice(0, 1)))
    gain_phi_dbi = property(lambda self: self._dbi(self.input_power, slice(1, 2)))
    directivity_dbi = property(lambda self: self._dbi(self.radiated_power))
    realised_gain_dbi = property(lambda self: self._dbi(self.incident_power))

    def lobes(
        self, theta: float | None = None, phi: float | None = None, frequency: float | None = None
    ) -> Lobes:
        """The peak gain, beamwidth and side-lobe level of the cut at one `theta` or one `phi` of the grid, at
        the frequency nearest to that given, or else at the highest."""
        if (theta is None) == (phi is None):
            raise InputError("a cut holds one angle fixed: give either theta or phi")
        name, held, angles, along = (
            ("theta", theta, self.theta, self.phi) if phi is None else ("phi", phi, self.phi, self.theta)
        )
        place = int(np.abs(angles - held).argmin())
        if not abs(angles[place] - held) < 1e-6:
            raise InputError(f"[pattern] has no {name} = {held:g}; the nearest is {angles[place]:g}")
        index = self.frequency.argmax() if frequency is None else np.abs(self.frequency - frequency).argmin()
        return lobes(along, self.gain_dbi[index].take(place, axis=int(name == "phi")))
