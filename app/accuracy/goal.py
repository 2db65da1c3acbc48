"""What the estimate needs from each kind of excitation: a few columns that stand for all its solutions, and
what a change in those does to the results."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...solvers import Factors
from ..excitations.base import Analysis, Workspace
from ..pieces import read_rows
from ..results.rcs import FLOOR_BELOW_PEAK_DB

DB_PER_NEPER = 20 / np.log(10)
# A change that happens to be in quadrature with a result still counts by this share, since the phase of an
# estimate is less sure than its size.
LEAST_IN_PHASE = 0.25
# In the weights of directions, no result counts as weaker than this share of the median.
DEEPEST_NULL = 0.1
# An adjoint is made of so many random sums of so many sources.
ADJOINT_COLUMNS, ADJOINT_SOURCES = 2, 32
# So many sources are tested at a time.
SOURCES_AT_ONCE = 128


class Finding(NamedTuple):
    """What a correction does to one result. `error_db(factor)` is the mean error that the correction times
    this factor shows, and `bands` hold the size of each value's change.

    The error arises in the product of two currents. One is the sketch times `weights` [sketched, any]. The
    other is the same, or else is in the goal's `adjoint` of that number.
    """

    name: str
    error_db: Callable[[float], float]
    weights: Array
    adjoint: int | None = None
    bands: dict[str, Array] | None = None


class Sketch(NamedTuple):
    """The solutions of an analysis times `gather`, whose columns are orthonormal. If it is `complete`, it
    gives all of them back closely. `x` [unknowns, sketched] is on rank 0."""

    x: Array | None
    gather: Array
    complete: bool


class Goal(ABC):
    """Follows the batches of an `analysis`, and keeps their sketch. `earlier` is that of a coarser mesh, in
    the present unknowns. `points` lie all over the body. All methods are collective."""

    def __init__(self, analysis: Analysis, points: Array, earlier: Sketch | None) -> None:
        self.analysis, self.space, self._earlier = analysis, analysis.space, earlier
        space, self._name = self.space, f"{analysis.prefix}sketch"
        chosen = None
        if space.comm.rank == 0:
            names = f"{self._name}_gather", f"{self._name}_complete"
            if names[0] not in space.kept:
                space.kept.update(zip(names, earlier[1:] if earlier else self._gather(points), strict=True))
            chosen = space.kept[names[0]], bool(space.kept[names[1]])
        self.gather, self.complete = space.comm.broadcast(chosen)
        kept = space.kept_rows(self._name, complex)
        self.x = np.zeros((len(space.functions), self.gather.shape[1]), complex) if kept is None else kept
        space.keep_rows(self._name, self.x)

    @property
    def sketch(self) -> Sketch:
        return Sketch(self.space.kept.get(self._name), self.gather, self.complete)

    def _columns(self, batch: slice) -> Array:
        return np.asarray(self.gather[batch.start * self.analysis.width : batch.stop * self.analysis.width])

    def guess(self, batch: slice, factors: Factors | None) -> Array | None:
        """The last answer for the batch."""
        space = self.space
        if space.direct or not (self._earlier and self._earlier.complete):
            return None
        mix = self._columns(batch).conj().T
        mix = mix @ factors.gather if factors else mix
        return np.asarray(read_rows(self._earlier.x, space.functions, complex, space.comm) @ mix, space.dtype)

    def take(self, batch: slice, x: Array, factors: Factors | None) -> None:
        columns = self._columns(batch)
        self.x += x @ (factors.mix @ columns if factors else columns)
        self.space.keep_rows(self._name, self.x)

    def right_hand_sides(self, space: Workspace) -> Array:
        """Those of the sketch, tested with the functions of any space."""
        analysis, total = (
            type(self.analysis)(space),
            np.zeros((len(space.functions), self.x.shape[1]), complex),
        )
        gather = self.gather.reshape(len(analysis.sources), analysis.width, -1)
        used = np.flatnonzero(gather.any(axis=(1, 2)))
        for run in np.array_split(used, -(-len(used) // SOURCES_AT_ONCE)):
            total += analysis.excitation.excite(analysis.sources[run]) @ np.concatenate(gather[run])
        return total

    @abstractmethod
    def _gather(self, points: Array) -> tuple[Array, bool]:
        """As in a `Sketch`. It runs on rank 0."""

    @abstractmethod
    def adjoints(self, space: Workspace) -> list[Array]:
        """Once the analysis is finished: the right-hand sides [own functions, `ADJOINT_COLUMNS`] in any space
        of sources at the places where results are observed."""

    @abstractmethod
    def findings(self, space: Workspace, correction: Array) -> list[Finding]:
        """On rank 0, for a `correction` [own functions of that space, sketched]."""


def level_error_db(values: Array, changed: Array, shift: Array, floor: float) -> float:
    """The mean change in dB from the amplitudes `values` to `changed`, above a floor. `shift` is the size of
    each one's complex change."""
    if not floor > 0:
        return 0.0
    old, new = (np.maximum(abs(one), floor) for one in (values, changed))
    any_phase = np.log1p(shift / old)[np.maximum(old, new) > floor].sum() / old.size
    return float(DB_PER_NEPER * max(abs(np.log(new / old)).mean(), LEAST_IN_PHASE * any_phase))


def floor_of(values: Array) -> float:
    return float(abs(values).max() * 10 ** (-FLOOR_BELOW_PEAK_DB / 20))


def sensitivity(values: Array) -> Array:
    """How much a change in each of these amplitudes weighs in a mean in dB."""
    sizes, floor = abs(values), floor_of(values)
    weights = 1 / np.maximum(sizes, max(DEEPEST_NULL * float(np.median(sizes)), floor, 1e-150))
    return np.asarray(weights * (sizes >= floor))


def weighted(mix: Array, weights: Array) -> Array:
    """At most [r, r] columns whose energy is that of the columns of `mix` [r, m], each times its weight."""
    squares, axes = np.linalg.eigh((mix * weights) @ mix.conj().T)
    kept = squares > 1e-6 * squares[-1]
    return np.asarray(axes[:, kept] * np.sqrt(squares[kept]))


def random_sums(weights: Array, width: int) -> tuple[Array, Array]:
    """Some of the sources that have these weights, the heavier the likelier, and the factors
    [chosen × width, `ADJOINT_COLUMNS`] of their columns."""
    steps = (np.arange(ADJOINT_SOURCES) + 0.5) / ADJOINT_SOURCES * weights.sum()
    chosen, counts = np.unique(np.searchsorted(np.cumsum(weights), steps), return_counts=True)
    phases = np.random.default_rng(0).random((len(chosen) * width, ADJOINT_COLUMNS))
    return chosen, np.repeat(counts**0.5, width)[:, None] * np.exp(2j * np.pi * phases)
