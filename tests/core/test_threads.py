import threading

import numpy as np
import pytest

from wavetree.core.threads import over_ranges


@pytest.mark.parametrize("threads", [1, 2, 3])
@pytest.mark.parametrize(("first", "last"), [(0, 0), (4, 5), (3, 6), (7, 100)])
def test_the_ranges_cover_every_item_once(first, last, threads):
    ranges = []
    over_ranges(lambda *bounds: ranges.append(bounds), np.int32(first), np.int64(last), threads)
    assert sorted(item for bounds in ranges for item in range(*bounds)) == list(range(first, last))
    # Another type of integer would compile every kernel a second time.
    assert {type(bound) for bounds in ranges for bound in bounds} == {int}


def test_two_threads_run_at_once():
    meeting, seen = threading.Barrier(2, timeout=60), set()

    def work(start, stop):
        seen.add(threading.get_ident())
        meeting.wait()

    over_ranges(work, 0, 2, 2)
    assert len(seen) == 2


def test_an_error_in_a_thread_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        over_ranges(lambda start, stop: 1 / (start - 3), 0, 6, 2)
