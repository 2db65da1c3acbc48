"""Approximate inverses of a random near matrix on a line of points, against NumPy's least squares."""

from itertools import pairwise

import numpy as np
import pytest
from support import distance, on_ranks

from wavetree.core.arrays import offsets
from wavetree.core.block_rows import BlockRows, Blocks
from wavetree.core.halo import Halo, foreign, local_numbers
from wavetree.core.launch import world
from wavetree.solvers import block_preconditioner, inner_solve, neighbor_preconditioner

START = offsets([5, 9, 4, 12, 7, 6, 10, 8])
SIZE, BLOCK = START[-1], np.repeat(np.arange(8), np.diff(START))
PATTERN = abs(BLOCK[:, None] - BLOCK) <= 1


def own_blocks(comm):
    """The bounds of the ranks' blocks, and of this rank's rows."""
    owned = np.array({1: [0, 8], 3: [0, 3, 3, 8]}[comm.size])
    return owned, *START[owned[comm.rank : comm.rank + 2]]


def distributed(matrix, threads=1):
    comm = world()
    owned, first, last = own_blocks(comm)
    row_start = START[owned[comm.rank] : owned[comm.rank + 1] + 1]
    lists = [np.flatnonzero(PATTERN[row]) for row in row_start[:-1]]
    columns = np.concatenate([np.empty(0, int), *lists])
    ghosts = foreign(columns, first, last)
    blocks = Blocks.stacked(
        row_start - first, offsets([len(one) for one in lists]), local_numbers(columns, first, last, ghosts)
    )
    values = blocks.zeros(matrix.dtype)
    values[: blocks.value_start[-1]] = matrix[first:last][PATTERN[first:last]]
    return BlockRows(blocks, values, Halo(comm, START[owned], ghosts, 1), threads)


def in_full(rows):
    comm = world()
    _, first, last = own_blocks(comm)
    return np.vstack(comm.allgather(rows.apply(np.eye(SIZE, dtype=complex)[first:last])))


def neighbor(matrix, threads=1):
    near, (_, first, last) = distributed(matrix, threads), own_blocks(world())
    centers = np.outer(np.r_[first:last, near.halo.ghosts], [1.0, 0, 0])
    return in_full(neighbor_preconditioner(near, centers, np.full(len(centers), 3.0)))


def least_squares(matrix):
    expected, diagonal = np.zeros_like(matrix), abs(matrix.diagonal())
    weights = np.where(diagonal > 0, diagonal, 1) ** -0.5
    for low, high in pairwise(START):
        members, columns = slice(max(low - 3, 0), high + 3), slice(max(low - 4, 0), high + 4)
        scaled = weights[members, None] * matrix[members, columns] * weights[columns]
        wanted = np.diag(weights)[low:high, columns]
        expected[low:high, members] = wanted @ np.linalg.pinv(scaled) * weights[members]
    return expected


def check_against_numpy():
    comm, random = world(), np.random.default_rng(0)
    _, first, last = own_blocks(comm)
    decay = 0.7 ** abs(np.arange(SIZE)[:, None] - np.arange(SIZE))
    matrix = PATTERN * (2 * np.eye(SIZE) + 0.3 * decay * (random.standard_normal((SIZE, SIZE, 2)) @ [1, 1j]))

    assert np.array_equal(in_full(distributed(matrix)), matrix)
    inverse = in_full(block_preconditioner(distributed(matrix)))
    assert np.allclose(inverse, np.linalg.inv(matrix * (BLOCK[:, None] == BLOCK)))
    assert np.allclose(neighbor(matrix), least_squares(matrix))
    misses = [np.linalg.norm(one @ matrix - np.eye(SIZE)) for one in (neighbor(matrix), inverse)]
    assert misses[0] < misses[1] / 3

    assert np.array_equal(neighbor(matrix, threads=3), neighbor(matrix))

    # Unknowns in other units change nothing but the units of the inverse, in single precision too.
    units = 10.0 ** random.uniform(-12, 3, SIZE)
    rescaled = neighbor((units[:, None] * matrix * units).astype(np.complex64))
    assert np.allclose(units[:, None] * rescaled * units, neighbor(matrix), atol=1e-5)

    # Two rows nearly alike are too much for the normal equations, and a row of zeros for any inverse.
    close, singular = matrix.copy(), matrix.copy()
    close[20], singular[20] = close[21] + 1e-8 * close[20], 0
    assert distance(neighbor(close), least_squares(close)) < 1e-5
    close[20] = close[21] + 1e-4 * matrix[20]
    single, exact = neighbor(close.astype(np.complex64)), least_squares(close)
    assert distance(single, exact) < 1e-2
    assert np.allclose(neighbor(singular), least_squares(singular))
    assert np.isfinite(in_full(block_preconditioner(distributed(singular)))).all()

    own, x, before = matrix[first:last, first:last], matrix[first:last, first : first + 2] + 1, comm.messages
    solved = inner_solve(lambda v: own @ v, lambda v: inverse[first:last, first:last] @ v)(x)
    assert comm.messages == before and np.linalg.norm(own @ solved - x) <= 0.1 * np.linalg.norm(x)


@pytest.mark.parametrize("ranks", [1, 3])
def test_against_numpy(ranks):
    on_ranks(ranks, check_against_numpy)
