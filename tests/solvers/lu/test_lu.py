import threading
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from support import launch, on_ranks

from wavetree.core.errors import InputError
from wavetree.core.launch import world
from wavetree.mesh import prepare, sphere
from wavetree.mom import RWG, PlaneWaves, choose_formulation, matrix_entries
from wavetree.solvers import SingularMatrixError, grid_shape, lu_factor, predict_lu, solve_dense, solve_matrix
from wavetree.solvers.lu import cost as lu_cost
from wavetree.solvers.lu import solve as lu_solve
from wavetree.solvers.lu.grid import overlap


def noise(*shape):
    random = np.random.default_rng(shape)
    return random.standard_normal(shape) + 1j * random.standard_normal(shape)


def conditioned(n, condition):
    left, _, right = np.linalg.svd(noise(n, n))
    return left * np.geomspace(1, 1 / condition, n) @ right


def residuals(matrix, x, rhs):
    return np.linalg.norm(rhs - matrix @ x, axis=0) / np.linalg.norm(rhs, axis=0)


def efie(edge):
    surface = prepare(sphere(1.0, edge))
    return RWG.on(surface), choose_formulation(surface, "efie"), 3.0


@pytest.mark.parametrize(
    "grids",
    ["1x1", "1x2", "2x2", *(pytest.param(grid, marks=pytest.mark.long) for grid in ("5x1", "3x2", "2x4"))],
)
def test_grids(grids, tmp_path):
    np.save(tmp_path / "moments.npy", matrix_entries(*efie(0.25)))
    ranks = int(grids[0]) * int(grids[2])
    program = Path(__file__).with_name("lu_checks.py")
    done = launch(ranks, "-m", "mpi4py", program, tmp_path / "moments.npy", grids, timeout=300)
    assert done.returncode == 0, done.stderr


def broadcast_during_work():
    comm = world()
    data = np.full(2**22, comm.rank + 1.0)

    def work():
        while comm.rank and not (data == 1).all():
            threading.Event().wait(0.01)

    requests = comm.ibroadcast(data)
    overlap(work, 1e12, requests)
    comm.wait(requests)


def test_a_long_broadcast_ends_while_both_ranks_work():
    on_ranks(2, broadcast_during_work, timeout=100)


@pytest.mark.parametrize("copy", [0, 2**26])
def test_a_sweep_on_a_symmetric_moment_matrix(copy, monkeypatch):
    monkeypatch.setattr(lu_cost, "LARGEST_COPY_BYTES", copy)
    problem = efie(0.12)
    angles = np.stack([np.full(61, 90.0), np.linspace(0, 180, 61)], axis=1)
    matrix, rhs, stages = matrix_entries(*problem), PlaneWaves(*problem).excite(angles), {}
    found = solve_dense(
        lambda rows, columns, dtype: matrix_entries(*problem, rows, columns, dtype),
        len(rhs),
        rhs,
        symmetric=True,
        progress=stages.__setitem__,
    )
    assert (found.converged, found.precision, found.refinements) == (True, "single", 0)
    assert np.allclose(found.residuals, residuals(matrix, found.x, rhs), atol=1e-7, rtol=0.01)
    assert found.residuals.max() < 3e-5
    assert 1 / 3 < found.condition / np.linalg.cond(matrix, 1).real < 1.01
    assert stages == dict.fromkeys(found.seconds, 1.0) and len(stages) == 3


def test_auto_falls_back_to_double_and_single_is_marked():
    matrix, rhs = conditioned(120, 1e10), noise(120, 2)
    found = solve_matrix(matrix, rhs)
    assert found.converged and found.precision == "double" and residuals(matrix, found.x, rhs).max() < 1e-3
    assert not solve_matrix(matrix, rhs, precision="single").converged
    assert not solve_matrix(matrix, rhs, tolerance=1e-15).converged


def test_a_small_residual_does_not_hide_a_wrong_solution():
    matrix, x = conditioned(120, 1e9), noise(120)
    assert solve_matrix(matrix, matrix @ x, precision="single").residuals.max() < 1e-3
    found = solve_matrix(matrix, matrix @ x)
    assert found.precision == "double" and np.allclose(found.x, x, atol=1e-4)
    matrix = conditioned(120, 1e17)
    found = solve_matrix(matrix, matrix @ x)
    assert found.residuals.max() < 1e-3 and not found.converged


@pytest.mark.parametrize("scale", [1e-60, 1e60])
def test_scales_beyond_single_precision(scale):
    matrix, rhs = noise(40, 40), noise(40, 3) * [1, 0, 1]
    expected = np.linalg.solve(matrix, rhs)
    assert np.allclose(solve_matrix(matrix * scale, rhs).x * scale, expected)
    found = solve_matrix(matrix, rhs * scale)
    assert found.precision == "single" and np.allclose(found.x / scale, expected, atol=1e-4)


def test_a_matrix_that_is_singular_to_rounding_is_refused():
    with pytest.raises(SingularMatrixError, match="likely causes"):
        solve_matrix(noise(80, 79) @ noise(79, 80), noise(80))


def test_a_users_real_matrix_is_factored_and_left_alone():
    matrix, rhs = noise(90, 90).real.copy(), noise(90, 4)
    factors = lu_factor(matrix)
    assert np.allclose(matrix @ factors.solve(rhs), rhs)
    with pytest.raises(InputError, match="overwritten"):
        factors.matrix.apply(rhs)


@pytest.mark.parametrize(("count", "zero"), [(0, 1), (40, 0)])
def test_no_columns_and_zero_columns(count, zero):
    found = solve_matrix(noise(200, 200), zero * noise(200, count))
    assert found.converged and found.x.shape == (200, count) and not found.x.any()


@pytest.mark.parametrize(
    "bad",
    [
        {"grid": (1,)},
        {"grid": (-1, -1)},
        {"block": 0},
        {"block": 2.5},
        {"fan_in": 3},
        {"matrix": np.tri(4), "symmetric": True},
        {"precision": "half"},
        {"tolerance": -1},
        {"rhs": np.ones(3)},
        {"rhs": np.full(4, np.nan)},
        {"matrix": np.ones((4, 3))},
    ],
)
def test_bad_arguments(bad):
    with pytest.raises(InputError):
        solve_matrix(**{"matrix": np.eye(4), "rhs": np.ones(4), **bad})


def test_a_matrix_too_large_for_memory_is_refused_before_the_fill():
    with pytest.raises(InputError, match=r"needs 32,0\d\d\.\d\d GB.*MLFMA"):
        solve_dense(None, 2_000_000, np.ones((2_000_000, 1)))


def test_without_room_for_double_the_single_result_is_marked(monkeypatch):
    room = predict_lu(120, 1, 2, "single").bytes_per_rank
    monkeypatch.setattr(lu_solve, "ALWAYS_FITS_BYTES", 0)
    monkeypatch.setattr(lu_solve, "job_memory_bytes", lambda comm: room)
    found = solve_matrix(conditioned(120, 1e10), noise(120, 2))
    assert (found.converged, found.precision) == (False, "single")


def test_memory_is_the_matrix_and_little_more_as_predicted():
    n = 3000
    rhs = noise(n, 2)

    def entries(rows, columns, dtype):
        return (1 / (np.subtract.outer(rows, columns) + 0.5j)).astype(dtype, copy=False)

    tracemalloc.start()
    found = solve_dense(entries, n, rhs)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.converged and peak < 8 * n**2 + 60e6
    assert peak == pytest.approx(predict_lu(n, 1, 2).bytes_per_rank, rel=0.2)


def test_the_default_grid_is_squarest_and_wide():
    assert [grid_shape(ranks) for ranks in (1, 2, 7, 24, 720)] == [(1, 1), (1, 2), (1, 7), (4, 6), (24, 30)]


def test_the_prediction_tends_to_the_flop_count_and_loses_efficiency_with_ranks():
    n, machine = 308_371, lu_cost.Machine(update_rate=1.0)
    ranks = np.array([4, 600, 2400, 12000])
    found = [predict_lu(n, int(count), 1, "double", machine=machine) for count in ranks]
    efficiency = 8 / 3 * n**3 / 38e9 / ranks / [each.factor_seconds for each in found]
    assert 0.98 < efficiency[0] < 1 and (np.diff(efficiency) < 0).all()
    assert found[0].bytes_per_rank == pytest.approx(16 * n**2 / 4, rel=0.02)
