"""Any number of right-hand sides takes little memory beside their solutions."""

import tracemalloc

import numpy as np
import pytest
from support import distance, on_ranks

import wavetree as wt
from wavetree.core.launch import world
from wavetree.solvers import DenseSolver, predict_lu, solve_dense, solve_matrix
from wavetree.solvers.lu import cost

N = 400
RANDOM = np.random.default_rng(0)
MATRIX = np.eye(N) + RANDOM.standard_normal((N, 2 * N)).view(complex) / N
SWEEP = np.exp(20j * np.outer(RANDOM.uniform(-1, 1, N), np.linspace(-1, 1, 2000)))
NOISE = RANDOM.standard_normal((N, 600)).view(complex)
# Batches of 100 columns in single precision, of which 40 are solved at once.
BATCH_BYTES = 40 * 80 * N


def solve_unlike_columns():
    cost.BATCH_BYTES = BATCH_BYTES
    rhs = np.hstack([SWEEP[:, :300], NOISE, np.zeros((N, 130)), SWEEP[:, :41]])
    for precision, error in (("single", 1e-4), ("double", 1e-12)):
        found = solve_matrix(MATRIX, rhs, world(), precision=precision)
        residuals = np.linalg.norm(MATRIX @ found.x - rhs, axis=0) / np.linalg.norm(rhs, axis=0).clip(1)
        assert found.converged and np.allclose(found.residuals, residuals, rtol=1e-3, atol=1e-13)
        assert distance(found.x, np.linalg.solve(MATRIX, rhs)) < error


def test_batches_of_dependent_independent_and_zero_columns():
    on_ranks(3, solve_unlike_columns)


def test_a_late_batch_that_needs_double_precision_takes_all_with_it(monkeypatch):
    monkeypatch.setattr(cost, "BATCH_BYTES", BATCH_BYTES)
    matrix, rhs = MATRIX.copy(), NOISE.copy()
    matrix[-2:], matrix[:, -2:], rhs[-2:, :-5] = 0, 0, 0
    matrix[-2:, -2:] = [[1, 1 + 5e-8], [1, 1 + 7e-8]]
    assert solve_matrix(matrix, rhs[:, :-5]).precision == "single"
    found = solve_matrix(matrix, rhs)
    assert found.precision == "double" and distance(found.x, np.linalg.solve(matrix, rhs)) < 1e-6


@pytest.mark.parametrize("rhs", [SWEEP, np.tile(NOISE, 6)], ids=["sweep", "noise"])
def test_only_the_solutions_grow_with_the_columns(rhs, monkeypatch):
    monkeypatch.setattr(cost, "BATCH_BYTES", BATCH_BYTES)
    tracemalloc.start()
    found = solve_dense(lambda rows, columns, _: MATRIX[np.ix_(rows, columns)], N, rhs)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.converged and peak < found.x.nbytes + (8 + 16) * N**2 + 3 * BATCH_BYTES
    assert peak < predict_lu(N, 1, rhs.shape[1]).bytes_per_rank < 1.5 * peak


def test_a_run_holds_one_batch_of_a_long_sweep(monkeypatch):
    case = wt.Case(
        frequency=3e8,
        basis={"kind": "rwg"},
        geometry={"shape": "plate", "size": [0.9, 0.7]},
        monostatic={"theta": 40, "phi": {"start": 0, "stop": 90, "count": 200}},
        solver={"method": "lu"},
    )
    whole, widths, solve = wt.solve(case, progress=False), [], DenseSolver.solve
    monkeypatch.setattr(cost, "BATCH_BYTES", BATCH_BYTES // 4)
    monkeypatch.setattr(DenseSolver, "solve", lambda self, b: widths.append(b.shape[1]) or solve(self, b))
    assert distance(wt.solve(case, progress=False).monostatic.amplitude, whole.monostatic.amplitude) < 1e-4
    assert sum(widths) == 400 and max(widths) <= whole.solutions[0].summary["unknowns"] / 4


def test_the_forecast_of_a_long_sweep_stays_near_the_factors():
    few, many = (predict_lu(30_000, 1, count, independent=2000, streamed=True) for count in (2, 32_000))
    assert 8 * 30_000**2 < few.bytes_per_rank < many.bytes_per_rank < 1.35 * few.bytes_per_rank
