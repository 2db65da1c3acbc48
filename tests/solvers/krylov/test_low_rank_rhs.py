"""Sweeps whose right-hand sides are known only through products, against the same ones formed in full."""

import numpy as np
import pytest

from wavetree.solvers import NonFiniteError, factor_columns, solve_factored

SIZE = 240
RANDOM = np.random.default_rng(0)
MATRIX = np.diag(np.geomspace(1, 8, SIZE)) + RANDOM.standard_normal((SIZE, SIZE, 2)) @ [0.02, 0.02j]
# The weak columns must be solved as closely as the strong ones.
WAVES = np.exp(15j * np.outer(RANDOM.uniform(-1, 1, SIZE), np.linspace(-1, 1, 150))) * np.geomspace(
    1, 0.02, 150
)


def factored(rhs, tolerance, labels=None):
    labels = np.arange(len(rhs)) if labels is None else labels
    return factor_columns(lambda x: x.T @ rhs, labels, np.complex128, tolerance)


def relative(left, rhs):
    return np.linalg.norm(left, axis=0) / np.linalg.norm(rhs, axis=0)


def solved(tolerance=1e-3, dtype=np.complex128, **options):
    factors, matrix = factored(WAVES, tolerance), MATRIX.astype(dtype)
    block = (WAVES @ factors.gather).astype(dtype)
    found = solve_factored(lambda x: matrix @ x, block, factors, tolerance=tolerance, **options)
    true = relative(MATRIX @ found.x @ factors.mix - WAVES, WAVES)
    assert found.residuals == pytest.approx(true, rel=0.1, abs=0.1 * tolerance)
    assert found.converged == (true.max() <= tolerance)
    return found


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4])
def test_the_factors_are_thin_and_know_what_they_lose(tolerance):
    factors = factored(WAVES, tolerance)
    lost = relative(WAVES @ factors.gather @ factors.mix - WAVES, WAVES)
    values = np.linalg.svd(WAVES / np.linalg.norm(WAVES, axis=0), compute_uv=False)
    assert len(factors.mix) <= (values > 0.01 * tolerance).sum() + 2
    assert lost.max() < 0.3 * tolerance and 0.5 < factors.lost.max() / lost.max() < 3


def test_independent_and_empty_columns_are_kept():
    rhs = np.random.default_rng(1).standard_normal((SIZE, 37, 2)) @ [1, 1j]
    rhs[:, 5] = 0
    factors = factored(rhs, 1e-3)
    assert abs(rhs @ factors.gather @ factors.mix - rhs).max() < 1e-9


def test_columns_that_are_only_rounding_do_not_spoil_the_others():
    rhs = WAVES * (np.arange(150) % 2) + 1e-8 * np.random.default_rng(3).standard_normal(WAVES.shape)
    factors = factored(rhs, 1e-3)
    block = (
        WAVES.astype(np.complex64)
        * (np.arange(150) % 2).astype(np.float32)
        @ factors.gather.astype(np.complex64)
    )
    assert len(factors.mix) < 30 and relative(block @ factors.mix - rhs, WAVES).max() < 3e-4


def test_the_factors_do_not_depend_on_where_a_row_lies():
    order = np.random.default_rng(2).permutation(SIZE)
    one, other = factored(WAVES, 1e-3), factored(WAVES[order], 1e-3, order)
    assert np.allclose(one.gather @ one.mix, other.gather @ other.mix, atol=1e-6)


@pytest.mark.parametrize(("tolerance", "dtype"), [(1e-3, np.complex64), (1e-6, np.complex128)])
def test_every_column_meets_the_tolerance_in_few_products(tolerance, dtype):
    found = solved(tolerance, dtype)
    assert found.reason == "converged" and found.products < 3 * WAVES.shape[1]


def test_a_small_krylov_space_and_a_preconditioner():
    diagonal = np.diag(MATRIX)[:, None]
    assert solved(precondition=lambda x: x / diagonal, flexible=True, memory_bytes=60 * 16 * SIZE).converged


def test_an_unfinished_solve_says_so_and_can_go_on():
    assert solved(max_iterations=2).reason == "max_iterations"
    stopped = solved(monitor=lambda iteration, residual: residual < 0.05)
    resumed = solved(guess=stopped.x)
    assert (stopped.reason, resumed.reason) == ("stopped", "converged")
    assert solved(guess=resumed.x).iterations == 0


def test_a_nan_is_an_error():
    factors = factored(WAVES, 1e-3)
    with pytest.raises(NonFiniteError):
        solve_factored(lambda x: x * np.nan, WAVES @ factors.gather, factors)


@pytest.mark.parametrize("seed", range(4))
def test_single_precision_copes_with_a_rank_that_ends_inside_a_draw(seed):
    random = np.random.default_rng(seed)
    for rank in (17, 18, 33, 40, 49):
        left, right = (random.standard_normal((count, rank, 2)) @ [1, 1j] for count in (SIZE, 400))
        # A faint tail keeps the sketch going after the draw whose rows are all but dependent.
        tail = random.standard_normal((SIZE, 40)) @ random.standard_normal((40, 400))
        rhs = (left @ right.T + 2e-4 * tail).astype(np.complex64)
        factors = factor_columns(lambda x, rhs=rhs: x.T @ rhs, np.arange(SIZE), np.complex64, 1e-3)
        assert factors.lost.max() < 2e-4
        assert relative(rhs @ factors.gather @ factors.mix - rhs, rhs).max() < 3e-4
