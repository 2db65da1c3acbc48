"""What the loop over batches needs from any kind of excitation, and what it gives to each."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from ...core.arrays import Array
from ...core.comm import Comm
from ...core.constants import VACUUM_IMPEDANCE
from ...mesh import Surface
from ...mesh.distributed.part import as_part
from ...mlfma import TreeWaves
from ...mlfma.operator import AirTree
from ...mom import Basis, Excitation, PlaneWaves
from ...mom.distributed import SpreadBasis
from ...solvers import Factors
from ..case.case import Case
from ..pieces import Piece, read_rows
from ..progress import Progress
from ..results.large import Spread
from ..stopping import State

# More directions than this go through the tree, where there is one.
TREE_DIRECTIONS = 100
# The most entries in one table of radiated amplitudes.
TABLE_ENTRIES = 2**22

Kind = TypeVar("Kind", bound=Excitation)


class Columns(NamedTuple):
    """How many right-hand sides there are, about how many are `independent`, and whether a solve through
    the tree is `compressed`, so that it never forms them all."""

    total: int
    independent: int
    compressed: bool = False


@dataclass(frozen=True)
class Workspace:
    """One rank's view of one frequency. It has the unknowns numbered `functions`, and `waves` is on those.

    `radius` is k times that of the body. `operator` is the air's tree, if the method has one. `kept` holds
    all that has been found so far, on rank 0, as the arrays of a checkpoint. If the frequency is `spread`, no
    rank holds a whole solution, and each keeps a `Piece` of those that are stored.
    """

    case: Case
    frequency: float
    radius: float
    unknowns: int
    direct: bool
    functions: Array
    waves: PlaneWaves
    dtype: type
    operator: AirTree | None
    comm: Comm
    progress: Progress
    kept: State
    spread: bool = False

    def excitation(self, kind: type[Kind]) -> Kind:
        """Sources of this kind, tested with this rank's functions."""
        waves = self.waves
        return kind(waves.basis, waves.formulation, waves.wavenumber, waves.threads, waves.balanced)

    def append(self, name: str, values: Array | None) -> None:
        """Add to what is kept under this name, along the first axis."""
        if self.comm.rank == 0 and values is not None:
            self.kept[name] = np.concatenate([self.kept[name], values]) if name in self.kept else values

    def keep_rows(self, name: str, x: Array) -> None:
        """Keep [own unknowns, columns] under this name: as a `Piece`, or else whole on rank 0. Collective."""
        if self.spread:
            self.kept[name] = Piece.of_rows(self.unknowns, self.functions, x, needed=True)
        elif (whole := self.gather(x)) is not None:
            self.kept[name] = whole

    def kept_rows(self, name: str, dtype: type) -> Array | None:
        """Take out this rank's rows of what an earlier run kept so, on any ranks. Collective."""
        saved = self.kept.pop(name, None)
        return (
            read_rows(saved, self.functions, dtype, self.comm)
            if self.comm.broadcast(saved is not None)
            else None
        )

    def append_solutions(self, name: str, x: Array) -> None:
        """Add the solutions [own unknowns, columns] to what is kept under this name, which is a `Piece`, or
        else [columns, unknowns] on rank 0. Collective."""
        if self.spread:
            self.keep_rows(name, np.hstack([self.kept[name].values if name in self.kept else x[:, :0], x]))
        elif (whole := self.gather(x)) is not None:
            self.append(name, whole.T)

    def resume_solutions(self, name: str) -> None:
        """Take up what `append_solutions` kept in an earlier run, on any ranks. Collective."""
        if isinstance(saved := self.kept.get(name), np.ndarray):
            self.kept[name] = saved.T
        if (rows := self.kept_rows(name, self.dtype)) is not None:
            self.append_solutions(name, rows)

    def gather(self, x: Array) -> Array | None:
        """Distributed rows on rank 0, in the mesh's order. Collective."""
        if self.comm.rank:
            self.comm.send((self.functions, np.ascontiguousarray(x)), 0)
            return None
        whole = np.empty((self.unknowns, x.shape[1]), x.dtype)
        for rank in range(self.comm.size):
            functions, rows = self.comm.receive(rank) if rank else (self.functions, x)
            whole[functions] = rows
        return whole

    def far_field(self, currents: Array, angles: Array) -> Array:
        """Amplitudes [directions, received, columns] on every rank. The currents have no more digits than
        the tree, whatever the tolerance, so it may radiate them. Collective."""

        def parts() -> Iterator[Array]:
            for at in range(0, len(angles), step := max(1, TABLE_ENTRIES // currents.shape[1])):
                if self.operator is not None and len(angles) > TREE_DIRECTIONS:
                    yield TreeWaves(self.operator, angles[at : at + step]).radiate(currents)
                else:
                    yield self.comm.sum(self.waves.radiate(currents, angles[at : at + step]))

        return np.concatenate(list(parts()))

    def near_field(self, currents: Array, points: Array) -> Array:
        """[columns, points, 6]: the currents' E in V/m and H in A/m, on every rank. Collective."""
        fields = self.waves.basis.fields_at(points, currents, self.waves.wavenumber, self.waves.threads)
        fields[..., 3:] /= VACUUM_IMPEDANCE
        return np.asarray(self.comm.sum(fields))


@dataclass(frozen=True)
class Solved:
    """A finished frequency on rank 0, with the whole basis."""

    case: Case
    surface: Surface
    basis: Basis
    wavenumber: float
    kept: State

    def surface_currents(self, solutions: Array) -> Array:
        """[columns, triangles, 3] in A/m at the centroids, for solutions [unknowns, columns]."""
        return self.basis.currents_at(self.surface, in_amperes(solutions))

    def bounding_sphere(self) -> tuple[Array, float]:
        return as_part(self.surface).bounding_sphere()


@dataclass(frozen=True)
class SpreadSolved:
    """The same on every rank, with its part of the basis. All methods are collective."""

    case: Case
    functions: SpreadBasis
    wavenumber: float
    kept: State

    def surface_currents(self, solutions: Piece, *layers: int) -> Spread:
        """[*layers, triangles, 3], where the layers take the columns in order."""
        surface = self.functions.surface
        currents = self.functions.currents_at(solutions.rows, in_amperes(solutions.values))
        return Spread.of(
            currents.reshape(*layers, *currents.shape[1:]), surface.triangle_bounds, surface.comm
        )


def in_amperes(solutions: Array) -> Array:
    """The coefficients of the currents, in the precision in which those are stored."""
    return (solutions / VACUUM_IMPEDANCE).astype(np.complex64)


class Analysis(ABC):
    """The sources of one kind in a case, and what is recorded of their solutions.

    The constructor sets `excitation`, and `sources` with a row for each source. Each has `width` right-hand
    sides. `prefix` begins the names under which a checkpoint holds an unfinished batch.
    """

    prefix: ClassVar[str]
    width: ClassVar[int] = 1
    excitation: Excitation
    sources: Array

    def __init__(self, space: Workspace) -> None:
        self.space = space

    @classmethod
    @abstractmethod
    def columns(cls, case: Case, radius: float, direct: bool) -> Columns | None:
        """What a `direct` or an iterative method has to solve, for a body of k × radius. It is None if the
        case has no such source."""

    @abstractmethod
    def record(self, batch: slice, x: Array, factors: Factors | None) -> None:
        """Keep what is wanted of the solutions [own unknowns, columns] of these sources. Collective."""

    @classmethod
    @abstractmethod
    def arrays(cls, solved: Solved) -> dict[str, Array]:
        """This frequency's results, by name, from what was kept."""

    def resume(self) -> None:  # noqa: B027
        """Before the first batch, take up any solutions that an earlier run kept. Collective."""

    def done(self) -> int:
        """How many sources are solved, on rank 0."""
        return int(self.space.kept.get(f"{self.prefix}done", 0))

    def batch_size(self, done: int, most_columns: float) -> int:
        """How many sources to solve next, where there is room for so many columns."""
        return int(min(max(2, most_columns // self.width), len(self.sources) - done))

    def compresses(self, batch: slice) -> bool:
        """Whether `right_hand_sides` gives factors for this batch."""
        return False

    def right_hand_sides(self, batch: slice, factors: Factors | None) -> tuple[Array, Factors | None]:
        """[own unknowns, columns], or the compressed columns with their factors. The `factors` that are
        given are those with which an interrupted solve began. Collective."""
        return self.excitation.excite(self.sources[batch], self.space.dtype), None

    def finish(self) -> None:  # noqa: B027
        """Keep whatever needs all the batches. Collective."""


class SpreadAnalysis(Analysis):
    """One that needs no whole surface. A frequency stays spread over the ranks if it has no other kind."""

    @classmethod
    @abstractmethod
    def spread_arrays(cls, solved: SpreadSolved) -> dict[str, Any]:
        """In place of `arrays`: those that are `Spread` on every rank, and the rest on rank 0. Collective."""
