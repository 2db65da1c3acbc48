"""An exception on some ranks ends all of them, with one message."""

from support import calling, launch

from wavetree.core import failure
from wavetree.core.errors import InputError, StoppedEarly
from wavetree.core.launch import world


def run(ranks, function):
    return launch(ranks, *calling(function), timeout=120)


def fail_on_all_but_rank_0():
    comm = world()
    failure.PATIENCE_SECONDS = 1
    with failure.guarded(comm):
        comm.barrier()
        if comm.rank:
            raise InputError("no such thing")
        comm.receive(1)


def test_of_several_failed_ranks_one_speaks():
    done = run(4, fail_on_all_but_rank_0)
    assert done.returncode == 2
    (line,) = done.stderr.splitlines()
    assert line.startswith("wavetree: error on rank ") and line.endswith(": no such thing")


def fail_everywhere_and_stop():
    comm = world()
    failure.end_all_on_uncaught_errors()
    for _ in range(2):
        try:
            with failure.guarded(comm), failure.guarded(comm):
                raise (InputError, KeyError, StoppedEarly)[comm.rank](f"from {comm.rank}")
        except InputError as error:
            assert str(error) == "from 0"
    assert comm.sum(1) == 3
    raise StoppedEarly("saved")


def test_if_all_fail_all_raise_the_first_ranks_error_and_can_go_on():
    done = run(3, fail_everywhere_and_stop)
    assert (done.returncode, done.stderr) == (75, "wavetree: stopped: saved\n")


def fail_uncaught_on_rank_1():
    comm = world()
    failure.PATIENCE_SECONDS = 0.5
    failure.end_all_on_uncaught_errors()
    assert comm.rank == 0, "a slip"
    comm.barrier()


def test_an_error_that_a_script_does_not_catch_does_not_hang_the_others():
    done = run(2, fail_uncaught_on_rank_1)
    assert done.returncode == 1
    assert done.stderr.count("Traceback") == done.stderr.count("AssertionError: a slip") == 1
