"""Sparse approximate inverses of a near matrix, built group by group on every rank at once."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from ...core.arrays import Array, offsets, ranges
from ...core.block_rows import BlockRows, Blocks
from ...core.halo import Halo, foreign, local_numbers
from ...core.kernels import kernel
from ...core.threads import mapped, over_ranges
from ..krylov.arnoldi import BlockOperator
from ..krylov.gmres import gmres_steps
from .least_squares import Workspace, fit_groups, left_inverse, square_inverse
from .near_rows import NearRows, unit_weights
from .subdomains import Subdomains

PRECONDITIONER_TAG = 4
# Larger blocks are cut into groups of about this many rows, since a group costs the cube of its size.
LARGEST_GROUP, LARGEST_BLOCK = 32, 256
# The sparsity pattern: a function's neighbours are those whose centres lie within this multiple of its size
# from its own. It is not a round number, so that no pair of a regular mesh lies right on it.
NEIGHBOR_REACH = 1.09
# The least-squares fit takes the columns within this multiple. Further ones cost time and save no iterations.
FIT_REACH = 1.59
# With overlap, more than LARGEST_GROUP functions at one centre look this much further. They are the inside of
# a patch of high order, which then takes the insides of the patches beside it.
OVERLAP_REACH = 1.4
# A function takes no neighbours this many times smaller, or beside a fine detail it would take thousands.
LARGEST_SIZE_RATIO = 8
# An inner solve leaves out all coupling between subtrees, so a closer one would gain nothing.
INNER_STEPS, INNER_TOLERANCE = 5, 0.1

Inverse = Callable[[Array, int], Array]


@kernel
def _neighborhoods(
    blocks: tuple[Array, Array, Array, Array],
    centers: Array,
    sizes: Array,
    reaches: tuple[float, float],
    first: int,
    last: int,
) -> tuple[Array, Array, Array]:
    """(members, counts, listed) for groups first to last. A group is a run of rows with one sparsity pattern.

    Each lists its own rows, then the other columns of its block within the first reach of one of those, and
    then the columns within the second. The first two kinds are its pattern, and `members` counts them.
    `counts` counts all three, which are the columns of its least-squares problem.
    """
    group_start, block, column_start, columns = blocks
    members, counts, room = np.empty(last - first, np.int64), np.empty(last - first, np.int64), 0
    for group in range(first, last):
        width = column_start[block[group] + 1] - column_start[block[group]]
        room += max(width, group_start[group + 1] - group_start[group])
    listed, total = np.empty(room + 1, np.int32), 0
    for group in range(first, last):
        low, high, before = group_start[group], group_start[group + 1], total
        others = columns[column_start[block[group]] : column_start[block[group] + 1]]
        table = np.empty((5, len(others)))
        x, y, z, size, nearest = table[0], table[1], table[2], table[3], table[4]
        for n, column in enumerate(others):
            x[n], y[n], z[n], size[n] = (
                centers[column, 0],
                centers[column, 1],
                centers[column, 2],
                sizes[column],
            )
            nearest[n] = np.inf
        for row in range(low, high):
            listed[total] = row
            total += 1
            a, b, c, own = centers[row, 0], centers[row, 1], centers[row, 2], sizes[row]
            for n in range(len(others)):
                unit = own * (own if own < 2 * size[n] else 2 * size[n])
                square = ((x[n] - a) ** 2 + (y[n] - b) ** 2 + (z[n] - c) ** 2) / unit
                closer = (square < nearest[n]) & (own < LARGEST_SIZE_RATIO * size[n])
                nearest[n] = square if closer else nearest[n]
        inner = -1.0
        for reach in reaches:
            members[group - first] = total - before
            for n, column in enumerate(others):
                if inner <= nearest[n] < reach * reach and not low <= column < high:
                    listed[total] = column
                    total += 1
            inner = reach * reach
        counts[group - first] = total - before
    return members, counts, listed[:total].copy()


def _groups(blocks: Blocks, largest: int, may_cut: Array | None = None) -> Array:
    """The starts of the groups into which the blocks' rows are cut, only before the rows `may_cut`."""
    rows = np.diff(blocks.row_start)
    parts = -(-rows // largest)
    block = np.repeat(np.arange(len(blocks)), parts)
    cuts = (
        blocks.row_start[block]
        + (np.arange(len(block)) - offsets(parts)[block]) * rows[block] // parts[block]
    )
    if may_cut is not None:
        allowed = np.sort(np.r_[blocks.row_start, may_cut], kind="stable")
        cuts = allowed[np.searchsorted(allowed, cuts)]
    return np.union1d(blocks.row_start, cuts)


@dataclass(frozen=True)
class _ApproximateInverse:
    """An approximate inverse while it is built. Group g combines the near matrix's rows `members[g]`."""

    near: BlockRows
    rows: NearRows
    weights: Array
    matrix: BlockRows

    @classmethod
    def empty(
        cls, near: BlockRows, group_start: Array, start: Array, members: Array, fitted: Array
    ) -> _ApproximateInverse:
        """Only the rows of the `fitted` members are read from the near matrix."""
        owned = near.halo.owned
        wanted = foreign(members, 0, owned)
        blocks = Blocks.stacked(group_start, start, local_numbers(members, 0, owned, wanted))
        halo = Halo(near.halo.comm, near.halo.bounds, near.halo.ghosts[wanted - owned], PRECONDITIONER_TAG)
        matrix = BlockRows(blocks, blocks.zeros(near.values.dtype), halo, near.threads)
        return cls(near, NearRows.fetch(near, foreign(fitted, 0, owned)), unit_weights(near), matrix)

    def put(self, group: int, members: Array, weighted: Array, invert: Inverse = left_inverse) -> None:
        """Fit a group's rows to the `weighted` rows of its members, however ill-conditioned they are."""
        blocks, weights = self.matrix.blocks, self.weights[members]
        count = blocks.row_start[group + 1] - blocks.row_start[group]
        inverse = weights[:count, None] * invert(weighted, count) * weights
        self.matrix.values[slice(*blocks.value_start[group : group + 2])] = inverse.ravel()

    def put_subdomain(self, subdomains: Subdomains, number: int, groups: Array) -> None:
        """Its core is made of these groups."""
        blocks, rows = self.matrix.blocks, np.diff(self.matrix.blocks.row_start)[groups]
        parts = np.split(subdomains.inverse_rows(number, rows.sum()), offsets(rows)[1:-1])
        for group, part in zip(groups, parts, strict=True):
            self.matrix.values[slice(*blocks.value_start[group : group + 2])] = part.ravel()

    def finish(self, work: Callable[[int, int], object]) -> BlockRows:
        # These problems are too small for threads inside BLAS to help.
        with threadpool_limits(1):
            over_ranges(work, 0, len(self.matrix.blocks), self.near.threads)
        return self.matrix


def widened(centers: Array, sizes: Array, among: Array | bool = True) -> tuple[Array, Array]:
    """Which `among` the functions share a centre with many, and the sizes by which all then look for
    neighbours."""
    if not np.any(among):
        return np.zeros(len(centers), bool), sizes
    _, place, counts = np.unique(centers, axis=0, return_inverse=True, return_counts=True)
    wide = among & (counts[place.ravel()] > LARGEST_GROUP)
    return wide, np.where(wide, OVERLAP_REACH * sizes, sizes)


def _patterns(
    near: BlockRows, group_start: Array, centers: Array, sizes: Array, fitted: Array
) -> tuple[Array, Array, Array]:
    """As `_neighborhoods`, for all groups. Those that are not `fitted` list just their own rows."""
    block = np.searchsorted(near.blocks.row_start, group_start[:-1], side="right") - 1
    column_start = np.append(near.blocks.column_start, near.blocks.column_start[-1])
    blocks, found = (
        (group_start, np.where(fitted, block, len(near.blocks)), column_start, near.blocks.columns),
        {},
    )

    def search(first: int, last: int) -> None:
        found[first] = _neighborhoods(blocks, centers, sizes, (NEIGHBOR_REACH, FIT_REACH), first, last)

    over_ranges(search, 0, len(block), near.threads)
    members, counts, listed = map(np.concatenate, zip(*(found.pop(at) for at in sorted(found)), strict=True))
    return members, offsets(counts), listed


def _neighbor_groups(near: BlockRows, centers: Array, subdomains: Subdomains | None) -> tuple[Array, Array]:
    """The starts of the groups, and the subdomain whose core each lies in, or -1. Functions with one centre
    have the same neighbours, so they are kept in one group, as is a run of rows in one core."""
    moved = 1 + np.flatnonzero(np.diff(centers[: near.halo.owned], axis=0).any(axis=1))
    label = subdomains.label if subdomains else np.full(near.halo.owned, -1)
    group_start = _groups(near.blocks, LARGEST_GROUP, moved)
    group_start = group_start[np.append(label, -1)[group_start] < 0]
    group_start = np.union1d(group_start, np.flatnonzero(np.diff(label, prepend=-2)))
    return group_start, label[group_start[:-1]]


@dataclass(frozen=True)
class _Fits:
    """The ways to find the rows of groups, whose patterns are as `_patterns` gives them."""

    inverse: _ApproximateInverse
    group_start: Array
    start: Array
    listed: Array
    members: Array

    def _problem(self, group: int) -> tuple[Array, Array]:
        columns = self.listed[self.start[group] : self.start[group + 1]]
        return columns[: self.members[group]], columns

    def exactly(self, groups: Array, scratch: Array) -> None:
        """From the inverse of the square block of the pattern."""
        inverse = self.inverse
        for group in groups.tolist():
            rows = self._problem(group)[0]
            square = inverse.rows.dense(rows, rows, inverse.weights, scratch, inverse.near.values.dtype)
            inverse.put(group, rows, square, square_inverse)

    def together(self, groups: Array, scratch: Array) -> None:
        """By the normal equations. What is too much for those, as at low frequencies, goes one by one."""
        inverse, members = self.inverse, self.members
        problems = inverse.rows.arrays, (self.group_start, self.start, self.listed, members), inverse.weights
        out = inverse.matrix.blocks.value_start, inverse.matrix.values
        for dtype in dict.fromkeys((inverse.near.values.dtype, np.dtype(complex))):
            if len(groups):
                counts = self.start[groups + 1] - self.start[groups]
                space = Workspace(members[groups].max(), counts.max(), dtype)
                groups = fit_groups(*problems, scratch, space.routines, space.arrays, groups, *out)
        for group in groups:
            rows, columns = self._problem(group)
            inverse.put(group, rows, inverse.rows.dense(rows, columns, inverse.weights, scratch))

    def from_entries(self, groups: Array, _: Array) -> None:
        """Where the near matrix holds some of the entries in compressed form."""
        near, weights = self.inverse.near, self.inverse.weights
        for group in groups:
            rows, columns = self._problem(group)
            weighted = weights[rows, None] * near.entries(rows, columns) * weights[columns]
            self.inverse.put(group, rows, weighted)


def neighbor_preconditioner(
    near: BlockRows,
    centers: Array,
    sizes: Array,
    overlap: Array | bool = False,
    subdomains: Subdomains | None = None,
) -> BlockRows:
    """A sparse approximate inverse M of a near matrix Z, such as the one that `mlfma.Operator` passes to
    `prepare`. Pass its `apply` as `precondition`. Collective.

    Each row of M has entries only for the functions near its own, and minimises that row of I − M Z in the
    least-squares sense. Z is first scaled to a unit diagonal, so unknowns of any size or kind weigh alike.
    `centers` [n, 3] and `sizes` [n], in one unit of length, are those of the own and then the ghost
    functions.

    Where `overlap` [n] is true, many functions that share a centre take their rows from the exact inverse on
    a wider neighbourhood, as in restricted additive Schwarz. That is dearer, and pays where waves are
    trapped. Rows that lie in the core of one of the `subdomains` take theirs from that.
    """
    wide, sizes = widened(centers, sizes, overlap)
    group_start, label = _neighbor_groups(near, centers, subdomains)
    members, start, listed = _patterns(near, group_start, centers, sizes, label < 0)
    columns = fitted = listed[ranges(start[:-1], members)]
    widths = members
    if subdomains:
        own = np.split(fitted, offsets(members)[1:-1])
        lists = [own[group] if at < 0 else subdomains.members[at] for group, at in enumerate(label)]
        columns, widths = np.concatenate([fitted[:0], *lists]), np.array([*map(len, lists)], int)
    inverse = _ApproximateInverse.empty(near, group_start, offsets(widths), columns, fitted)
    if subdomains:
        cores = np.split(np.argsort(label, kind="stable"), np.cumsum(np.bincount(label + 1))[:-1])[1:]
        mapped(lambda core: inverse.put_subdomain(subdomains, *core), enumerate(cores), near.threads)
    recomputed = np.logical_or.reduceat(near.incomplete()[listed], start[:-1]) if len(label) else label > 0
    recomputed &= label < 0
    exact = np.logical_or.reduceat(wide[: near.halo.owned], group_start[:-1]) & ~recomputed & (label < 0)
    plain, fits = ~(recomputed | exact) & (label < 0), _Fits(inverse, group_start, start, listed, members)

    def fit(first: int, last: int) -> None:
        scratch = inverse.rows.scratch()
        for kind, put in ((exact, fits.exactly), (plain, fits.together), (recomputed, fits.from_entries)):
            put(first + np.flatnonzero(kind[first:last]), scratch)

    return inverse.finish(fit)


def block_preconditioner(near: BlockRows) -> BlockRows:
    """The block Jacobi preconditioner of a near matrix: the inverse of each leaf's own diagonal block,
    with large blocks cut into smaller ones. Pass its `apply` as `precondition`. Collective."""
    group_start = _groups(near.blocks, LARGEST_BLOCK)
    inverse = _ApproximateInverse.empty(near, group_start, group_start, near.blocks.rows, near.blocks.rows)

    def invert(first: int, last: int) -> None:
        scratch = inverse.rows.scratch()
        for group in range(first, last):
            rows = near.blocks.rows[group_start[group] : group_start[group + 1]]
            inverse.put(group, rows, inverse.rows.dense(rows, rows, inverse.weights, scratch))

    return inverse.finish(invert)


def inner_solve(apply: BlockOperator, precondition: BlockOperator) -> BlockOperator:
    """A preconditioner that takes a few steps of GMRES on `apply`, itself preconditioned by
    `precondition`. Neither may communicate, so `apply` is a part of the matrix that lies within one rank.
    The outer solve needs `flexible=True`."""
    return lambda x: gmres_steps(apply, x, INNER_STEPS, precondition=precondition, tolerance=INNER_TOLERANCE)
