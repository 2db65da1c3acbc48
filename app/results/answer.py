"""The answer of a run in a few lines, with which its log ends."""

import numpy as np

from ...core import wording
from ...core.arrays import Array
from .rcs import POLARISATIONS, to_dbsm
from .result import Result
from .solution import FrequencyResult

# So many frequencies of a sweep are told, evenly spaced from its first to its last.
MOST_FREQUENCIES = 5


def answer_of(result: Result) -> list[str]:
    chosen = np.unique(np.linspace(0, len(result.solutions) - 1, MOST_FREQUENCIES).round().astype(int))
    return [_line(result.solutions[index], result.case.port_names) for index in chosen]


def _line(solution: FrequencyResult, ports: list[str]) -> str:
    tables = {"monostatic": solution.monostatic, "bistatic": solution.bistatic}
    parts = [f"{name} RCS {_levels(table)}" for name, table in tables.items() if table is not None]
    if antenna := solution.antenna:
        port, entry = int(abs(antenna.voltages).argmax()), solution.summary["antenna"]
        ohms, gain = complex(antenna.impedance[port]), entry["peak_gain_dbi"]
        parts.append(
            f"impedance {ohms.real:.4g} {'+-'[ohms.imag < 0]} j{abs(ohms.imag):.4g} ohm"
            + f" at {ports[port]!r}" * (len(ports) > 1)
            + f", peak gain {np.nan if gain is None else gain:.2f} dBi, efficiency {antenna.efficiency:.1%}"
        )
    if (error := solution.summary.get("estimated_error_db")) is not None:
        parts.append(f"estimated error {error:.2g} dB")
    return (
        f"{wording.hertz(solution.frequency)}: "
        + "; ".join(parts)
        + "; NOT CONVERGED" * (not solution.converged)
    )


def _levels(amplitudes: Array) -> str:
    """The mean is that of the cross sections, and not of their decibels."""
    words = []
    for pair in ("vv", "hh"):
        sizes = abs(amplitudes[..., *POLARISATIONS[pair]]).ravel()
        peak, mean = to_dbsm(np.array([sizes.max(), np.sqrt(np.mean(sizes**2))]))
        levels = f"peak {peak:.2f}, mean {mean:.2f}" if len(sizes) > 1 else f"{peak:.2f}"
        words.append(f"{pair.upper()} {levels} dBsm")
    return ", ".join(words)
