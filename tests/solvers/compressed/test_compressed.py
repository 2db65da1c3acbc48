"""The compressed direct solver on a user's own matrices, against NumPy's dense product and solve."""

import time
from itertools import count

import numpy as np
import pytest
from support import distance, on_ranks

from wavetree.core.arrays import even_bounds
from wavetree.core.errors import InputError
from wavetree.core.launch import world
from wavetree.solvers import (
    ACASolver,
    FactorsTooLargeError,
    NonFiniteError,
    PointMatrix,
    SingularMatrixError,
    gmres,
    solve_aca,
)
from wavetree.solvers.compressed import factorization, outlook, survey

N = 1500


def ring(n=N):
    """Points on a band around a circle, in random order."""
    turn, height = np.random.default_rng(0).random((2, n))
    return np.column_stack([np.cos(2 * np.pi * turn), np.sin(2 * np.pi * turn), 0.1 * height])


def waves(points, symmetric=True):
    apart = np.linalg.norm(points[:, None] - points, axis=2)
    matrix = np.exp(-8j * apart) / (apart + 0.02) * 3 / len(points) + np.eye(len(points))
    return matrix if symmetric else matrix * (1.5 + points[:, :1]) * np.exp(1j * points[:, 1])


def entries_of(matrix):
    return lambda rows, columns, dtype: matrix[np.ix_(rows, columns)].astype(dtype)


def sources(points, columns=3):
    return np.exp(8j * points[:, :2] @ [np.cos(angles := np.linspace(0, 1, columns)), np.sin(angles)])


def residuals(matrix, x, rhs):
    return np.linalg.norm(rhs - matrix @ x, axis=0) / np.linalg.norm(rhs, axis=0)


@pytest.mark.parametrize("symmetric", [True, False])
@pytest.mark.parametrize("tolerance", [1e-2, 1e-4, 1e-7, 1e-11])
def test_the_tolerance_is_the_true_residual(symmetric, tolerance):
    matrix, rhs = waves(points := ring(), symmetric), sources(points)
    found = solve_aca(entries_of(matrix), points, rhs, symmetric=symmetric, tolerance=tolerance)
    true = residuals(matrix, found.x, rhs)
    assert found.converged and true.max() < tolerance
    assert found.residuals == pytest.approx(true, rel=0.02)
    assert distance(found.x, np.linalg.solve(matrix, rhs)) < 5 * tolerance


def test_few_entries_are_asked_for_and_symmetry_halves_the_factors():
    matrix, asked, stored = waves(points := ring(3000)), [], []

    def entries(rows, columns, dtype):
        asked.append(len(rows) * len(columns) * (dtype == np.complex64))
        return matrix[np.ix_(rows, columns)]

    for symmetric in (False, True):
        asked.clear()
        found = solve_aca(entries, points, rhs := sources(points), symmetric=symmetric, block=300)
        true = residuals(matrix, found.x, rhs)
        assert (0.7 * true < found.residuals).all() and (found.residuals < 1.5 * true).all()
        assert sum(asked) < (0.3 if symmetric else 0.5) * matrix.size
        stored.append(found.stored_bytes - 8 * 300 * 3000)
    assert stored[0] < 0.1 * 8 * matrix.size and stored[1] == pytest.approx(stored[0] / 2, rel=0.15)


def on_grids():
    comm, found = world(), []
    for grid, symmetric, threads in [
        ((1, 2), True, 2),
        ((3, 1), False, 2),
        ((2, 2), False, 1),
        ((2, 3), True, 1),
        (None, True, 1),
    ]:
        group = comm.split(int(outside := comm.rank >= np.prod(grid or 5)))
        if not outside:
            matrix, rhs = waves(points := ring(700), symmetric), sources(points, 40)
            own = slice(*even_bounds(700, group.size)[group.rank : group.rank + 2])
            options = {"symmetric": symmetric, "grid": grid, "block": 60, "threads": threads}
            for tolerance in (1e-3, 1e-9):
                one = solve_aca(entries_of(matrix), points, rhs[own], group, tolerance=tolerance, **options)
                x = np.concatenate(group.allgather(one.x))
                found.append(one.converged and residuals(matrix, x, rhs).max() < tolerance)
        group.free()
    return found


@pytest.mark.long
def test_any_grid_of_ranks_and_threads():
    assert on_ranks(6, on_grids)[0] == [True] * 10


def beside_a_slow_rank():
    """With and without filling ahead: the most blocks that lay ready, the entries asked for, and x."""
    comm, found, matrix = world(), [], waves(points := ring(700), symmetric=False)
    own, ready, asked = slice(*even_bounds(700, comm.size)[comm.rank : comm.rank + 2]), [], []
    compress = factorization.Factorization._compress

    def watched(self, *arguments):
        ready.append(len(self._ahead))
        return compress(self, *arguments)

    def entries(rows, columns, dtype):
        time.sleep(2e-3 * comm.rank)
        asked.append(len(rows) * len(columns))
        return matrix[np.ix_(rows, columns)].astype(dtype)

    factorization.Factorization._compress = watched
    for factorization.AHEAD_BLOCKS in (6, 0):
        x = solve_aca(entries, points, sources(points)[own], comm, grid=(2, 1), block=60).x
        found.append((max(ready), sum(asked), x))
        del ready[:], asked[:]
    return found


def test_a_waiting_rank_fills_a_few_blocks_ahead_and_none_twice():
    (ready, asked, x), (none, usual, same) = on_ranks(2, beside_a_slow_rank)[0]
    assert none == 0 < ready < 6 + factorization.STEP_BLOCKS and asked == usual
    assert distance(x, same) < 1e-6


def with_idle_ranks():
    comm, matrix = world(), waves(points := ring(2))
    own = slice(*even_bounds(2, comm.size)[comm.rank : comm.rank + 2])
    x = solve_aca(entries_of(matrix), points, np.ones((2, 1))[own], comm).x
    return distance(np.concatenate(comm.allgather(x)), np.linalg.solve(matrix, np.ones((2, 1))))


def failing_on_one_rank():
    comm, matrix, said = world(), waves(points := ring(600)), []
    own = slice(*even_bounds(600, comm.size)[comm.rank : comm.rank + 2])
    for grid in ((3, 1), (1, 3)):
        calls = count()

        def entries(rows, columns, dtype, calls=calls):
            return matrix[np.ix_(rows, columns)] * (np.nan if comm.rank == 1 and next(calls) > 12 else 1)

        with pytest.raises(Exception, match="NaN") as raised:
            solve_aca(entries, points, sources(points)[own], comm, grid=grid, block=50)
        said.append(str(raised.value))
    return said


def both_on_three_ranks():
    return with_idle_ranks(), failing_on_one_rank()


def test_idle_ranks_do_no_harm_and_a_failure_on_one_is_raised_on_all():
    for error, said in on_ranks(3, both_on_three_ranks, timeout=100):
        assert error < 1e-6 and len(said) == 2


def test_a_rare_kind_of_unknown_is_not_missed():
    """Only a few unknowns are coupled by the second kernel, which random rows would seldom meet."""
    matrix, rare = waves(points := ring()), np.arange(N) % 100 == 0
    matrix += 0.02 * np.outer(rare, rare) * np.exp(3j * np.linalg.norm(points[:, None] - points, axis=2))
    found = solve_aca(entries_of(matrix), points, rhs := sources(points), kinds=rare, block=250)
    assert found.refinements == 0 and residuals(matrix, found.x, rhs).max() < 1e-3


@pytest.mark.parametrize(("growth", "refined"), [(0.05, True), (1e-5, False)])
def test_factors_that_fall_short_are_refined_or_made_again(growth, refined, monkeypatch):
    monkeypatch.setattr(survey, "GROWTH", growth)
    monkeypatch.setattr(survey, "BLIND_SHARE", 0)
    matrix = waves(points := ring(), False) - 0.7 * np.diag((1.5 + points[:, 0]) * np.exp(1j * points[:, 1]))
    with ACASolver(PointMatrix.of(entries_of(matrix), points), tolerance=1e-4) as solver:
        found = solver.solve(rhs := sources(points))
        assert found.refinements > 0 if refined else solver.work.tightenings > 0
    assert found.converged and residuals(matrix, found.x, rhs).max() < 1e-4


def test_a_tolerance_out_of_reach_is_marked():
    matrix, rhs = waves(points := ring(300)), sources(points)
    found = solve_aca(entries_of(matrix), points, rhs, tolerance=1e-17)
    assert not found.converged and 1e-17 < found.residuals.min() < 1e-13


def test_a_pause_loses_no_work_and_later_solves_reuse_the_factors(monkeypatch):
    monkeypatch.setattr(factorization, "MEETING_SECONDS", 0)
    matrix, pauses = waves(points := ring()), count()

    def pause():
        if next(pauses) == 4:
            raise KeyboardInterrupt

    with ACASolver(PointMatrix.of(entries_of(matrix), points, symmetric=True), pause=pause) as solver:
        with pytest.raises(KeyboardInterrupt):
            solver.solve(rhs := sources(points))
        assert solver.work.factors.done == 5
        first, second = solver.solve(rhs), solver.solve(many := sources(points, 500))
        assert next(pauses) == len(solver.layout.clusters)
    assert residuals(matrix, first.x, rhs).max() < 1e-3 and residuals(matrix, second.x, many).max() < 1e-3
    assert second.seconds["fill"] == second.seconds["factor"] == 0


def test_the_blocks_of_neighbors_alone_make_a_preconditioner():
    matrix, rhs = waves(points := ring()) - 0.95 * np.eye(N), sources(points, 2)
    with ACASolver(PointMatrix.of(entries_of(matrix), points), neighbors=5, tolerance=0.1) as loose:
        helped = gmres(lambda x: matrix @ x, rhs, precondition=loose.apply, tolerance=1e-6)
    plain = gmres(lambda x: matrix @ x, rhs, tolerance=1e-6)
    assert helped.converged and helped.iterations < plain.iterations / 2


def test_noise_is_refused_early_with_its_size_and_the_alternative(monkeypatch):
    monkeypatch.setattr(outlook, "ALWAYS_SOLVED_BYTES", 0)
    matrix, fractions = np.random.default_rng(1).standard_normal((N, N)) + 100 * np.eye(N), []
    with pytest.raises(
        FactorsTooLargeError, match=r"does not compress.* 3\d(\.\d)? MB.* 18 MB; use the dense"
    ):
        solve_aca(
            entries_of(matrix), ring(), np.ones((N, 1)), progress=lambda _, done: fractions.append(done)
        )
    assert max(fractions) == 0


def test_factors_that_outgrow_the_memory_are_refused_early(monkeypatch):
    matrix, rhs = waves(points := ring()), sources(points)
    size = solve_aca(entries_of(matrix), points, rhs).stored_bytes
    monkeypatch.setattr("wavetree.solvers.compressed.solve.job_memory_bytes", lambda comm: 1e6)
    with pytest.raises(FactorsTooLargeError, match="1 MB is free; use more nodes") as raised:
        solve_aca(entries_of(matrix), points, rhs)
    assert float(str(raised.value).split("about ")[1].split()[0]) == pytest.approx(size / 1e6, rel=0.25)


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"points": np.ones((200, 4))}, InputError, "shape"),
        ({"points": np.full((200, 3), np.nan)}, InputError, "NaN"),
        ({"kinds": [0, 1]}, InputError, "kinds"),
        ({"rhs": np.ones((199, 1))}, InputError, "199 rows"),
        ({"symmetric": True}, InputError, "symmetric"),
        ({"grid": (2, 1)}, InputError, "grid"),
        ({"tolerance": 0}, InputError, "tolerance"),
        ({"entries": lambda rows, columns, dtype: np.ones((2, 2))}, InputError, "shape"),
        ({"entries": entries_of(np.full((200, 200), np.inf))}, NonFiniteError, "infinity"),
        ({"entries": entries_of(np.zeros((200, 200)))}, SingularMatrixError, "dense LU"),
    ],
)
def test_bad_input_is_named(change, error, words):
    points = ring(200)
    usual = {"entries": entries_of(waves(points, False)), "points": points, "rhs": np.ones((200, 1))}
    with pytest.raises(error, match=words):
        solve_aca(**usual | change)
