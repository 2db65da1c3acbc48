"""Whole solves on several ranks against one, and solves that stop and go on with another number of ranks."""

from importlib.util import find_spec

import pytest
from support import on_ranks, require

START = """
import numpy as np
import wavetree as wt
from wavetree.core.comm import Comm
from wavetree.core.launch import world

comm = world()
case = wt.Case(
    frequency=3e8,
    basis={"kind": "rwg"},
    geometry=[
        {"shape": "box", "size": [3, 0.25, 0.2], "rotate": {"y": 20, "z": 10}},
        {"shape": "plate", "size": [0.6, 0.4], "edge": 0.13, "translate": [0.3, 0.7, 0.2]},
    ],
    monostatic={"theta": 70, "phi": [0, 75, 200]},
    bistatic={"incident": {"theta": 50, "phi": 75}, "theta": 80, "phi": {"start": 0, "stop": 360, "step": 3}},
    near_field={"points": [[0.5, -0.4, 0.3]]},
    solver={"method": "mlfma", "tolerance": 2e-4},
)
sweep = case.replace(monostatic={"phi": {"start": 0, "stop": 30, "count": 110}}, solver={"tolerance": 1e-3})

def same(ours, exact):
    assert ours.converged and len(ours.residuals) == len(exact.residuals)
    for name in ("monostatic", "bistatic", "near_field", "currents"):
        one, other = getattr(ours, name), getattr(exact, name)
        assert one is other is None or np.linalg.norm(one - other) < 3e-3 * np.linalg.norm(other), name

def agree(case, *solvers):
    case = case.replace(solver={"method": solvers[0].get("method", "mlfma")})
    results = [wt.solve(case.replace(solver=solver), progress=False) for solver in solvers]
    if comm.rank == 0:
        alone = wt.solve(case, Comm(), progress=False)
        for solver, result in zip(solvers, results):
            assert max(row["error_db"] for row in wt.compare(result, alone)) < 0.01, solver
            same(result.solutions[0], alone.solutions[0])
"""

RANKS = {
    2: """
agree(case, {}, {"preconditioner": "subtree"})
agree(case, {"method": "lu"}, {"method": "gmres", "preconditioner": "subtree"})
""",
    3: """
agree(sweep, {})
agree(case, {"method": "gmres", "preconditioner": "block"})
# Eight unknowns in one leaf leave the other ranks with nothing.
speck = sweep.replace(geometry={"shape": "plate", "size": [0.2, 0.2], "edge": 0.1, "rotate": {"x": 30}})
agree(speck, {}, {"preconditioner": "subtree"}, {"method": "gmres"}, {"method": "lu"})
""",
    5: "agree(case, {})",
}
PETSC = 'agree(case, {"backend": "petsc"}, {"backend": "petsc", "preconditioner": "subtree"})'

RESUMING = """
from wavetree.app.solve.frequency import Interrupted, solve_frequency
from wavetree.app.geometry.build import build_surface
from wavetree.app.progress import Progress

surface = build_surface(case, 3e8) if comm.rank == 0 else None

class Watcher(Progress):
    steps = 0

    def step(self, done, total, note=""):
        self.steps += note.startswith("iteration")

def go(case, ranks, state=None, stop_after=np.inf):
    group, watcher = comm.split(int(comm.rank >= ranks)), Watcher(False)
    try:
        if comm.rank < ranks:
            stop = lambda: watcher.steps >= stop_after
            return solve_frequency(case, surface, 3e8, group, watcher, stop, state)
    except Interrupted as interrupted:
        return interrupted.state if comm.rank == 0 else None
    finally:
        group.free()

for one in (case, sweep.replace(bistatic=None, near_field=None)):
    whole = go(one, 1)
    steps = comm.broadcast(whole and len(whole.history))
    first = go(one, 2, None, 2)
    second = go(one, 1, first, steps - 4)
    resumed = go(one, 3, second)
    if comm.rank == 0:
        assert "guess" in first and "guess" in second
        assert ("mix" in second) == (one is not case), list(second)
        same(resumed, whole)
        # The last go starts where the one before it ended.
        assert resumed.history[len(second["history"])] < 0.2 * first["history"][0], resumed.history
"""


def check(ranks, program):
    assert on_ranks(ranks, f"{START}\n{program}\nprint('checked')").count("checked") == ranks


@pytest.mark.parametrize("ranks", [pytest.param(n, marks=[pytest.mark.long] * (n > 2)) for n in RANKS])
def test_the_rcs_does_not_depend_on_the_ranks(ranks):
    check(ranks, RANKS[ranks])


def test_petsc_on_two_ranks():
    require(find_spec("petsc4py"), "petsc4py is not installed")
    check(2, PETSC)


@pytest.mark.long
def test_an_interrupted_solve_goes_on_with_other_ranks():
    check(3, RESUMING)
