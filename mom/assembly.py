"""Any part of the Galerkin matrix, as a dense array."""

from functools import partial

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


def _indices(chosen: Array | None, count: int) -> Array:
    if chosen is None:
        return np.arange(count, dtype=np.int32)
    if len(chosen) and not 0 <= np.min(chosen) <= np.max(chosen) < count:
        raise IndexError(
            f"the basis has functions 0 to {count - 1}, not {np.min(chosen)} to {np.max(chosen)}"
        )
    return np.ascontiguousarray(chosen, np.int32)
