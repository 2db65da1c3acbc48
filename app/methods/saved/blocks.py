"""The compressed factors, whole or partly done, as the arrays of a checkpoint.

`aca_terms` has a row for each term of each low-rank block, with its X and then its Y, each padded with zeros
to the largest cluster. The blocks follow each other as in `aca_ranks` [triangle, row, column]. `aca_diagonal`
has the rows of the diagonal blocks' factors.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from ....core.arrays import Array, offsets
from ....solvers.compressed.clusters import Layout
from ....solvers.compressed.diagonal import DiagonalFactors
from ....solvers.compressed.factors import CompressedFactors
from ....solvers.compressed.solve import Work
from ....solvers.compressed.survey import Survey
from ....solvers.lu.cost import DTYPES
from ...pieces import TILE_ENTRIES, MadePiece, Saved, Tile, dealt
from ...stopping import State

_PREFIX = "aca_"
_SMALL = (
    "identity",
    "bounds",
    "precision",
    "tightenings",
    "done",
    "weights",
    "amplification",
    "growth",
    "ranks",
)

# The number of a part's first row, and the arrays that lie side by side in those rows.
Parts = dict[int, tuple[Array, ...]]


def _terms(factors: CompressedFactors, ranks: Array) -> Parts:
    layout, start = factors.layout, offsets(ranks.ravel())[:-1].reshape(ranks.shape)
    return {
        int(start[side, row, layout.columns[column]]): (left, right)
        for side, triangle in enumerate(factors.triangles)
        for at, row in enumerate(layout.rows)
        for column, left, right in triangle.blocks(at)
    }


def _diagonal(factors: CompressedFactors) -> Parts:
    bounds = factors.layout.clusters.bounds
    return {int(bounds[at]): (one.values,) for at, one in factors.diagonal.items() if at < factors.done}


def _tiles(parts: Parts, width: int, count: int) -> Iterator[Tile]:
    """Each has `count` arrays side by side, padded to this `width`."""
    waiting = sorted(parts, reverse=True)
    while waiting:
        taken, rows = [], 0
        while waiting and rows * width * count < TILE_ENTRIES:
            taken.append(waiting.pop())
            rows += len(parts[taken[-1]][0])
        values, at = np.zeros((rows, count, width), parts[taken[0]][0].dtype), 0
        for first in taken:
            for place, array in enumerate(parts[first]):
                values[at : at + len(array), place, : array.shape[1]] = array
            at += len(array)
        numbers = np.concatenate([first + np.arange(len(parts[first][0])) for first in taken])
        yield numbers, np.arange(count * width), values.reshape(rows, -1)


def _read(
    saved: Saved | None, parts: Parts, owner: Callable[[Array], Array], factors: CompressedFactors
) -> None:
    """Fill the parts with their rows. Collective."""
    comm, firsts = factors.layout.comm, np.array(sorted(parts))
    for numbers, _, values in dealt(saved, comm, (comm.size, 1), owner, np.zeros_like, factors.dtype.type):
        part = firsts[np.searchsorted(firsts, numbers, "right") - 1]
        for first in np.unique(part).tolist():
            for array, padded in zip(
                parts[first], np.hsplit(values[part == first], len(parts[first])), strict=True
            ):
                array[numbers[part == first] - first] = padded[:, : array.shape[1]]


def unsaved(work: Work, identity: int) -> State:
    """`identity` stands for the matrix. Collective."""
    factors, layout = work.factors, work.factors.layout
    clusters, width = layout.clusters, int(layout.clusters.sizes.max())
    ranks = np.zeros((len(factors.triangles), len(clusters), len(clusters)), np.int32)
    for side, triangle in enumerate(factors.triangles):
        ranks[side][np.ix_(layout.rows, layout.columns)] = triangle.ranks
    ranks = layout.comm.sum(ranks)
    small = (
        identity,
        clusters.bounds,
        work.precision,
        work.tightenings,
        factors.done,
        *vars(work.survey).values(),
    )
    state: State = {name: np.array(value) for name, value in zip(_SMALL, (*small, ranks), strict=True)}
    terms, diagonal = _terms(factors, ranks), _diagonal(factors)
    state["terms"] = MadePiece((int(ranks.sum()), 2 * width), lambda: _tiles(terms, width, 2))
    shape = (int(clusters.bounds[factors.done]), width + 3)
    state["diagonal"] = MadePiece(shape, lambda: _tiles(diagonal, width + 3, 1))
    return {_PREFIX + name: value for name, value in state.items()}


def earlier(kept: State, identity: int, layout: Layout) -> Work | None:
    """What rank 0 has kept of this matrix's factors. Those of another matrix are forgotten. Collective."""
    saved = {name.removeprefix(_PREFIX): value for name, value in kept.items() if name.startswith(_PREFIX)}
    clusters = layout.clusters
    usable = (
        "terms" in saved
        and saved["identity"] == identity
        and np.array_equal(saved["bounds"], clusters.bounds)
    )
    if (small := layout.comm.broadcast({name: saved[name] for name in _SMALL} if usable else None)) is None:
        for name in saved:
            del kept[_PREFIX + name]
        return None
    ranks, survey = small["ranks"], Survey(small["weights"], small["amplification"], small["growth"])
    factors = CompressedFactors(layout, survey.weights, len(ranks), DTYPES[str(small["precision"])])
    factors.done, start = int(small["done"]), offsets(ranks.ravel())
    for own, triangle in zip(ranks, factors.triangles, strict=True):
        triangle.allocate(own[np.ix_(layout.rows, layout.columns)])
    for cluster in (one for one in layout.diagonal if one < factors.done):
        factors.diagonal[cluster] = DiagonalFactors.empty(
            clusters.sizes[cluster], factors.dtype, len(ranks) == 1
        )

    def owner_of_term(numbers: Array) -> Array:
        return layout.owner(*np.unravel_index(np.searchsorted(start, numbers, "right") - 1, ranks.shape)[1:])

    def owner_of_row(numbers: Array) -> Array:
        cluster = np.searchsorted(clusters.bounds, numbers, "right") - 1
        return layout.owner(cluster, cluster)

    _read(saved.get("terms"), _terms(factors, ranks), owner_of_term, factors)
    _read(saved.get("diagonal"), _diagonal(factors), owner_of_row, factors)
    return Work(survey, factors, int(small["tightenings"]))
