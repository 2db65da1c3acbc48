"""Any part of the Galerkin matrix, as a dense array."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.typing import DTypeLike

from ..core.arrays import Array, even_bounds, offsets
from ..core.block_rows import Blocks
from ..core.threads import over_ranges
from .basis import Basis, completed
from .formulation import Formulation

# Tiles of this shape keep the fill's working set in the cache, and repeat few triangles at their rims.
# Patches are large, so they take whole rows.
TILE_ROWS = 256
TILE_COLUMNS = 2048
# One fill gives about so many listed entries. Larger arrays would be fresh pages each time.
LISTED_ENTRIES = 2**19
# An entry of a lone row or column costs this many of a full block's, whose functions share their elements.
# Patches hold more functions than triangles do.
LONE_ENTRY, LONE_PATCH_ENTRY = 2.5, 10

# A basis's `fill`, with the formulation and the wavenumber given.
Fill = Callable[[Blocks, Array, int, int], None]


def matrix_entries(
    basis: Basis,
    formulation: Formulation,
    wavenumber: float,
    rows: Array | None = None,
    columns: Array | None = None,
    dtype: DTypeLike = np.complex128,
    threads: int = 1,
) -> Array:
    """Z[rows, columns]; the whole matrix by default. It is fastest when nearby indices are nearby
    functions."""
    rows, columns = (_indices(chosen, len(basis)) for chosen in (rows, columns))
    out = np.empty((len(rows), len(columns)), dtype)
    tile_columns = max(len(columns), 1) if completed(basis).patched else TILE_COLUMNS
    row_start = even_bounds(len(rows), max(threads, -(-len(rows) // TILE_ROWS)))
    tiles = len(row_start) - 1
    for start in range(0, len(columns), tile_columns):
        strip = columns[start : start + tile_columns]
        values = out if len(strip) == len(columns) else np.empty((len(rows), len(strip)), dtype)
        blocks = Blocks(
            row_start, rows, offsets([len(strip)] * tiles), np.tile(strip, tiles), row_start * len(strip)
        )
        fill = partial(basis.fill, formulation, wavenumber, blocks, values.reshape(-1))
        over_ranges(fill, 0, tiles, threads)
        if values is not out:
            out[:, start : start + len(strip)] = values
    return out


def listed_entries(
    fill: Fill, wanted: list[tuple[Array, Array]], dtype: DTypeLike, whole_rows: bool = False
) -> list[Array]:
    """The entries of these (rows, columns), from few fills. Patches want `whole_rows`, rather than tiles."""
    ends = np.cumsum([len(rows) * len(columns) for rows, columns in wanted]) // LISTED_ENTRIES
    cuts = [0, *(np.flatnonzero(np.diff(ends)) + 1), len(wanted)]
    return [tile for a, b in pairwise(cuts) for tile in _in_one_fill(fill, wanted[a:b], dtype, whole_rows)]


def _in_one_fill(
    fill: Fill, wanted: list[tuple[Array, Array]], dtype: DTypeLike, whole_rows: bool
) -> list[Array]:
    step = max(len(rows) for rows, _ in wanted) if whole_rows else 4 * TILE_ROWS
    tiles = [(rows[at : at + step], columns) for rows, columns in wanted for at in range(0, len(rows), step)]
    heights, widths = np.array([(len(rows), len(columns)) for rows, columns in tiles]).T
    all_rows, all_columns = (np.concatenate(side, dtype=np.int32) for side in zip(*tiles, strict=True))
    blocks = Blocks(offsets(heights), all_rows, offsets(widths), all_columns, offsets(heights * widths))
    values, found, at = blocks.zeros(dtype), [], 0
    fill(blocks, values, 0, len(blocks))
    for rows, columns in wanted:
        found.append(values[at : at + len(rows) * len(columns)].reshape(len(rows), len(columns)))
        at += found[-1].size
    return found


def lone_entry_cost(basis: Basis) -> float:
    return LONE_PATCH_ENTRY if basis.patched else LONE_ENTRY


def _indices(chosen: Array | None, count: int) -> Array:
    if chosen is None:
        return np.arange(count, dtype=np.int32)
    if len(chosen) and not 0 <= np.min(chosen) <= np.max(chosen) < count:
        raise IndexError(
            f"the basis has functions 0 to {count - 1}, not {np.min(chosen)} to {np.max(chosen)}"
        )
    return np.ascontiguousarray(chosen, np.int32)
