"""What the first steps of an iteration say about the rest, and whether another way would end sooner."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf, log

from ...core import wording
from ...solvers.krylov.many_rhs import FEW_COLUMNS
from .course import Change, Fallback

# Sharing a Krylov space leaves this share of the products to each column of a sweep.
SHARED_PRODUCTS = 0.6
# The rate of convergence is judged from the later half of at least so many steps.
FEWEST_STEPS = 6
# GMRES tends to gather speed, so another way must promise to be this many times as quick. The iteration
# first gets this share of the other way's time to show that it does.
WORTHWHILE_GAIN, TRIAL_SHARE = 1.5, 0.05
# An iteration that will not converge gives way even to what takes this many times as long as it may.
PATIENCE = 10.0
# A residual that rises by this factor belongs to the next batch of columns, or to the next pass.
NEXT_BATCH = 1.5


@dataclass
class Pace:
    """Follows the first batch of a solve that aims at the residual `aim` within `limit` steps. `columns` are
    the independent ones that the frequency has left. An iteration that is `bound` to converge does not count
    as ended at its limit.

    `seconds(products)` is the forecast's time for so many products. No clock is read, so all ranks, and all
    runs, decide alike.
    """

    fallbacks: tuple[Fallback, ...]
    seconds: Callable[[float], float]
    columns: float
    aim: float
    limit: int
    bound: bool
    _residuals: list[float] = field(default_factory=list)
    _products: list[int] = field(default_factory=list)
    _over: bool = False

    def step(self, residual: float, products: int) -> Change | None:
        """After each step, with the products since the solve began."""
        residuals = self._residuals
        self._over |= residual <= self.aim or bool(residuals and residual > NEXT_BATCH * residuals[-1])
        if self._over or not self.fallbacks:
            return None
        residuals.append(residual)
        self._products.append(products)
        if (steps := len(residuals)) < FEWEST_STEPS:
            return None
        rate = log(residuals[steps // 2 - 1] / residual) / (steps - steps // 2)
        needed = steps + (log(residual / self.aim) / rate if rate > 0 else inf)
        whole, spent = self._whole_seconds(min(needed, self.limit)), self.seconds(products)
        if needed > self.limit and self.bound:
            whole, outlook = PATIENCE * whole, f"would not converge in {self.limit:,}"
        else:
            outlook = f"would take about {wording.duration(whole - spent)} more"
        best, seconds = self._quickest(whole)
        if WORTHWHILE_GAIN * seconds > whole - spent or spent < TRIAL_SHARE * best.seconds:
            return None
        return Change(best.way, f"the residual was {residual:.2g} after {steps} iterations, and {outlook}")

    def failed(self, residual: float, products: int) -> Change | None:
        """After a solve that has ended above its tolerance."""
        if not (self.fallbacks and self.bound):
            return None
        patience = PATIENCE * max(self.seconds(products), self._whole_seconds(self.limit))
        best, seconds = self._quickest(patience)
        reason = f"the iteration ended at a residual of {residual:.2g}"
        return Change(best.way, reason) if seconds < patience else None

    def _quickest(self, whole: float) -> tuple[Fallback, float]:
        return min(((one, one.seconds + one.share * whole) for one in self.fallbacks), key=lambda two: two[1])

    def _whole_seconds(self, steps: float) -> float:
        """Of all columns, if this batch takes so many steps."""
        if len(counts := self._products) < 2:
            return 0.0
        first, last = max(counts[1] - counts[0], 1), counts[-1] - counts[-2]
        batches = max(self.columns / first, 1)
        shared = SHARED_PRODUCTS if first <= FEW_COLUMNS < self.columns else 1
        return self.seconds((counts[-1] + (steps - len(counts)) * last) * batches * shared)
