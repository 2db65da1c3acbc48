"""A dense matrix in the 2D block-cyclic layout: its fill, its product and its norm.

Vectors are C-ordered blocks [local_rows, m], cut into runs of rows by `even_bounds(n, ranks)`.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike

from ...core.arrays import Array, even_bounds
from ...core.comm import Requests
from ...core.errors import InputError
from ..blas import gemm
from ..block_vectors import COMPLEX_TYPES, checked_block, slices
from .grid import Axis, ProcessGrid, block_size, check_count

Entries = Callable[[Array, Array], Array]
FractionReport = Callable[[float], object]

# The most indices each way for which `entries` is asked at once.
TILE = 1024
# The most entries in one run of whole rows.
SLAB_ENTRIES = 2**23
# Symmetry saves only what lies below a run's first row, so it needs a few runs.
FEWEST_ROUNDS = 2
# A symmetric matrix is computed in strips at least this wide, whose diagonal tiles are computed whole.
STRIP = 256
# The vectors' copies in the layout of the matrix may take this much, or this part of a rank's share.
VECTOR_BYTES, VECTOR_SHARE = 2**26, 0.08


class Layout:
    """Where the entries of an n × n matrix lie. `rows` and `columns` are the global indices held here."""

    def __init__(self, n: int, grid: ProcessGrid, block: int | None = None) -> None:
        self.n, self.grid, self.comm = check_count("the size of the matrix", n), grid, grid.comm
        self.block = block_size(self.n, grid.shape, block)
        self.row_axis = Axis(self.n, self.block, grid.down)
        self.column_axis = Axis(self.n, self.block, grid.across)
        self.rows, self.columns = self.row_axis.held(grid.row), self.column_axis.held(grid.column)
        self.bounds = even_bounds(self.n, self.comm.size)
        self.vector_rows = np.arange(*self.bounds[self.comm.rank : self.comm.rank + 2])
        self.strip = -(-STRIP // self.block) * self.block

    def checked(self, block: Array, name: str) -> Array:
        """Vectors [local_rows, m] as a finite complex array, or else an `InputError` on all ranks that
        calls them `name`. Collective."""
        block = checked_block(block, self.comm, name)
        if self.comm.max(int(len(block) != len(self.vector_rows))):
            raise InputError(f"{name} must have {self.n} rows, cut over the ranks by even_bounds(n, ranks)")
        return block

    def batches(self, count: int, itemsize: int) -> list[slice]:
        """Runs of `count` vectors whose copies take little memory beside a matrix in single precision."""
        allowed = max(VECTOR_BYTES, VECTOR_SHARE * 8 * self.n**2 / self.comm.size)
        each = 3 * itemsize * sum(self.n / parts + self.block for parts in self.grid.shape)
        width = max(int(allowed / each), 1)
        return [slice(at, at + width) for at in range(0, count, width)]

    def tiles(self, symmetric: bool) -> Iterator[tuple[slice, slice, bool]]:
        """Local rows and columns of the tiles to compute, and whether each stands for its transpose too."""
        width = self.strip if symmetric else self.n
        for start in range(0, self.n, width):
            above, beside = self.row_axis.span(0, start), self.row_axis.span(start, start + width)
            for columns in _cut(self.column_axis.span(start, start + width)):
                yield from ((rows, columns, True) for rows in _cut(above))
                yield from ((rows, columns, False) for rows in _cut(beside))

    def tile(self, entries: Entries, rows: slice, columns: slice, symmetric: bool) -> Array:
        """A tile's entries. Symmetry lets a C-ordered answer arrive in Fortran order."""
        indices = (self.rows[rows], self.columns[columns])[:: -1 if symmetric else 1]
        values = np.asarray(entries(*indices))
        if values.shape != tuple(map(len, indices)):
            raise InputError(f"entries returned shape {values.shape} for {tuple(map(len, indices))} indices")
        return values.T if symmetric else values

    def _routes(self, axis: Axis) -> list[Array]:
        """For each rank, which of this rank's vector rows it holds along an axis."""
        owners = axis.owner(self.vector_rows)
        picks = [np.flatnonzero(owners == part) for part in range(axis.comm.size)]
        places = divmod(np.arange(self.comm.size), self.grid.shape[0])[axis is self.row_axis]
        return [picks[place] for place in places]

    def replicate(self, x: Array, axis: Axis) -> Array:
        """The rows of distributed vectors that match the indices held here along an axis, in Fortran
        order. Collective."""
        return np.asfortranarray(np.vstack(self.comm.alltoall([x[pick] for pick in self._routes(axis)])))

    def reduce_scatter(self, terms: Array, axis: Axis) -> Array:
        """Distributed vectors that sum every rank's terms for the indices that it holds along an axis.
        Collective."""
        total = np.zeros((len(self.vector_rows), terms.shape[1]), terms.dtype)
        parts = self.comm.alltoall(np.split(terms, axis.before(self.bounds[1:-1])))
        for pick, part in zip(self._routes(axis), parts, strict=True):
            total[pick] += part
        return total

    def product(self, entries: Entries, x: Array, symmetric: bool = False) -> Array:
        """A x for x [local_rows, m], in the precision of x, without the stored matrix: tiles from
        `entries(rows, columns)` are computed, used and dropped. `symmetric` is as in `fill`. Collective."""
        result = np.empty_like(x, order="C")
        for batch in self.batches(x.shape[1], x.itemsize * (1 + symmetric)):
            by_column = self.replicate(x[:, batch], self.column_axis)
            direct = np.zeros((len(self.rows), by_column.shape[1]), x.dtype, order="F")
            if symmetric:
                by_row, mirrored = (
                    self.replicate(x[:, batch], self.row_axis),
                    np.zeros_like(by_column, order="F"),
                )
            with self.comm.together():
                for rows, columns, twice in self.tiles(symmetric):
                    tile = self.tile(entries, rows, columns, symmetric).astype(x.dtype, copy=False)
                    direct[rows] += tile @ by_column[columns]
                    if twice:
                        mirrored[columns] += tile.T @ by_row[rows]
            result[:, batch] = self.reduce_scatter(direct, self.row_axis)
            if symmetric:
                result[:, batch] += self.reduce_scatter(mirrored, self.column_axis)
        return result


def _cut(span: slice) -> list[slice]:
    return [slice(at, min(at + TILE, span.stop)) for at in range(span.start, span.stop, TILE)]


class BlockCyclic(Layout):
    """An n × n matrix in the 2D block-cyclic layout over the ranks of `comm`, at first all zeros.

    `grid` is a `ProcessGrid`, or its shape (Pr, Pc), or None for the squarest one. A grid that is made here
    holds MPI communicators, which `free` or the end of a `with` block releases. `block` is the side of the
    blocks, by default the largest that loads the ranks evenly. `dtype` is complex64 or complex128.

    - `n`, `comm`, `grid`, `block`, `dtype`: as they were given or chosen.
    - `rows`, `columns`: the global indices that this rank holds.
    - `local`: its entries A[rows][:, columns], in Fortran order.
    - `row_axis`, `column_axis`: which process row and column hold each index.
    - `bounds`: vectors are cut otherwise, and rank r holds their rows from `bounds[r]` to `bounds[r + 1]`.
    - `vector_rows`: the indices of this rank's rows of a vector.
    - `strip`: the width of the strips of columns in which a symmetric matrix is computed.
    - `factored`: whether `calu` has overwritten the entries.
    """

    def __init__(
        self,
        n: int,
        comm: Any = None,
        *,
        grid: ProcessGrid | Sequence[int] | None = None,
        block: int | None = None,
        dtype: DTypeLike = np.complex128,
    ) -> None:
        self.dtype = np.dtype(dtype)
        if self.dtype not in COMPLEX_TYPES:
            raise InputError(f"the matrix must be complex64 or complex128, not {self.dtype}")
        self._owns_grid = not isinstance(grid, ProcessGrid)
        super().__init__(n, grid if isinstance(grid, ProcessGrid) else ProcessGrid(comm, grid), block)
        self.factored = False
        with self.comm.together():
            self.local: Array = np.zeros((len(self.rows), len(self.columns)), dtype, order="F")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.free()

    def free(self) -> None:
        """Release the entries, and the grid if it was made here. Collective."""
        self.local = np.empty((0, 0), self.dtype)
        if self._owns_grid:
            self.grid.free()

    def fill(self, entries: Entries, symmetric: bool = False, progress: FractionReport | None = None) -> Self:
        """Set A from `entries(rows, columns)`, which gives the tile A[rows][:, columns] for two arrays of
        indices, and return the matrix. Collective.

        If A is `symmetric`, its own transpose, only half of it is asked for. `progress(fraction)` follows
        this rank's work.
        """
        tiles = list(self.tiles(symmetric))
        with self.comm.together(), np.errstate(over="ignore"):
            for done, (rows, columns, _) in enumerate(tiles, 1):
                self.local[rows, columns] = self.tile(entries, rows, columns, symmetric)
                if progress is not None:
                    progress(done / len(tiles))
        if symmetric:
            for start in range(self.strip, self.n, self.strip):
                self._mirror(start, start + self.strip)
        self.factored = False
        return self

    def fill_by_rows(
        self, entries: Entries, progress: FractionReport | None = None, symmetric: bool = False
    ) -> Self:
        """`fill` from runs of whole rows, which are then sent to their owners. That suits entries that are
        cheaper in large consecutive tiles than in the scattered blocks of one rank. Collective.

        If A is `symmetric`, each run starts near the diagonal, and the runs go back and forth over the ranks
        to even that out.
        """
        comm, (grid_rows, grid_columns) = self.comm, self.grid.shape
        columns = [self.column_axis.held(column) for column in range(grid_columns)]
        rounds = max(-(-(self.n**2) // (comm.size * SLAB_ENTRIES)), FEWEST_ROUNDS * symmetric)
        cuts = even_bounds(self.n, rounds * comm.size)
        for done in range(rounds):
            run = done * comm.size + (comm.size - 1 - comm.rank if done % 2 else comm.rank)
            rows, first = np.arange(*cuts[run : run + 2]), symmetric * (cuts[run] // self.strip * self.strip)
            slab = np.zeros((len(rows), self.n), self.dtype)
            with comm.together():
                if len(rows):
                    slab[:, first:] = entries(rows, np.arange(first, self.n))
            chosen = [self.row_axis.owner(rows) == rank % grid_rows for rank in range(comm.size)]
            parts = [
                slab[np.ix_(mine, columns[rank // grid_rows])].ravel() for rank, mine in enumerate(chosen)
            ]
            for held, part in zip(
                comm.alltoall([rows[mine] for mine in chosen]), comm.alltoall(parts), strict=True
            ):
                self.local[self.row_axis.before(held)] = part.reshape(len(held), len(self.columns))
            if progress is not None:
                progress((done + 1) / rounds)
        for start in range(self.strip, self.n, self.strip) if symmetric else ():
            self._mirror(start, start + self.strip)
        self.factored = False
        return self

    def _mirror(self, start: int, stop: int) -> None:
        """Copy A[:start, start:stop] to A[start:stop, :start]."""
        down, across = self.row_axis, self.column_axis
        source = self.local[down.span(0, start), across.span(start, stop)]
        target = self.local[down.span(start, stop), across.span(0, start)]
        requests: Requests = []
        sent, incoming = {}, []
        for column, rows in _grouped(across.owner(self.rows[down.span(0, start)])):
            for row, columns in _grouped(down.owner(self.columns[across.span(start, stop)])):
                rank = self.grid.rank_at(row, column)
                sent[rank] = np.ascontiguousarray(source[_submatrix_index(rows, columns)])
                if rank != self.comm.rank:
                    requests += self.comm.isend(sent[rank], rank)
        for column, rows in _grouped(across.owner(self.rows[down.span(start, stop)])):
            for row, columns in _grouped(down.owner(self.columns[across.span(0, start)])):
                rank = self.grid.rank_at(row, column)
                if rank == self.comm.rank:
                    part = sent[rank]
                else:
                    part = np.empty((len(columns), len(rows)), self.dtype)
                    requests += self.comm.irecv(part, rank)
                incoming.append((rows, columns, part))
        self.comm.wait(requests)
        for rows, columns, part in incoming:
            target.T[_submatrix_index(columns, rows)] = part

    def apply(self, x: Array) -> Array:
        """A x for x [local_rows, m], with the dtype of x if that is complex: the operator for `gmres`.
        Collective."""
        if self.factored:
            raise InputError("this matrix has been overwritten by its LU factors; fill it again")
        if x.ndim != 2 or len(x) != len(self.vector_rows):
            raise InputError(f"x must have shape [{len(self.vector_rows)}, m] on this rank, not {x.shape}")
        result = np.empty(x.shape, np.result_type(x.dtype, np.complex64))
        for batch in self.batches(x.shape[1], self.dtype.itemsize):
            by_column = self.replicate(x[:, batch].astype(self.dtype), self.column_axis)
            terms = np.zeros((len(self.rows), by_column.shape[1]), self.dtype, order="F")
            gemm(terms, self.local, by_column)
            result[:, batch] = self.reduce_scatter(terms, self.row_axis)
        return result

    def column_sums(self) -> Array:
        """The sum of magnitudes in each column held here, over all ranks."""
        sums = np.zeros(len(self.columns))
        with np.errstate(over="ignore", invalid="ignore"):
            for columns in slices(len(self.columns), len(self.rows)):
                sums[columns] = abs(self.local[:, columns]).sum(axis=0)
        return self.grid.down.sum(sums)


def _grouped(owners: Array) -> list[tuple[int, Array]]:
    return [(int(owner), np.flatnonzero(owners == owner)) for owner in np.unique(owners)]


def _submatrix_index(rows: Array, columns: Array) -> Any:
    """An index like np.ix_, with a slice for consecutive places, which copy several times faster."""
    both = [slice(i[0], i[-1] + 1) if i[-1] - i[0] + 1 == len(i) else i for i in (rows, columns)]
    return tuple(both) if any(isinstance(index, slice) for index in both) else np.ix_(rows, columns)
