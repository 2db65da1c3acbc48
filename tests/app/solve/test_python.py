"""`wt.solve` on several ranks, and how errors end them, from Python and from the command line."""

import textwrap

import pytest
from support import ROOT, launch

START = f"""
import os, sys
sys.path.insert(0, {str(ROOT / "tests/app")!r})
import numpy as np, stand_in, wavetree as wt
sys.modules.update(stand_in.MODULES)
case = wt.Case.load("case.toml")
"""


def script(ranks, program, **cues):
    return launch(ranks, "-c", START + textwrap.dedent(program), env=cues, timeout=120)


def test_solve_save_and_load_on_all_ranks(here):
    done = script(
        3,
        """
        def refused(words, call):
            try:
                call()
            except wt.InputError as error:
                assert words in str(error), error
            else:
                raise AssertionError(words)

        result = wt.solve(case)
        from mpi4py import MPI
        rank = MPI.COMM_WORLD.rank
        assert (result.rank, wt.rank(), result.run["ranks"]) == (rank, rank, 3)
        assert (result.vertices is None) == (result.solutions[3].currents is None) == (rank > 0)
        result.save("out", figures=False)
        assert np.array_equal(wt.load("out").monostatic.amplitude, result.monostatic.amplitude)
        if rank == 0:
            result.save("by rank 0 alone", figures=False)

        part = MPI.COMM_WORLD.Split(rank % 2)
        own = wt.solve(case.replace(frequency=[1e8, 3e8][rank % 2]), comm=part, progress=False)
        assert np.array_equal(own.monostatic.vv[0], result.monostatic.vv[rank % 2])
        assert own.run["ranks"] == part.size
        refused("force=True", lambda: wt.solve(case, progress=False).save("out"))

        absent = wt.Case(**case.to_dict() | {"geometry": {"file": "x.stl", "units": "m"}})
        refused("no such file", lambda: wt.solve(absent))
        refused("another case", lambda: wt.solve(case.replace(frequency=1e8 + rank)))
        refused("takes a Case", lambda: wt.solve("case.toml"))
        os.environ["CUE_FAIL"] = "0,1,2:input"
        refused("the cue", lambda: wt.solve(case, progress=False))
        del os.environ["CUE_FAIL"]
        assert wt.solve(case, progress=False).complete
        wt.solve(case.replace(frequency=1e10, geometry={"edge": 0.1}))
        """,
        CUE_SERIAL="0.5",
    )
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


def test_an_error_on_one_rank_inside_solve_ends_all(here):
    done = script(2, "wt.solve(case, progress=False)\nprint('went on')", CUE_FAIL="0:bug")
    assert (done.returncode, done.stdout, done.stderr.count("Traceback")) == (1, "", 1)
