"""The large arrays of a finished frequency, which stay in its checkpoint until they are written out."""

from __future__ import annotations

import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from ...core.comm import Comm
from ..pieces import Stored, Tile, own_tiles, reading
from ..results.large import BLOCK_ROWS, Block, Large


@dataclass(frozen=True)
class AsPiece:
    """This rank's blocks of a large array, for `store`."""

    shape: tuple[int, int]
    blocks: Iterator[Block]

    @classmethod
    def of(cls, array: Large, comm: Comm) -> AsPiece:
        return cls((math.prod(array.shape[:-1]), 3), array.blocks(comm))

    def tiles(self) -> Iterator[Tile]:
        return ((first + np.arange(len(values)), np.arange(3), values) for first, values in self.blocks)


@dataclass(frozen=True)
class InPieces(Large):
    """What was stored `AsPiece`. The ranks that reach the folder share its pieces."""

    shared = True
    stored: Stored

    def blocks(self, comm: Comm) -> Iterator[Block]:
        return ((int(rows[0]), values) for rows, _, values in own_tiles(self.stored, comm))


@dataclass(frozen=True)
class InArchive(Large):
    """What was saved whole in an .npz file."""

    path: Path
    name: str

    @classmethod
    def at(cls, path: Path, name: str) -> InArchive:
        with _member(path, name) as (_, shape, _, dtype):
            return cls(shape, dtype, path, name)

    def blocks(self, comm: Comm) -> Iterator[Block]:
        with _member(self.path, self.name) as (file, shape, by_columns, dtype):
            if by_columns:
                yield 0, np.frombuffer(file.read(), dtype).reshape(shape, order="F").reshape(-1, 3)
                return
            for first in range(0, rows := math.prod(shape[:-1]), BLOCK_ROWS):
                count = min(BLOCK_ROWS, rows - first)
                yield first, np.frombuffer(file.read(3 * count * dtype.itemsize), dtype).reshape(count, 3)


@contextmanager
def _member(path: Path, name: str) -> Iterator[tuple[IO[bytes], tuple[int, ...], bool, np.dtype[Any]]]:
    """An array's bytes, its shape, whether it is in Fortran's order, and its type."""
    with reading(path), zipfile.ZipFile(path) as archive, archive.open(f"{name}.npy") as file:
        np.lib.format.read_magic(file)
        yield file, *np.lib.format.read_array_header_1_0(file)
