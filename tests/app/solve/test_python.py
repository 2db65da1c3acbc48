"""`wt.solve` on several ranks, and how errors end them, from Python and from the command line."""

import os

import numpy as np
import pytest
from stand_in import solve
from support import calling, launch

import wavetree as wt


def solve_save_and_load():
    from mpi4py import MPI

    case = wt.Case.load("case.toml")

    result = solve(case)
    rank = MPI.COMM_WORLD.rank
    assert (result.rank, wt.rank(), result.run["ranks"]) == (rank, rank, 3)
    assert (result.vertices is None) == (result.solutions[3].currents is None) == (rank > 0)
    result.save("out", figures=False)
    assert np.array_equal(wt.load("out").monostatic.amplitude, result.monostatic.amplitude)
    if rank == 0:
        result.save("by rank 0 alone", figures=False)

    part = MPI.COMM_WORLD.Split(rank % 2)
    own = solve(case.replace(frequency=[1e8, 3e8][rank % 2]), comm=part, progress=False)
    assert np.array_equal(own.monostatic.vv[0], result.monostatic.vv[rank % 2])
    assert own.run["ranks"] == part.size
    with pytest.raises(wt.InputError, match="force=True"):
        solve(case, progress=False).save("out")

    absent = wt.Case(**case.to_dict() | {"geometry": {"file": "x.stl", "units": "m"}})
    with pytest.raises(wt.InputError, match="no such file"):
        solve(absent)
    with pytest.raises(wt.InputError, match="another case"):
        solve(case.replace(frequency=1e8 + rank))
    with pytest.raises(wt.InputError, match="takes a Case"):
        solve("case.toml")
    os.environ["CUE_FAIL"] = "0,1,2:input"
    with pytest.raises(wt.InputError, match="the cue"):
        solve(case, progress=False)
    del os.environ["CUE_FAIL"]
    assert solve(case, progress=False).complete
    solve(case.replace(frequency=1e10, geometry={"edge": 0.1}))


def test_solve_save_and_load_on_all_ranks(here):
    done = launch(3, *calling(solve_save_and_load), env={"CUE_SERIAL": "0.5"}, timeout=120)
    assert done.returncode == 2, done.stderr
    assert (
        done.stderr.count("mesh: ") == done.stderr.count("too coarse") == done.stderr.count("3 groups") == 1
    )
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize(
    ("cue", "status", "words"),
    [
        ("0,1,2:input", 2, "wavetree: error: the cue"),
        ("1:input", 2, "error on rank 1: the cue"),
        ("0,1,2:bug", 1, "ZeroDivisionError: the cue"),
    ],
)
def test_an_error_in_a_run_ends_all_ranks_with_one_message(started, cue, status, words):
    said = started.end(started.start(3, "run", "case.toml", "-o", "out", "--quiet", fail=cue), status)
    assert said.count(words) == said.count("wavetree: ") == 1
    assert said.count("Traceback") == (status == 1)
    assert status == 1 or len(said.splitlines()) == 1


def solve_and_go_on():
    solve(wt.Case.load("case.toml"), progress=False)
    print("went on")


def test_an_error_on_one_rank_inside_solve_ends_all(here):
    done = launch(2, *calling(solve_and_go_on), env={"CUE_FAIL": "0:bug"}, timeout=120)
    assert (done.returncode, done.stdout, done.stderr.count("Traceback")) == (1, "", 1)
