"""How "auto" learns from an iteration, changes its way, and keeps to that after a stop."""

import numpy as np
import pytest
from support import distance, on_ranks

import wavetree as wt
from wavetree.app.geometry import build_surface
from wavetree.app.methods import iterative, lu
from wavetree.app.methods.course import Change, Course, Fallback, Way
from wavetree.app.methods.pace import Pace
from wavetree.app.progress import Progress
from wavetree.app.run.checkpoint import Checkpoint
from wavetree.app.solve.frequency import solve_frequency
from wavetree.app.stopping import Interrupted
from wavetree.core.comm import Comm
from wavetree.core.launch import world

DIRECT, LOOSE = Way("aca"), Way("mlfma", "aca")
# With no preconditioner the EFIE of a closed body takes hundreds of steps.
SLOW = wt.Case(
    frequency=3e8,
    basis={"kind": "rwg"},
    geometry={"shape": "box", "size": [3, 0.5, 0.5], "graded": False},
    monostatic={"theta": 70, "phi": {"start": 0, "stop": 180, "step": 10}},
    solver={"formulation": "efie", "preconditioner": "none", "tolerance": 1e-4},
)


def followed(rate, *fallbacks, limit=1000, bound=True):
    """The step at which an iteration of a second a step is given up, and the change."""
    pace = Pace(fallbacks, lambda products: products / 2, 2, 1e-3, limit, bound)
    for step in range(1, limit + 1):
        if change := pace.step(rate**step, 2 * step):
            return step, change
    return None, None


def test_an_iteration_that_ends_sooner_is_left_alone():
    assert followed(0.9, Fallback(DIRECT, 60)) == (None, None)


def test_a_slow_one_gives_way_early_to_the_quickest():
    step, change = followed(0.98, Fallback(DIRECT, 100), Fallback(LOOSE, 30, 0.1))
    assert step == 6 and change.way == LOOSE and "after 6 iterations" in str(change)
    assert followed(0.98, Fallback(DIRECT, 100), Fallback(LOOSE, 30, 0.5))[1].way == DIRECT


def test_one_that_stalls_gives_way_to_what_is_dearer_unless_its_limit_was_asked_for():
    step, change = followed(1.0, Fallback(DIRECT, 2000))
    assert step == 100 and "would not converge" in str(change)
    assert followed(1.0, Fallback(DIRECT, 2000), limit=200, bound=False) == (None, None)


def test_a_course_survives_a_checkpoint(tmp_path):
    course = Course().changed(DIRECT, Change(LOOSE, "too large", hopeless=True))
    Checkpoint(tmp_path).write_state(0, course.state(), Comm())
    found = Course.of(Checkpoint(tmp_path).read_state(0))
    assert (found.taken, found.hopeless) == (LOOSE, (DIRECT,))


def misled(patch, iterations):
    patch.setattr(lu, "QUICK_SECONDS", 0)
    patch.setitem(iterative.ITERATIONS, ("efie", True), iterations)


def solved(case, comm, stop=lambda: False, state=None):
    surface = build_surface(case, 3e8) if comm.rank == 0 else None
    return solve_frequency(case, surface, 3e8, comm, Progress(False), stop, state)


def assert_right(result):
    exact = solved(SLOW.replace(solver={"method": "lu"}), Comm())
    assert result.converged and distance(result.monostatic, exact.monostatic) < 3e-3


def with_a_wrong_forecast():
    with pytest.MonkeyPatch.context() as patch:
        misled(patch, 1)
        return solved(SLOW, world())


def test_a_case_changes_to_a_direct_method_and_records_why():
    result = on_ranks(2, with_a_wrong_forecast)[0]
    (change,) = result.summary["changes"]
    assert change["method"] == "mlfma" and "the residual was" in change["reason"]
    assert result.summary["method"] in ("lu", "aca")
    assert_right(result)


def test_a_method_that_is_asked_for_stays(monkeypatch):
    misled(monkeypatch, 1)
    result = solved(SLOW.replace(solver={"method": "mlfma", "tolerance": 0.02}), Comm())
    assert result.summary["method"] == "mlfma" and "changes" not in result.summary


def test_a_change_holds_after_a_stop(monkeypatch):
    misled(monkeypatch, 1)
    changed, begun = [], Course.changed
    monkeypatch.setattr(Course, "changed", lambda *given: changed.append(1) or begun(*given))
    with pytest.raises(Interrupted) as stopped:
        solved(SLOW, Comm(), lambda: bool(changed))
    result = solved(SLOW, Comm(), state=stopped.value.state)
    assert len(changed) == 1 and result.summary["method"] in ("lu", "aca")
    assert_right(result)


def test_factors_that_outgrow_the_memory_give_way(monkeypatch):
    misled(monkeypatch, 1e4)
    monkeypatch.setattr(lu.DenseLU, "estimate", classmethod(too_large(lu.DenseLU.estimate)))
    monkeypatch.setattr("wavetree.solvers.compressed.solve.job_memory_bytes", lambda comm: 1e5)
    case = SLOW.replace(solver={"preconditioner": "neighbor", "tolerance": 3e-4})
    result = solved(case, Comm())
    monkeypatch.undo()
    assert all("would take about" in change["reason"] for change in result.summary["changes"])
    assert (result.summary["method"], result.summary["preconditioner"]) == ("mlfma", "neighbor")
    assert_right(result)


def too_large(estimate):
    def changed(_, problem):
        found = estimate(problem)
        found.memory[:] = np.finfo(float).max / 4
        return found

    return changed
