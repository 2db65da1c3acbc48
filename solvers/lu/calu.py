"""CALU: the right-looking LU of a block-cyclic matrix, with tournament pivoting and look-ahead."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise

import numpy as np

from ...core.arrays import Array
from ...core.comm import Requests
from ...core.errors import InputError, WavetreeError
from ..blas import gemm, getrf, trsm
from ..block_vectors import NonFiniteError
from .block_cyclic import BlockCyclic, FractionReport
from .grid import overlap
from .pivoting import PackedPanel, RowInterchange, tournament
from .substitution import LU

FAN_INS = (2, 4, 8)
DEFAULT_FAN_IN = 2
SINGULAR_CAUSES = (
    "likely causes are repeated or degenerate elements, surfaces that coincide, or a frequency far too "
    "low for the mesh"
)

# A pause makes the ranks wait for each other, which undoes one panel's look-ahead.
PANELS_BETWEEN_PAUSES = 16


class SingularMatrixError(WavetreeError):
    """A matrix has no inverse in the precision used."""


@dataclass
class Elimination:
    """How far a factorisation has come: so many rows and columns are `done`, and the rest of the matrix is
    their Schur complement. That holds in any layout. `order` and `norm` are as in `LU`."""

    done: int = 0
    order: Array = field(default_factory=lambda: np.empty(0, np.int64))
    norm: float = 0.0


def check_fan_in(fan_in: int) -> None:
    if fan_in not in FAN_INS:
        raise InputError(f"fan_in must be 2, 4 or 8, not {fan_in!r}")


def calu(
    matrix: BlockCyclic,
    *,
    fan_in: int = DEFAULT_FAN_IN,
    use_3m: bool = True,
    progress: FractionReport | None = None,
    pause: Callable[[], object] | None = None,
    elimination: Elimination | None = None,
) -> LU:
    """Overwrite the matrix with the factors of P A = L U. Collective; any error is raised on all ranks.

    `fan_in`, 2, 4 or 8, is how many ranks meet in each round of the tournament pivoting. A pivot of zero
    raises `SingularMatrixError`, and an entry that is not finite `NonFiniteError`.

    `use_3m` lets the trailing update take three real products for a complex one, where the BLAS can.
    `progress` is told the part of the flops that is done. `pause` is called on all ranks together every
    few panels, with no transfer open, so it may communicate, or raise on all ranks. The panel in hand is
    then finished first. An `elimination` is kept up to date, and a later call with it goes on from there.
    """
    check_fan_in(fan_in)
    n, block, across, state = matrix.n, matrix.block, matrix.column_axis, elimination or Elimination()
    if not state.done:
        if matrix.factored:
            raise InputError("this matrix has been overwritten by its LU factors; fill it again")
        state.order, state.norm = np.arange(n), _finite_norm(matrix)
    matrix.factored = True
    if state.done == n:
        return LU(matrix, state.order, state.norm)
    # Work that was begun with another block size goes on with a narrower panel.
    bounds = [state.done, *range(state.done // block * block + block, n, block), n]
    packed, requests = _start_panel(matrix, state.done, int(fan_in))
    for number, (start, stop) in enumerate(pairwise(bounds)):
        matrix.comm.wait(requests)
        panel = packed
        _check_pivots(panel.square, start)
        raised = _raised_by(pause) if pause and number % PANELS_BETWEEN_PAUSES == 0 else None
        interchange = RowInterchange.planned(matrix.row_axis, start, panel.rows)
        interchange.permute(state.order)
        # Look-ahead: the next panel is updated, factored and on its way before the bulk of the update.
        _update(matrix, panel, interchange, across.span(stop, stop + block), use_3m, [])
        packed, requests = _start_panel(matrix, stop, int(fan_in)) if stop < n and not raised else (panel, [])
        _update(matrix, panel, interchange, across.span(stop + block, n), use_3m, requests)
        interchange.apply(matrix.local[:, across.span(0, start)])
        state.done = stop
        if raised:
            raise raised
        if progress is not None:
            progress(1 - (1 - stop / n) ** 3)
    return LU(matrix, state.order, state.norm)


def _raised_by(pause: Callable[[], object]) -> Exception | None:
    try:
        pause()
    except Exception as error:
        return error
    return None


def _start_panel(matrix: BlockCyclic, start: int, fan_in: int) -> tuple[PackedPanel, Requests]:
    """Factor the panel at `start` in its process column, and begin its broadcast along the process rows."""
    stop = min(start - start % matrix.block + matrix.block, matrix.n)
    down, owner = matrix.row_axis, matrix.column_axis.owner(start)
    active, below = down.span(start, matrix.n), down.span(stop, matrix.n)
    packed = PackedPanel(stop - start, below.stop - below.start, matrix.dtype)
    if matrix.grid.column == owner:
        panel = matrix.local[:, matrix.column_axis.span(start, stop)]
        if down.comm.size == 1:
            # On one rank, the local LU of the tournament has already computed all of L.
            packed.rows[:] = start + getrf(panel[active])
            packed.square[:] = panel[start:stop]
        else:
            winner = tournament(panel[active], matrix.rows[active], down, start, fan_in)
            packed.rows[:], packed.square[:] = winner.rows, winner.square
            RowInterchange.planned(down, start, packed.rows).apply(panel)
            if matrix.grid.row == down.owner(start):
                panel[down.span(start, stop)] = packed.square
            trsm(packed.square, panel[below], "U", side="R")
        packed.below[:] = panel[below]
    return packed, matrix.grid.across.ibroadcast(packed.buffer, owner)


def _update(
    matrix: BlockCyclic,
    panel: PackedPanel,
    interchange: RowInterchange,
    span: slice,
    use_3m: bool,
    requests: Requests,
) -> None:
    """Apply a factored panel to some local columns, while the given transfers advance."""
    columns, down, start = matrix.local[:, span], matrix.row_axis, interchange.start
    if not columns.shape[1]:
        return
    width, owner = len(panel.rows), down.owner(start)
    interchange.apply(columns)
    upper = columns[down.span(start, start + width)]
    if matrix.grid.row == owner:
        overlap(partial(trsm, panel.square, upper, "L"), 4.0 * width * upper.size, requests)
    if down.comm.size > 1:
        shape = (width, columns.shape[1])
        upper = np.array(upper, order="F") if len(upper) else np.empty(shape, matrix.dtype, order="F")
        down.comm.wait(down.comm.ibroadcast(upper, owner))
    trailing = columns[down.span(start + width, matrix.n)]
    overlap(
        partial(gemm, trailing, panel.below, upper, -1, fast=use_3m), 8.0 * width * trailing.size, requests
    )


def _finite_norm(matrix: BlockCyclic) -> float:
    sums = matrix.column_sums()
    first = matrix.comm.min(matrix.columns[~np.isfinite(sums)].min(initial=matrix.n))
    if first < matrix.n:
        raise NonFiniteError(
            f"the matrix holds NaN or infinity, first in column {first}; likely causes are a degenerate "
            "element, surfaces that coincide, or a material constant of zero"
        )
    return float(matrix.comm.max(sums.max(initial=0)))


def _check_pivots(square: Array, start: int) -> None:
    """Every rank has the same diagonal block and no transfer open, so all raise together."""
    bad = (square.diagonal() == 0) | ~np.isfinite(square.diagonal())
    if bad.any():
        raise SingularMatrixError(
            f"the matrix is singular in {square.dtype}: column {start + bad.argmax()} has no usable pivot; "
            + SINGULAR_CAUSES
        )
