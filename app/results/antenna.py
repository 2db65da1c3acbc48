"""What driven ports give: the powers, gains and S-parameters at one frequency, and over all as arrays."""

from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.constants import VACUUM_IMPEDANCE
from ...core.errors import InputError
from . import pattern as radiation
from .large import is_finite
from .pattern import Lobes, lobes

# A gain of exactly zero, as by symmetry, is given as this: spreadsheets cannot read -inf.
FLOOR_DB = -300.0


def to_db(ratio: Any) -> Array:
    """Of a ratio of powers. A negative one means nothing, and is not a number."""
    return np.where(np.less(ratio, 0), np.nan, 10 * np.log10(np.maximum(ratio, 10 ** (FLOOR_DB / 10))))


def _over(top: Any, bottom: Any) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(np.divide(top, bottom))


@dataclass(frozen=True)
class Antenna:
    """All ports driven at once. Amplitudes are peak values, and far fields are r E exp(+jkr) in volts, with
    θ and φ components along the last axis.

    voltages, currents  [port] in volts and amperes
    admittance          [port, port] in siemens: the currents for 1 V on one port with the rest shorted
    pattern             [theta, phi, 2] toward the directions of the case's [pattern]
    sphere              [ring, spoke, 2] at the Gauss–Legendre nodes of cos θ in rising θ, and at
                        φ = 360° j / spokes. With its phase referred to the middle of the antenna, its degree
                        in spherical harmonics is below rings and spokes / 2.
    surface_currents    complex64 [triangle, 3]: A/m at the centroids
    wire_currents       [segment, sample]: amperes at two or more even steps from each segment's start to end
    """

    voltages: Array
    currents: Array
    admittance: Array | None
    pattern: Array | None
    sphere: Array
    surface_currents: Array | None = None
    wire_currents: Array | None = None

    @property
    def arrays(self) -> dict[str, Array]:
        """The fields that are there, by name."""
        return {one.name: array for one in fields(self) if (array := getattr(self, one.name)) is not None}

    @classmethod
    def of(cls, arrays: dict[str, Any]) -> "Antenna":
        """The reverse of `arrays`."""
        return cls(**{one.name: arrays.get(one.name) for one in fields(cls)})  # type: ignore[arg-type]

    @property
    def finite(self) -> bool:
        """Whether it holds no NaN and no infinity."""
        return all(map(is_finite, self.arrays.values()))

    @property
    def impedance(self) -> Array:
        """[port]: the active impedance in ohms, which is 0 at a shorted port."""
        return np.where(self.voltages == 0, 0j, _over(self.voltages, self.currents))

    @property
    def input_power(self) -> float:
        """The watts that the ports deliver."""
        return float(np.vdot(self.currents.astype(complex), self.voltages).real / 2)

    @cached_property
    def radiated_power(self) -> float:
        """In watts, from the far field alone."""
        return radiation.integral(self.sphere) / (2 * VACUUM_IMPEDANCE)

    def incident_power(self, references: Array) -> float:
        """The watts of the waves that run toward the ports on lines of these impedances."""
        return float((np.abs(self.voltages + references * self.currents) ** 2 / (8 * references)).sum())

    @property
    def efficiency(self) -> float:
        """Radiated over input power."""
        return float(_over(self.radiated_power, self.input_power))

    def gain(self, field: Array) -> Array:
        """The part of the gain, as a ratio, in each component of a far field; they sum to the whole."""
        return isotropic_ratio(field, self.input_power)

    def directivity(self, field: Array) -> Array:
        """As `gain`, against the radiated power."""
        return isotropic_ratio(field, self.radiated_power)

    def realised_gain(self, field: Array, references: Array) -> Array:
        """As `gain`, against the incident power on lines of these impedances."""
        return isotropic_ratio(field, self.incident_power(references))

    def scattering(self, references: Array) -> Array | None:
        """S [port, port] for these real reference impedances: (1 + y)⁻¹ (1 − y), with y = √Z₀ Y √Z₀."""
        if self.admittance is None:
            return None
        if not np.isfinite(self.admittance).all():
            return np.full(self.admittance.shape, complex(np.nan, np.nan))
        root, one = np.sqrt(references), np.eye(len(references))
        scaled = root[:, None] * self.admittance * root
        return np.linalg.solve(one + scaled, one - scaled)

    def summary(self, references: Array) -> dict[str, Any]:
        """The `antenna` entry of a frequency in summary.json. The peak is that of the whole sphere."""
        theta, phi, field = radiation.peak(self.sphere)
        return {
            "ports": len(self.voltages),
            "input_power_w": self.input_power,
            "radiated_power_w": self.radiated_power,
            "efficiency": self.efficiency,
            "peak_gain_dbi": float(to_db(self.gain(field).sum())),
            "peak_directivity_dbi": float(to_db(self.directivity(field).sum())),
            "peak_realised_gain_dbi": float(to_db(self.realised_gain(field, references).sum())),
            "peak_theta_deg": theta,
            "peak_phi_deg": phi,
            "s_parameters": self.admittance is not None,
        }


def isotropic_ratio(field: Array, watts: Any) -> Array:
    """The intensity of far fields, over that of these watts spread evenly."""
    return _over(2 * np.pi / VACUUM_IMPEDANCE * np.abs(field).astype(float) ** 2, watts)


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
        """The magnitudes of `s` in dB."""
        return None if self.s is None else to_db(np.abs(self.s) ** 2)

    def _matrices(self, each: list[Array | None]) -> Array | None:
        if all(matrix is None for matrix in each):
            return None
        unknown = np.full((len(self.names),) * 2, complex(np.nan, np.nan))
        return np.array([unknown if matrix is None else matrix for matrix in each], complex)


@dataclass(frozen=True)
class Gains(_Driven):
    """Radiation toward a grid of directions, in degrees, with all ports driven.

    `field` is complex [frequency, theta, phi, 2]: r E_θ and r E_φ in volts. The levels `gain_dbi`,
    `gain_theta_dbi`, `gain_phi_dbi`, `directivity_dbi` and `realised_gain_dbi` lack its last axis.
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
