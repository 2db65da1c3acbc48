"""The LU's factors, whole or partly done, as the arrays of a checkpoint."""

from __future__ import annotations

from functools import partial

import numpy as np

from ....core.comm import Comm
from ....solvers import BlockCyclic, DenseSolver, Earlier, Elimination
from ...pieces import Piece, Saved, dealt
from ...stopping import State

_PREFIX = "lu_"


def unsaved(solver: DenseSolver, identity: int) -> State:
    """What the solver has computed since it began or resumed. `identity` stands for its matrix."""
    state: State = {
        name: Piece((matrix.n, matrix.n), matrix.rows, matrix.columns, matrix.local)
        for name, matrix in solver.unsaved().items()
    }
    if "factors" in state:
        small = vars(solver.elimination) | {"precision": solver.precision, "identity": identity}
        state |= {name: np.array(value) for name, value in small.items()}
    return {_PREFIX + name: value for name, value in state.items()}


def earlier(kept: State, identity: int, comm: Comm) -> Earlier | None:
    """What rank 0 has kept of this matrix's factors. Those of another matrix are forgotten. Collective."""
    saved = {name.removeprefix(_PREFIX): value for name, value in kept.items() if name.startswith(_PREFIX)}
    usable = "factors" in saved and saved["identity"] == identity
    small = {name: saved[name] for name in ("precision", "done", "order", "norm")} if usable else None
    small, copied = comm.broadcast((small, "copy" in saved))
    if small is None:
        for name in saved:
            del kept[_PREFIX + name]
        return None
    return Earlier(
        str(small["precision"]),
        Elimination(int(small["done"]), small["order"].copy(), float(small["norm"])),
        partial(_read, saved.get("factors")),
        partial(_read, saved.get("copy")) if copied else None,
    )


def _read(saved: Saved | None, matrix: BlockCyclic) -> None:
    down, across = matrix.row_axis, matrix.column_axis
    for rows, columns, values in dealt(
        saved, matrix.comm, matrix.grid.shape, down.owner, across.owner, matrix.dtype.type
    ):
        matrix.local[np.ix_(down.before(rows), across.before(columns))] = values
