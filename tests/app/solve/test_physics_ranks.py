"""Whole solves on several ranks against one, and solves that stop and go on with another number of ranks."""

from importlib.util import find_spec

import numpy as np
import pytest
from support import distance, on_ranks, require

import wavetree as wt
from wavetree.app.geometry import build_surface
from wavetree.app.progress import Progress
from wavetree.app.run.checkpoint import Checkpoint
from wavetree.app.solve.frequency import solve_frequency
from wavetree.app.stopping import Interrupted
from wavetree.core.comm import Comm
from wavetree.core.launch import world

CASE = wt.Case(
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
SWEEP = CASE.replace(monostatic={"phi": {"start": 0, "stop": 30, "count": 110}}, solver={"tolerance": 1e-3})
# Eight unknowns in one leaf leave the other ranks with nothing.
SPECK = SWEEP.replace(geometry={"shape": "plate", "size": [0.2, 0.2], "edge": 0.1, "rotate": {"x": 30}})
# For each number of ranks: cases, each with the changes to its solver that are tried.
TRIALS = {
    2: [
        (CASE, {}, {"preconditioner": "subtree"}),
        (CASE, {"method": "lu"}, {"method": "gmres", "preconditioner": "subtree"}),
    ],
    3: [
        (SWEEP, {}),
        (CASE, {"method": "gmres", "preconditioner": "block"}),
        (SPECK, {}, {"preconditioner": "subtree"}, {"method": "gmres"}, {"method": "lu"}),
    ],
    5: [(CASE, {})],
}


def assert_same(ours, exact):
    assert ours.converged and len(ours.residuals) == len(exact.residuals)
    for name in ("monostatic", "bistatic", "near_field", "currents"):
        one, other = getattr(ours, name), getattr(exact, name)
        assert one is other is None or distance(one, other) < 3e-3, name


def agree_with_one_rank(trials):
    for case, *solvers in trials:
        case = case.replace(solver={"method": solvers[0].get("method", "mlfma")})
        results = [wt.solve(case.replace(solver=solver), progress=False) for solver in solvers]
        if wt.rank() == 0:
            alone = wt.solve(case, Comm(), progress=False)
            for solver, result in zip(solvers, results, strict=True):
                assert max(row["error_db"] for row in wt.compare(result, alone)) < 0.01, solver
                assert_same(result.solutions[0], alone.solutions[0])


@pytest.mark.parametrize("ranks", [pytest.param(n, marks=[pytest.mark.long] * (n > 2)) for n in TRIALS])
def test_the_rcs_does_not_depend_on_the_ranks(ranks):
    on_ranks(ranks, agree_with_one_rank, TRIALS[ranks])


@pytest.mark.long
def test_petsc_on_two_ranks():
    require(find_spec("petsc4py"), "petsc4py is not installed")
    on_ranks(
        2,
        agree_with_one_rank,
        [(CASE, {"backend": "petsc"}, {"backend": "petsc", "preconditioner": "subtree"})],
    )


class Watcher(Progress):
    steps = 0

    def step(self, done, total, note=""):
        self.steps += note.startswith("iteration")


def stop_and_go_on(folder):
    comm, checkpoint = world(), Checkpoint(folder)
    surface = build_surface(CASE, 3e8) if comm.rank == 0 else None

    def go(case, ranks, state=None, stop_after=np.inf):
        group, watcher = comm.split(int(comm.rank >= ranks)), Watcher(False)
        try:
            if comm.rank < ranks:
                return solve_frequency(
                    case, surface, 3e8, group, watcher, lambda: watcher.steps >= stop_after, state
                )
        except Interrupted as interrupted:
            checkpoint.write_state(0, interrupted.state, group)
            return checkpoint.read_state(0) if comm.rank == 0 else None
        finally:
            group.free()

    for one in (CASE, SWEEP.replace(bistatic=None, near_field=None)):
        whole = go(one, 1)
        steps = comm.broadcast(whole and len(whole.history))
        first = go(one, 2, None, 2)
        second = go(one, 1, first, steps - 4)
        resumed = go(one, 3, second)
        if comm.rank == 0:
            assert "guess" in first and "guess" in second
            assert ("mix" in second) == (one is not CASE), list(second)
            assert_same(resumed, whole)
            # The last go starts where the one before it ended.
            assert resumed.history[len(second["history"])] < 0.2 * first["history"][0], resumed.history


@pytest.mark.long
def test_an_interrupted_solve_goes_on_with_other_ranks(tmp_path):
    on_ranks(3, stop_and_go_on, tmp_path)
