"""The solvers' algebra in slices, on several threads."""

import threading

import numpy as np
import pytest
from threadpoolctl import threadpool_info

from wavetree.solvers import NonFiniteError, solve_many
from wavetree.solvers.threads import in_slices, sliced_threads

SIZE = 40_001
DIAGONAL = np.geomspace(1, 6, SIZE)[:, None] * np.exp(0.5j * np.sin(np.arange(SIZE)))[:, None]


@pytest.mark.parametrize("columns", [1, 2, 9])
def test_threads_solve_a_diagonal_system_as_one_does(columns):
    rhs = np.random.default_rng(0).standard_normal((SIZE, columns, 2)) @ [1, 1j]
    alone = solve_many(lambda x: DIAGONAL * x, rhs, tolerance=1e-4)
    with sliced_threads(3):
        found = solve_many(lambda x: DIAGONAL * x, rhs, tolerance=1e-4)
    assert found.iterations == alone.iterations and np.allclose(found.x, alone.x, atol=1e-10)
    assert np.linalg.norm(found.x - rhs / DIAGONAL) < 1e-4 * np.linalg.norm(rhs)


@pytest.mark.filterwarnings("error")
def test_two_threads_share_the_work_and_blas_has_one():
    names, meeting = set(), threading.Barrier(2, timeout=60)

    def work(rows):
        if threading.current_thread() not in names:
            names.add(threading.current_thread())
            meeting.wait()

    with sliced_threads(2):
        in_slices(work, SIZE, 8)
        assert {one["num_threads"] for one in threadpool_info()} == {1}
        with pytest.raises(NonFiniteError):
            solve_many(lambda x: np.full_like(x, np.inf), np.ones((SIZE, 2)))
    assert len(names) == 2
