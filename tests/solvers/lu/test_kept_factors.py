"""One factorisation serves any number of solves."""

import numpy as np
import pytest

from wavetree.solvers import DenseSolver, Earlier

N = 90
RANDOM = np.random.default_rng(0)


def matrix_of(condition):
    left, right = (np.linalg.qr(RANDOM.standard_normal((N, 2 * N)).view(complex))[0] for _ in range(2))
    return left * np.geomspace(1, 1 / condition, N) @ right


@pytest.mark.parametrize(("condition", "precisions"), [(10, ["single"]), (1e10, ["single", "double"])])
def test_later_right_hand_sides_use_the_same_factors(condition, precisions):
    matrix, stages = matrix_of(condition), []

    def entries(rows, columns, dtype):
        return matrix[np.ix_(rows, columns)]

    with DenseSolver(entries, N, tolerance=1e-5, progress=lambda *stage: stages.append(stage)) as solver:
        for columns in (2, 1, 5):
            rhs = RANDOM.standard_normal((N, 2 * columns)).view(complex)
            found, exact = solver.solve(rhs), np.linalg.solve(matrix, rhs)
            assert found.converged and found.precision == precisions[-1]
            assert np.linalg.norm(found.x - exact) < 1e-4 * np.linalg.norm(exact)
            assert stages.count(("factor", 1.0)) == len(precisions)


@pytest.mark.parametrize("precision", ["auto", "single"])
def test_a_solver_stopped_in_double_precision_goes_on_in_it_if_it_may(precision):
    matrix, rhs, pauses = matrix_of(1e10), np.ones((N, 1)), iter([False, True])

    def entries(rows, columns, dtype):
        return matrix[np.ix_(rows, columns)]

    def pause():
        if next(pauses):
            raise TimeoutError

    with DenseSolver(entries, N, tolerance=1e-5, pause=pause) as stopped:
        with pytest.raises(TimeoutError):
            stopped.solve(rhs)
        factors = stopped.unsaved()["factors"].local
        earlier = Earlier(stopped.precision, stopped.elimination, lambda to: np.copyto(to.local, factors))
    assert (earlier.precision, earlier.elimination.done) == ("double", 32)
    with DenseSolver(entries, N, tolerance=1e-5, precision=precision, block=25) as solver:
        assert solver.resume(earlier) == (precision == "auto")
        found, exact = solver.solve(rhs), np.linalg.solve(matrix, rhs)
    assert found.converged == (np.linalg.norm(found.x - exact) < 1e-4 * np.linalg.norm(exact))
    assert found.converged == (earlier.elimination.done == N) == (precision == "auto")
