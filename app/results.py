"""What a solve gives."""

from dataclasses import dataclass
from typing import Any

from ..core.arrays import Array


@dataclass(frozen=True)
class FrequencyResult:
    """The solution at one frequency, in Hz. Along axes of length 2, 0 is V and 1 is H.

    Amplitudes are complex [..., received, sent] in metres: E_scattered = amplitude exp(-jkr) / r for a unit
    wave with phase 0 at the origin, so that RCS = 4π |amplitude|².

    monostatic          [theta, phi, 2, 2], or None
    bistatic            [incident, theta, phi, 2, 2], or None
    near_field          [incident, sent, point, 6]: the scattered Ex ... Hz in V/m and A/m, or None
    currents            complex64 [wave, sent, triangle, 3]: A/m at the centroids, in the surface's order
    current_directions  [wave, 2]: theta and phi in degrees of the waves whose currents are kept
    residuals           the true relative residual of each right-hand side
    history             the worst residual after each iteration
    summary             this frequency's entry in summary.json, with `converged`
    """

    frequency: float
    monostatic: Array | None
    bistatic: Array | None
    near_field: Array | None
    currents: Array | None
    current_directions: Array
    residuals: Array
    history: Array
    summary: dict[str, Any]
