"""Distributed arrays in a checkpoint. Each rank writes its own piece, and any ranks read them back.

A rank holds only its share and one tile at a time. One that cannot reach the folder goes through others.
"""

from __future__ import annotations

import os
import uuid
import zipfile
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from ..core.arrays import Array, even_bounds, offsets, owners
from ..core.comm import Comm
from ..core.errors import InputError, WavetreeError

# The most rows and the most entries of a tile, which is what is written, read or sent at once.
TILE_ROWS, TILE_ENTRIES = 2**18, 2**20
_PARTS = ("rows", "columns", "values")

# values [rows, columns], after the global numbers of both.
Tile = tuple[Array, Array, Array]
_NO_TILE = (np.empty(0, np.int64), np.empty(0, np.int64), np.empty((0, 0)))


class Tiled(Protocol):
    """One rank's tiles of an array of this `shape`."""

    @property
    def shape(self) -> tuple[int, int]: ...
    def tiles(self) -> Iterator[Tile]: ...


@dataclass(frozen=True)
class Piece:
    """One rank's `values` of an array of this `shape`, at global `rows` and `columns` in any order.

    A state that lacks a `needed` one cannot be resumed.
    """

    shape: tuple[int, int]
    rows: Array
    columns: Array
    values: Array
    needed: bool = False

    @classmethod
    def of_rows(cls, length: int, rows: Array, values: Array, needed: bool = False) -> Piece:
        return cls((length, values.shape[1]), rows, np.arange(values.shape[1]), values, needed)

    def tiles(self) -> Iterator[Tile]:
        width = TILE_ENTRIES // min(max(len(self.rows), 1), TILE_ROWS)
        for left in range(0, len(self.columns), width):
            for top in range(0, len(self.rows), TILE_ROWS):
                down, across = slice(top, top + TILE_ROWS), slice(left, left + width)
                yield self.rows[down], self.columns[across], self.values[down, across]


@dataclass(frozen=True)
class MadePiece:
    """A piece whose `tiles()` are made only as they are written, from data of another form."""

    shape: tuple[int, int]
    tiles: Callable[[], Iterator[Tile]]
    needed: bool = False


@dataclass(frozen=True)
class Stored:
    """An array on disk, as so many `pieces` in its `folder`."""

    shape: tuple[int, int]
    folder: Path
    pieces: int

    def tiles(self, pieces: Iterable[int]) -> Iterator[Tile]:
        for piece in pieces:
            with reading(self.folder.parent.with_suffix(".npz")), np.load(_file(self.folder, piece)) as saved:
                for number in range(len(saved) // len(_PARTS)):
                    rows, columns, values = (saved[f"{part}-{number}"] for part in _PARTS)
                    yield rows, columns, values


# What a state holds of a distributed array on rank 0. Earlier releases saved it whole.
Saved = Stored | Piece | MadePiece | Array


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Around the reading of a checkpoint file, or of what it refers to."""
    try:
        yield
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path}: this checkpoint file is damaged ({error}); delete it, or start again with --force"
        ) from None


def store(piece: Tiled, parent: Path, name: str, comm: Comm) -> Stored:
    """Write every rank's piece into a new folder under `parent`, or raise on all ranks. Collective."""
    folder = comm.broadcast(parent / f"{name}-{uuid.uuid4().hex[:12]}")
    with comm.together(), _writing(folder):
        if comm.rank == 0:
            folder.mkdir(parents=True)
    sees = _reaching(folder, os.W_OK, comm)
    with comm.together():
        if sees[comm.rank]:
            _write(_file(folder, comm.rank), piece.tiles())
    for rank in np.flatnonzero(~sees).tolist():
        with funnel(piece.tiles() if comm.rank == rank else (), [rank], comm) as tiles:
            if comm.rank == 0:
                _write(_file(folder, rank), tiles)
    return Stored(piece.shape, folder, comm.size)


@contextmanager
def funnel(items: Iterable[Any], senders: Sequence[int], comm: Comm) -> Iterator[Iterable[Any]]:
    """Each rank's items, but those of the `senders` go to rank 0, one at a time and after its own.

    Collective, around steps that do not communicate. If any rank raises, all do.
    """
    with comm.together():
        if comm.rank == 0:
            arriving = (item for rank in senders for (item,) in iter(partial(comm.receive, rank), ()))
            try:
                yield chain(items, arriving)
            finally:
                deque(arriving, 0)  # a sender does not hear of a failure until it has ended
        elif comm.rank in senders:
            try:
                for item in items:
                    comm.send((item,), 0)
            finally:
                comm.send((), 0)
            yield ()
        else:
            yield items


def read_rows(saved: Saved | None, rows: Array, dtype: type, comm: Comm) -> Array:
    """[rows, columns] of what rank 0 has `saved`, for any rows that each rank asks for. Collective.

    The rows first go to a home that their number tells, and are fetched from there.
    """
    length, width = comm.broadcast(None if saved is None else saved.shape)
    bounds = even_bounds(length, comm.size)
    first, last = bounds[comm.rank : comm.rank + 2]
    home = partial(owners, bounds)
    held: Array = np.empty((last - first, width), dtype)
    for numbers, columns, values in dealt(saved, comm, (comm.size, 1), home, np.zeros_like, dtype):
        held[np.ix_(numbers - first, columns)] = values
    order = np.argsort(rows)
    asked = comm.asked(bounds, rows[order])
    found: Array = np.empty((len(rows), width), dtype)
    found[order] = np.concatenate(comm.alltoall([held[own] for own in asked]))
    return found


def dealt(
    saved: Saved | None,
    comm: Comm,
    grid: tuple[int, int],
    row_owner: Callable[[Array], Array],
    column_owner: Callable[[Array], Array],
    dtype: type,
) -> Iterator[Tile]:
    """This rank's tiles of what rank 0 has `saved`, where the ranks are numbered down the columns of a
    `grid`, and the owners give the grid's row and column for each index. Collective."""
    own, entries = own_tiles(saved, comm), 0
    while True:
        with comm.together():
            rows, columns, values = next(own, _NO_TILE)
        if not (more := comm.sum(values.size)):
            break
        entries += more
        down, across = _groups(row_owner(rows), grid[0]), _groups(column_owner(columns), grid[1])
        picks = [(i, j) if len(i) and len(j) else (i[:0], j[:0]) for j in across for i in down]
        for new_rows, new_columns, flat in zip(
            comm.alltoall([rows[i].astype(np.int64) for i, _ in picks]),
            comm.alltoall([columns[j].astype(np.int64) for _, j in picks]),
            comm.alltoall([values[np.ix_(i, j)].astype(dtype, copy=False).ravel() for i, j in picks]),
            strict=True,
        ):
            if len(flat):
                yield new_rows, new_columns, flat.reshape(len(new_rows), -1)
    with comm.together():
        if saved is not None and entries != (whole := saved.shape[0] * saved.shape[1]):
            raise InputError(
                f"the checkpoint holds {entries:,} entries of an array of {whole:,}; start again with --force"
            )


def own_tiles(saved: Saved | None, comm: Comm) -> Iterator[Tile]:
    """The tiles that this rank is to read. Collective."""
    if stored := comm.broadcast(saved if isinstance(saved, Stored) else None):
        readers = np.flatnonzero(_reaching(stored.folder, os.R_OK, comm))
        return stored.tiles(np.flatnonzero(np.resize(readers, stored.pieces) == comm.rank).tolist())
    if isinstance(saved, np.ndarray):
        saved = Piece.of_rows(len(saved), np.arange(len(saved)), saved)
    return saved.tiles() if isinstance(saved, Piece | MadePiece) else iter(())


def _groups(owner: Array, parts: int) -> list[Array]:
    return np.split(np.argsort(owner, kind="stable"), offsets(np.bincount(owner, minlength=parts))[1:-1])


def _reaching(folder: Path, mode: int, comm: Comm) -> Array:
    """Which ranks have access to the folder. Rank 0 always counts, and reports a missing one."""
    sees = np.zeros(comm.size, np.int32)
    sees[comm.rank] = comm.rank == 0 or os.access(folder, mode)
    return comm.max(sees) > 0


def _file(folder: Path, piece: int) -> Path:
    return folder / f"piece-{piece}.npz"


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise WavetreeError(f"cannot write {path}: {error.strerror or error}") from None


def _write(path: Path, tiles: Iterable[Tile]) -> None:
    with _writing(path), open(path, "xb") as file:
        with zipfile.ZipFile(file, "w") as archive:
            for number, tile in enumerate(tiles):
                for part, array in zip(_PARTS, tile, strict=True):
                    with archive.open(f"{part}-{number}.npy", "w") as member:
                        np.lib.format.write_array(member, array, allow_pickle=False)
        file.flush()
        os.fsync(file.fileno())
