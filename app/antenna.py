"""What driven ports give at one frequency, and the powers, gains and S-parameters that follow from it."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.constants import VACUUM_IMPEDANCE
from . import radiation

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
        return cls(**{one.name: arrays.get(one.name) for one in fields(cls)})  # type: ignore[arg-type]

    @property
    def finite(self) -> bool:
        return all(np.isfinite(array).all() for array in self.arrays.values())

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
        return float(_over(self.radiated_power, self.input_power))

    def gain(self, field: Array) -> Array:
        """The part of the gain, as a ratio, in each component of a far field; they sum to the whole."""
        return isotropic_ratio(field, self.input_power)

    def directivity(self, field: Array) -> Array:
        return isotropic_ratio(field, self.radiated_power)

    def realised_gain(self, field: Array, references: Array) -> Array:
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
