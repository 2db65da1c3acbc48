import numpy as np
import pytest
import scipy.sparse.linalg
from support import on_ranks

from wavetree.core.errors import InputError
from wavetree.core.launch import world
from wavetree.solvers import NonFiniteError, compress, gmres, gmres_steps, solve_many

DTYPES = [np.complex64, np.complex128]


def noise(*shape, seed=0):
    random = np.random.default_rng(seed)
    return random.standard_normal(shape) + 1j * random.standard_normal(shape)


def disc(n, radius=0.8):
    """A matrix whose eigenvalues fill a disc around 1."""
    return np.eye(n) + radius * noise(n, n, seed=n) / np.sqrt(2 * n)


def plane_waves(n, count, size=12):
    points = size * np.random.default_rng(1).uniform(-1, 1, (n, 2))
    angles = np.linspace(0, np.pi, count)
    return np.exp(1j * points @ np.array([np.cos(angles), np.sin(angles)]))


def operator(matrix, dtype=np.complex128, widths=None):
    matrix = matrix.astype(dtype)

    def apply(block):
        assert block.flags.c_contiguous and block.dtype == dtype
        if widths is not None:
            widths.append(block.shape[1])
        return matrix @ block

    return apply


def residuals(matrix, x, rhs):
    norms = np.linalg.norm(rhs.astype(complex), axis=0)
    return np.linalg.norm(rhs - matrix @ x, axis=0) / np.where(norms > 0, norms, 1)


def test_one_column_follows_scipys_gmres():
    matrix, rhs, expected = disc(200), noise(200, 1), []
    scipy.sparse.linalg.gmres(
        matrix, rhs, rtol=1e-9, restart=200, callback=expected.append, callback_type="pr_norm"
    )
    history = gmres(operator(matrix), rhs, tolerance=1e-9).history
    assert np.allclose(history[: len(expected)], expected, rtol=1e-5, atol=0)


@pytest.mark.parametrize("solve", [gmres, solve_many])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.complex64, 1e-5), (np.complex128, 1e-13)])
def test_zero_repeated_and_badly_scaled_columns(solve, dtype, tolerance):
    matrix, rhs, widths = disc(300), noise(300, 8), []
    rhs[:, 1], rhs[:, 2] = 0, rhs[:, 0] - 2j * rhs[:, 3]
    rhs = (rhs * [1, 1, 1, 1, 1e-20, 1e20, 1, 1]).astype(dtype)
    found = solve(operator(matrix, dtype, widths), rhs, tolerance=tolerance)
    true = residuals(matrix, found.x, rhs)
    assert found.converged and found.x.dtype == dtype and true.max() < 1.02 * tolerance
    assert np.allclose(found.residuals, true, atol=tolerance / 20, rtol=0)
    assert not found.x[:, 1].any()
    assert found.products == sum(widths) and np.median(widths) == 6


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize(("n", "m"), [(1, 1), (2, 5), (7, 2), (40, 12), (150, 16)])
def test_a_space_that_fills_up_gives_the_exact_answer(n, m, dtype):
    matrix, rhs = noise(n, n, seed=3), noise(n, m).astype(dtype)
    for solve in (gmres, solve_many):
        found = solve(operator(matrix, dtype), rhs)
        assert found.converged and residuals(matrix, found.x, rhs).max() < 1e-3
        assert found.iterations <= n / min(m, n) + 3


def test_a_shift_stalls_until_its_last_step():
    rhs = np.eye(30, 1, dtype=complex)
    found = gmres(lambda x: np.roll(x, 1, axis=0), rhs)
    assert found.iterations == 30 and np.allclose(found.x, np.roll(rhs, -1, axis=0))


@pytest.mark.parametrize("flexible", [False, True])
def test_restarts_keep_the_small_eigenvalues(flexible):
    values = np.concatenate([1e-3 * np.arange(1, 7), np.linspace(1, 3, 1994)])[:, None]
    rhs = noise(2000, 2)
    options = {"tolerance": 1e-8, "precondition": lambda x: 2 * x, "flexible": flexible}
    full = gmres(lambda x: values * x, rhs, **options)
    memory = (10 + 40 * (1 + flexible)) * 2000 * 16
    short = gmres(lambda x: values * x, rhs, memory_bytes=memory, **options)
    assert short.converged and np.allclose(short.x, rhs / values, rtol=1e-4)
    assert 20 < full.iterations <= short.iterations < 1.5 * full.iterations
    assert not np.allclose(full.history[:30], short.history[:30])


def test_an_inner_solver_preconditions_the_flexible_form():
    matrix, rhs = disc(300), noise(300, 2)
    apply = operator(matrix)
    found = gmres(apply, rhs, precondition=lambda x: gmres_steps(apply, x, 6), flexible=True, tolerance=1e-9)
    assert residuals(matrix, found.x, rhs).max() < 1e-9
    assert found.iterations < gmres(apply, rhs, tolerance=1e-9).iterations / 4


def test_fixed_steps_minimise_over_the_krylov_space():
    matrix, rhs, widths = disc(100), noise(100, 2), []
    space = np.hstack([np.linalg.matrix_power(matrix, power) @ rhs for power in range(4)])
    expected = space @ np.linalg.lstsq(matrix @ space, rhs)[0]
    assert np.allclose(gmres_steps(operator(matrix, widths=widths), rhs, 4), expected)
    assert widths == [2] * 4
    assert gmres_steps(None, rhs[:0], 4).shape == (0, 2)


@pytest.mark.parametrize("solve", [gmres, solve_many])
def test_failures_are_marked(solve):
    matrix, rhs = disc(200), noise(200, 6)
    found = solve(operator(matrix), rhs, max_iterations=3)
    assert (found.converged, found.reason, found.iterations) == (False, "max_iterations", 3)
    assert np.allclose(found.residuals, residuals(matrix, found.x, rhs))

    found = solve(operator(matrix, np.complex64), rhs.astype(np.complex64), tolerance=1e-10)
    assert found.reason == "stagnated" and found.iterations < 150
    assert 1e-8 < found.residuals.max() < 1e-5

    matrix[0] = 0
    found = solve(operator(matrix), rhs, tolerance=1e-6)
    assert not found.converged and found.residuals.max() <= 1
    assert np.allclose(found.residuals, residuals(matrix, found.x, rhs), rtol=0.05)

    assert not solve(np.zeros_like, rhs).converged
    with pytest.raises(NonFiniteError):
        solve(lambda x: x * np.nan, rhs)


@pytest.mark.parametrize(("solve", "count"), [(gmres, 2), (solve_many, 300)])
def test_a_stopped_solve_resumes(solve, count):
    matrix, rhs = disc(1000, 0.6), plane_waves(1000, count, size=4)
    whole = solve(operator(matrix), rhs)
    first = solve(operator(matrix), rhs, monitor=lambda step, worst: step == 7)
    assert (first.reason, first.iterations) == ("stopped", 7)
    assert np.allclose(first.residuals, residuals(matrix, first.x, rhs))
    second = solve(operator(matrix), rhs, guess=first.x)
    assert second.converged and residuals(matrix, second.x, rhs).max() < 1e-3
    assert second.products < whole.products
    assert solve(operator(matrix), rhs, guess=second.x).iterations == 0


@pytest.mark.parametrize(
    "bad",
    [
        {"tolerance": 0},
        {"tolerance": np.nan},
        {"max_iterations": -1},
        {"memory_bytes": 0},
        {"guess": np.ones((3, 1))},
        {"rhs": np.ones(4)},
        {"rhs": np.full((4, 1), np.inf)},
        {"apply": lambda x: x[1:]},
    ],
)
def test_bad_arguments(bad):
    with pytest.raises(InputError):
        gmres(**{"apply": lambda x: x, "rhs": np.ones((4, 1)), **bad})


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.complex64, 1e-4), (np.complex128, 1e-11)])
def test_compression_finds_the_rank_that_the_svd_does(dtype, tolerance):
    block = plane_waves(600, 400, size=30).astype(dtype)
    allowed = tolerance * np.linalg.norm(block, axis=0)
    found = compress(block, allowed)
    lost = np.linalg.norm(block - found.vectors.T @ found.mix, axis=0)
    assert (lost < 1.01 * allowed).all()
    _, values, right = np.linalg.svd(block.astype(complex), full_matrices=False)
    tails = np.sqrt(np.cumsum(abs(values[:, None] * right)[::-1] ** 2, axis=0))
    assert len(found.vectors) <= (tails > allowed).any(axis=1).sum() + 2


@pytest.mark.parametrize("options", [{}, {"memory_bytes": 2e6}, {"product_seconds_per_row": 2e-8}])
def test_a_sweep_costs_its_rank_and_every_column_converges(options):
    matrix, rhs, widths = disc(1200, 0.6), plane_waves(1200, 722).astype(np.complex64), []
    found = solve_many(operator(matrix, np.complex64, widths), rhs, **options)
    true = residuals(matrix, found.x, rhs)
    assert found.converged and true.max() < 1e-3 and np.allclose(found.residuals, true, rtol=0.01)
    assert found.products < 450  # separate solves take 14 each
    assert not any(width % 2 for width in widths)
    assert (max(widths) < 20) == bool(options)


def check_against_one_rank():
    comm = world().raw  # as users pass it
    random = np.random.default_rng(0)
    matrix = np.eye(400) + random.standard_normal((400, 400)) * (0.025 + 0.025j)
    waves = np.exp(8j * np.outer(random.uniform(-1, 1, 400), np.linspace(-1, 1, 90)))
    mine = slice(*[0, 130, 130, 400][comm.rank : comm.rank + 2])

    def apply(x):
        return matrix[mine].astype(x.dtype) @ np.vstack(comm.allgather(x))

    for dtype, error in ((np.complex64, 2e-5), (np.complex128, 1e-9)):
        for solve, rhs in ((gmres, waves[:, ::30]), (solve_many, waves)):
            rhs = rhs.astype(dtype)
            alone, shared = solve(lambda x: matrix @ x, rhs), solve(apply, rhs[mine], comm)
            assert shared.converged and shared.products == alone.products
            assert np.allclose(shared.x, alone.x[mine], atol=error, rtol=0)

    rhs = waves[mine, ::45]
    found = gmres(apply, rhs, comm, memory_bytes=1.5e5, tolerance=1e-10)
    assert np.allclose(found.x, np.linalg.solve(matrix, waves[:, ::45])[mine], atol=1e-8)
    found = gmres(apply, rhs, comm, monitor=lambda step, worst: comm.rank == 2 and step == 4)
    assert (found.reason, found.iterations) == ("stopped", 4)
    with pytest.raises(NonFiniteError):
        gmres(lambda x: x * (np.nan if comm.rank == 2 else 1), rhs, comm)
    with pytest.raises(InputError):
        gmres(apply, rhs * (np.nan if comm.rank == 2 else 1), comm)


def test_ranks_agree_with_one_rank():
    on_ranks(3, check_against_one_rank, timeout=120)
