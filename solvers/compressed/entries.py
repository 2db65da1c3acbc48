"""A matrix that gives its entries, and the approximation of its blocks from few of them."""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.low_rank.aca import STEP, crosses, side_by_side
from ...core.low_rank.cluster_tree import Supports
from ..block_vectors import NonFiniteError
from ..lu.solve import TypedEntries
from .clusters import Clusters, Points

Wanted = tuple[Array, Array]
Tiles = Callable[[list[Wanted], Any], list[Array]]
# The ACA takes about so many rows and columns of a block.
USUAL_CROSSES = 5 * STEP
# A digit costs far more terms between close clusters, so their blocks get this many times the error of
# the others. A cluster has about so many close ones.
CLOSE_ERROR, CLOSE_CLUSTERS = 3.0, 10


@dataclass(frozen=True)
class PointMatrix:
    """A square matrix whose unknowns have places, and whose blocks between distant ones have low rank.

    - `tiles(wanted, dtype)`: the entries of each (rows, columns) in a list.
    - `supports`: where the unknowns lie.
    - `kinds` [n]: small numbers that differ between unknowns of unlike nature. The ACA tries each kind.
    - `symmetric`: promises that the matrix is its own transpose. One triangle is then taken for both.
    - `lone`: how many entries of a whole block cost as much as one of a lone row or column.
    - `rough(slack)`: quicker `tiles`, whose entries between distant unknowns may be wrong by that share.
    """

    tiles: Tiles
    supports: Supports
    kinds: Array
    symmetric: bool = False
    lone: float = 1.0
    rough: Callable[[float], Tiles] | None = None

    @classmethod
    def of(
        cls, entries: TypedEntries, points: Any, kinds: Any = None, symmetric: bool = False
    ) -> PointMatrix:
        """From `entries(rows, columns, dtype)`, which gives any tile, and `points` [n, 1 to 3]."""
        points = np.asarray(points)
        if (
            points.ndim != 2
            or not len(points)
            or not 1 <= points.shape[1] <= 3
            or points.dtype.kind not in "iuf"
        ):
            raise InputError(f"points must be real numbers of shape [n, 1 to 3], not {points.shape}")
        if not np.isfinite(points).all():
            raise InputError("points holds NaN or infinity")
        if kinds is not None and np.shape(kinds) != (len(points),):
            raise InputError(f"kinds must have one entry for each of the {len(points):,} points")

        def tile(rows: Array, columns: Array, dtype: Any) -> Array:
            found = np.array(entries(rows, columns, dtype), dtype)
            if found.shape != (len(rows), len(columns)):
                raise InputError(f"entries gave the shape {found.shape} for {(len(rows), len(columns))}")
            return found

        return cls(
            lambda wanted, dtype: [tile(*one, dtype) for one in wanted],
            Points(np.pad(points.astype(float), ((0, 0), (0, 3 - points.shape[1])))),
            np.zeros(len(points), np.int8) if kinds is None else np.unique(kinds, return_inverse=True)[1],
            symmetric,
        )

    @property
    def n(self) -> int:
        return len(self.kinds)

    @property
    def sides(self) -> int:
        """How many triangles are stored."""
        return 1 if self.symmetric else 2

    def within(self, slack: float) -> PointMatrix:
        return replace(self, tiles=self.rough(slack)) if self.rough else self

    def finite_tiles(self, wanted: list[Wanted], dtype: Any) -> list[Array]:
        found = self.tiles(wanted, dtype) if wanted else []
        if not all(
            np.isfinite(tile.view(tile.real.dtype) if tile.flags.c_contiguous else tile).all()
            for tile in found
        ):
            raise NonFiniteError("the matrix holds NaN or infinity")
        return found


class Block(NamedTuple):
    """leftᵀ right, for factors [rank, rows] and [rank, columns]. Without `left` it is `right` itself."""

    left: Array | None
    right: Array

    def times(self, vectors: Array) -> Array:
        """[count, rows]: the block times each of the vectors [count, columns]."""
        product = vectors @ self.right.T
        return product if self.left is None else product @ self.left

    def transposed_times(self, vectors: Array) -> Array:
        """[count, columns]: its transpose times each of the vectors [count, rows]."""
        return (vectors if self.left is None else vectors @ self.left.T) @ self.right


class Place(NamedTuple):
    """The block of the clusters `row` > `column`. On `side` 1 it is that of the matrix's transpose."""

    row: int
    column: int
    side: int


@dataclass(frozen=True)
class ScaledMatrix:
    """The matrix in the order of its clusters, with rows and columns multiplied by `weights` [n]."""

    matrix: PointMatrix
    clusters: Clusters
    weights: Array

    def allowed(self, places: Sequence[Place], errors: Array) -> list[float]:
        """The error that each block may have, if its entries have on average the lesser of the `errors` of
        its two clusters."""
        clusters, (rows, columns, _) = self.clusters, np.array(places, int).reshape(-1, 3).T
        shares = np.where(clusters.tree.admissible(clusters.pairs(rows, columns)), 1, CLOSE_ERROR**2)
        mean = 1 + (CLOSE_ERROR**2 - 1) * min(CLOSE_CLUSTERS / len(clusters), 1)
        squares = shares / mean * clusters.sizes[rows] * clusters.sizes[columns]
        return list((np.minimum(errors[rows], errors[columns]) * squares**0.5).tolist())

    def blocks(self, places: Sequence[Place], errors: Sequence[float], dtype: Any) -> list[Block]:
        """These blocks, each within its error in the Frobenius norm. Those of close clusters are exact."""
        clusters, kinds = self.clusters, self.matrix.kinds
        rows, columns, _ = np.array(places, int).reshape(-1, 3).T
        heights, widths = clusters.sizes[rows], clusters.sizes[columns]
        by_aca = clusters.tree.admissible(clusters.pairs(rows, columns))
        by_aca &= USUAL_CROSSES * (heights + widths) * self.matrix.lone < heights * widths

        def approximation(at: int) -> Generator[Wanted, Array, Block]:
            down, across = (clusters.order[clusters.span(one)] for one in places[at][:2])
            if by_aca[at]:
                seed = 2 * (places[at].row * len(clusters) + places[at].column) + places[at].side
                if terms := (yield from crosses(kinds[down], kinds[across], seed, absolute=errors[at])):
                    return Block(terms[0].astype(dtype), terms[1].astype(dtype))
            return Block(None, (yield np.arange(len(down)), np.arange(len(across))))

        def answer(wanted: dict[int, Wanted]) -> list[Array]:
            return self._tiles([(places[at], *one) for at, one in wanted.items()], dtype)

        return side_by_side(map(approximation, range(len(places))), answer)

    def _tiles(self, wanted: list[tuple[Place, Array, Array]], dtype: Any) -> list[Array]:
        bounds, order, real = self.clusters.bounds, self.clusters.order, np.finfo(dtype).dtype
        spans = [(rows + bounds[at.row], columns + bounds[at.column]) for at, rows, columns in wanted]
        # A few rows are cheaper than a few columns. Distant entries are symmetric to rounding.
        turned = [
            len(columns) <= 4 * STEP < len(rows) if self.matrix.symmetric else bool(at.side)
            for at, rows, columns in wanted
        ]
        asked = [one[::-1] if turn else one for one, turn in zip(spans, turned, strict=True)]
        found = self.matrix.finite_tiles([(order[rows], order[columns]) for rows, columns in asked], dtype)
        for (rows, columns), tile in zip(asked, found, strict=True):
            tile *= self.weights[rows, None].astype(real)
            tile *= self.weights[columns].astype(real)
        return [tile.T if turn else tile for tile, turn in zip(found, turned, strict=True)]

    def diagonal_block(self, cluster: int, dtype: Any) -> Array:
        span = self.clusters.span(cluster)
        own, weights = self.clusters.order[span], self.weights[span].astype(np.finfo(dtype).dtype)
        block = self.matrix.finite_tiles([(own, own)], dtype)[0] * np.outer(weights, weights)
        return np.tril(block) + np.tril(block, -1).T if self.matrix.symmetric else block
