"""A function that runs on several ranks cannot fail unnoticed."""

import sys

import pytest
from support import on_ranks

from wavetree.core.launch import world


def scaled_rank(factor):
    return factor * world().rank


def fail_on_rank_1():
    comm = world()
    assert comm.rank != 1, "a slip"
    comm.barrier()


def leave_early_on_rank_1():
    if world().rank == 1:
        sys.exit(0)


def test_arguments_go_in_and_results_come_back_by_rank():
    assert on_ranks(3, scaled_rank, 2j) == [0, 2j, 4j]


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (fail_on_rank_1, "a slip"),
        (leave_early_on_rank_1, "1 of 2 ranks reached"),
        (lambda: 0, "module-level"),
    ],
)
def test_a_rank_that_does_not_reach_the_end_fails_the_test(function, words):
    with pytest.raises(AssertionError, match=words):
        on_ranks(2, function, timeout=120)
