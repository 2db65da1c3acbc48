"""Results over all frequencies as NumPy arrays."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...core.constants import SPEED_OF_LIGHT, VACUUM_IMPEDANCE

# Received, then sent, with their places in an amplitude.
POLARISATIONS = {"vv": (0, 0), "hh": (1, 1), "vh": (0, 1), "hv": (1, 0)}
# An RCS of exactly zero, as by symmetry, is given as this: spreadsheets cannot read -inf.
FLOOR_DBSM = -300.0
# In the error of a curve, no level counts as lower than this.
FLOOR_BELOW_PEAK_DB = 80.0


def to_dbsm(amplitude: Array) -> Array:
    return 10 * np.log10(np.maximum(4 * np.pi * np.abs(amplitude) ** 2, 10 ** (FLOOR_DBSM / 10)))


@dataclass(frozen=True)
class Rcs:
    """Scattering toward a grid of directions, in degrees, at `frequency` in Hz.

    `amplitude` is complex, in metres: [frequency, theta, phi, received, sent] if monostatic, and
    [frequency, incident, theta, phi, received, sent] if bistatic, where `incident` is [incident, 2].
    `vv` ... `hv` and `vv_dbsm` ... `hv_dbsm` lack the last two axes. If the case has an accuracy, `error`
    is the estimated size of the error of each amplitude.
    """

    frequency: Array
    theta: Array
    phi: Array
    amplitude: Array
    incident: Array | None = None
    error: Array | None = None

    def dbsm(self, polarisation: str) -> Array:
        """The RCS for "vv", "hh", "vh" or "hv": received, then sent."""
        return to_dbsm(self.amplitude[..., *POLARISATIONS[polarisation]])

    @property
    def by_wave(self) -> Array:
        """The amplitudes with an incident axis, which has length 1 if monostatic."""
        return self.amplitude[:, None] if self.incident is None else self.amplitude

    vv = property(lambda self: self.amplitude[..., 0, 0])
    hh = property(lambda self: self.amplitude[..., 1, 1])
    vh = property(lambda self: self.amplitude[..., 0, 1])
    hv = property(lambda self: self.amplitude[..., 1, 0])
    vv_dbsm = property(lambda self: self.dbsm("vv"))
    hh_dbsm = property(lambda self: self.dbsm("hh"))
    vh_dbsm = property(lambda self: self.dbsm("vh"))
    hv_dbsm = property(lambda self: self.dbsm("hv"))


@dataclass(frozen=True)
class NearFields:
    """Fields [frequency, incident, sent, point, 6] at `points` [point, 3]: Ex ... Hz in V/m and A/m."""

    frequency: Array
    incident: Array
    points: Array
    scattered: Array

    @property
    def incoming(self) -> Array:
        """The incident waves: E = p exp(+jk r̂·r) and H = -r̂ × E / η, with r̂ toward the source."""
        from ...mom.directions import plane_wave_fields

        wavenumbers = 2 * np.pi * self.frequency / SPEED_OF_LIGHT
        fields = np.array([plane_wave_fields(self.incident, self.points, k) for k in wavenumbers])
        fields[..., 3:] /= VACUUM_IMPEDANCE
        return fields

    @property
    def total(self) -> Array:
        """The scattered and the incident fields together."""
        return self.scattered + self.incoming
