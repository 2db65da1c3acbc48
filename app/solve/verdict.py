"""No answer goes out without a mark and a warning if it fell short, is not finite, or breaks a law."""

import math
from dataclasses import replace

import numpy as np

from ...core import wording
from ..case.case import Case
from ..progress import Progress
from ..results.laws import MOST_MISS, misses_of
from ..results.solution import FrequencyResult

# A looser tolerance is advised only up to this residual, and is so many times that, since the rounding that
# stopped a solve adds to the residual of the next.
USEFUL_RESIDUAL, MARGIN = 0.01, 5
_CURE = "set an accuracy, or use a finer mesh or a lower solver.tolerance"


def marked(solution: FrequencyResult, case: Case, progress: Progress) -> FrequencyResult:
    arrays = (solution.monostatic, solution.bistatic, *solution.extra.values())
    finite = all(np.isfinite(array).all() for array in arrays if array is not None)
    summary, where = dict(solution.summary), f"at {wording.hertz(solution.frequency)}"
    if antenna := solution.antenna:
        summary["antenna"] = antenna.summary(case.reference_impedances)
        finite &= antenna.finite and bool(np.isfinite([*antenna.impedance, antenna.efficiency]).all())
    if finite and (misses := misses_of(solution, case)):
        summary["checks"] = misses
        for law in (law for law, miss in misses.items() if miss > MOST_MISS[law]):
            progress.warn(f"{where} {_broken(law, misses[law], solution)}")
    if not finite:
        summary |= {"converged": False, "shortfall": "the results are not finite; check the mesh for slivers"}
    if not summary["converged"]:
        summary.setdefault("shortfall", shortfall(solution, case))
        progress.warn(f"not converged {where}, and the results are marked: {summary['shortfall']}")
    return replace(solution, summary=summary)


def _broken(law: str, miss: float, solution: FrequencyResult) -> str:
    if law == "power_balance" and (antenna := solution.antenna):
        return (
            f"the ports deliver {antenna.input_power:.4g} W and {antenna.radiated_power:.4g} W is radiated, "
            f"so the resistance and the gain are not to be trusted; {_CURE}"
        )
    broken = {
        "reciprocity": "the RCS changes when the radar and the observer, or V and H, change places",
        "port_reciprocity": "the coupling between two ports differs in its two directions",
        "optical_theorem": "the power that the wave loses does not match the power that is scattered",
    }
    size = f"by {miss:.0%} of the amplitudes, which is about {20 * math.log10(1 + miss):.1g} dB"
    return f"{broken[law]}, {size}; {_CURE}"


def shortfall(solution: FrequencyResult, case: Case) -> str:
    """Why a solve missed its tolerance, and what would mend that."""
    asked, summary, residual = case.solver, solution.summary, float(np.max(solution.residuals))
    found = f"the residual is {residual:.2g} and the tolerance {asked.tolerance:g}"
    direct, steps = 'solver.method = "aca" or "lu"', summary.get("iterations", 0)
    if steps >= asked.max_iterations:
        weak = ', take the preconditioner "neighbor"' * (asked.preconditioner in ("none", "block"))
        return f"{found}, after the most iterations; raise solver.max_iterations{weak}, or try {direct}"
    if residual > USEFUL_RESIDUAL:
        other = "check the mesh for slivers" if summary.get("method") == "lu" else 'try solver.method = "lu"'
        return f"{found}, since the equations are too ill-conditioned for this method; {other}"
    looser = f"solver.tolerance = {MARGIN * residual:.1g}"
    if summary.get("precision") == "single" and asked.precision == "single":
        return f'{found}, since single precision goes no further; set solver.precision = "auto", or {looser}'
    if summary.get("precision") == "single":
        return (
            f"{found}, since single precision goes no further and double does not fit; give the job twice "
            f"the memory, or set {looser}"
        )
    other = "" if summary.get("method") == "lu" else ', or solver.method = "lu"'
    return f"{found}, since rounding lets it fall no further; set {looser}{other}"
