"""An exception on some ranks ends all of them, with one message."""

import textwrap

from support import launch

START = """
from wavetree.core import failure
from wavetree.core.errors import InputError, StoppedEarly
from wavetree.core.launch import world
comm = world()
"""


def run(ranks, program):
    return launch(ranks, "-c", START + textwrap.dedent(program), timeout=120)


def test_of_several_failed_ranks_one_speaks():
    done = run(
        4,
        """
        failure.PATIENCE_SECONDS = 1
        with failure.guarded(comm):
            comm.barrier()
            if comm.rank:
                raise InputError("no such thing")
            comm.receive(1)
        """,
    )
    assert done.returncode == 2
    (line,) = done.stderr.splitlines()
    assert line.startswith("wavetree: error on rank ") and line.endswith(": no such thing")


def test_if_all_fail_all_raise_the_first_ranks_error_and_can_go_on():
    done = run(
        3,
        """
        failure.end_all_on_uncaught_errors()
        for _ in range(2):
            try:
                with failure.guarded(comm), failure.guarded(comm):
                    raise (InputError, KeyError, StoppedEarly)[comm.rank](f"from {comm.rank}")
            except InputError as error:
                assert str(error) == "from 0"
        assert comm.sum(1) == 3
        raise StoppedEarly("saved")
        """,
    )
    assert (done.returncode, done.stderr) == (75, "wavetree: stopped: saved\n")


def test_an_error_that_a_script_does_not_catch_does_not_hang_the_others():
    done = run(
        2,
        """
        failure.PATIENCE_SECONDS = 0.5
        failure.end_all_on_uncaught_errors()
        assert comm.rank == 0, "a slip"
        comm.barrier()
        """,
    )
    assert done.returncode == 1
    assert done.stderr.count("Traceback") == done.stderr.count("AssertionError: a slip") == 1
