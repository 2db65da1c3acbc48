"""How far a solution is from laws that every true one obeys. They cost next to nothing to check."""

import numpy as np

from ...core.arrays import Array
from ..case.case import Case
from ..media import is_lossless
from .solution import CROSS_SECTIONS, FrequencyResult

# A larger miss gets a warning. Each is about what an error of 0.2 to 1 dB shows.
MOST_MISS = {"power_balance": 0.05, "reciprocity": 0.1, "port_reciprocity": 0.05, "optical_theorem": 0.05}
# An echo under this share of the strongest counts as so strong.
WEAKEST_ECHO = 1e-3
# Reciprocity is checked among at most so many bistatic waves.
MOST_WAVES = 200


def misses_of(solution: FrequencyResult, case: Case) -> dict[str, float]:
    """By law, as shares, for those that its results can show."""
    found, lossless = dict[str, float](), is_lossless(case.expanded, solution.frequency)
    if antenna := solution.antenna:
        excess = antenna.efficiency - 1
        found["power_balance"] = abs(excess) if lossless or excess <= -1 else max(excess, 0.0)
        if (admittance := antenna.admittance) is not None and len(admittance) > 1:
            own = abs(admittance.diagonal()) ** 0.5
            found["port_reciprocity"] = float((abs(admittance - admittance.T) / np.outer(own, own)).max())
    if misses := _reciprocity(solution, case):
        found["reciprocity"] = max(misses)
    if (sections := solution.extra.get(CROSS_SECTIONS)) is not None and (scale := sections[2].max()) > 0:
        excess = (sections[1] - sections[0]) / scale
        found["optical_theorem"] = float((abs(excess) if lossless else excess).max(initial=0))
    return found


def _reciprocity(solution: FrequencyResult, case: Case) -> list[float]:
    found = []
    if solution.monostatic is not None:
        echoes = solution.monostatic.reshape(-1, 2, 2)
        sizes = abs(echoes).max(axis=(1, 2))
        sizes = np.maximum(sizes, max(WEAKEST_ECHO * sizes.max(), 1e-300))
        found.append(float(np.mean(abs(echoes[:, 0, 1] - echoes[:, 1, 0]) / sizes)))
    if case.bistatic and solution.bistatic is not None:
        theta, phi = places_among(
            case.bistatic.incidents[:MOST_WAVES], case.bistatic.thetas, case.bistatic.phis
        )
        if len(waves := np.flatnonzero((theta >= 0) & (phi >= 0))):
            pairs = solution.bistatic[waves[:, None], theta[waves], phi[waves]]
            size = max(abs(pairs).max(axis=(2, 3)).mean(), np.median(abs(solution.bistatic[waves])), 1e-300)
            found.append(float(abs(pairs - pairs.transpose(1, 0, 3, 2)).max(axis=(2, 3)).mean() / size))
    return found


def places_among(angles: Array, thetas: Array, phis: Array) -> tuple[Array, Array]:
    """The indices in a grid of the θ and of the φ of each direction, or −1."""

    def places(wanted: Array, axis: Array) -> Array:
        same = abs((axis - wanted[:, None] + 180) % 360 - 180) < 1e-9
        return np.where(same.any(axis=1), same.argmax(axis=1), -1)

    return places(angles[:, 0], thetas), places(angles[:, 1], phis)
