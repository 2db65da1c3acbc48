"""Checks of the distributed LU that hold on any grid. Run as a program, with grids such as 3x2."""

import sys
from math import ceil, log2

import numpy as np
import pytest
import scipy.linalg

from wavetree.core.comm import Comm
from wavetree.core.errors import InputError
from wavetree.solvers import (
    BlockCyclic,
    NonFiniteError,
    ProcessGrid,
    SingularMatrixError,
    calu,
    gmres,
    solve_dense,
    solve_matrix,
)


def noise(*shape):
    random = np.random.default_rng(shape)
    return random.standard_normal(shape) + 1j * random.standard_normal(shape)


def distributed(array, grid, block, symmetric=False):
    matrix = BlockCyclic(len(array), grid=grid, block=block, dtype=array.dtype)
    return matrix.fill(lambda rows, columns: array[np.ix_(rows, columns)], symmetric)


def whole(matrix):
    array = np.zeros((matrix.n, matrix.n), complex)
    array[np.ix_(matrix.rows, matrix.columns)] = matrix.local
    return matrix.comm.sum(array)


def backward_error(array, x, rhs):
    array = array.astype(complex)
    return np.linalg.norm(rhs - array @ x) / (np.linalg.norm(array) * np.linalg.norm(x))


def check_against_lapack(array, grid, block, fan_in):
    n = len(array)
    factors = calu(distributed(array, grid, block), fan_in=fan_in)
    packed, rhs = whole(factors.matrix), noise(n, 3).astype(array.dtype)
    error = np.linalg.norm(array[factors.order] - (np.tril(packed, -1) + np.eye(n)) @ np.triu(packed))
    order, lower, upper = scipy.linalg.lu(array, p_indices=True)
    floor = np.finfo(array.dtype).eps / 4  # LAPACK is exact on the tiniest matrices
    lapack = np.linalg.norm(array - lower[order].astype(complex) @ upper)
    assert error <= 10 * max(lapack, floor * np.linalg.norm(array)), (grid.shape, n, block, fan_in)
    for adjoint in (False, True):
        x = np.vstack(grid.comm.allgather(factors.solve(rhs[factors.matrix.vector_rows], adjoint)))
        expected = scipy.linalg.lu_solve(scipy.linalg.lu_factor(array), rhs, trans=2 * adjoint)
        solved = array.conj().T if adjoint else array
        assert backward_error(solved, x, rhs) <= 10 * max(backward_error(solved, expected, rhs), floor)
    return factors


def check_accuracy(grid, moments):
    grades = np.geomspace(1, 1e-8, 131)
    graded = np.random.default_rng(0).permutation(grades)[:, None] * noise(131, 131) * grades
    for turn, (fan_in, block) in enumerate(((2, 11), (4, 16), (8, 23))):
        for kind, array in enumerate((noise(150, 150), graded, moments)):
            dtype = (np.complex128, np.complex64)[(turn + kind) % 2]
            check_against_lapack(array.astype(dtype), grid, block, fan_in)
    # Tiny matrices leave ranks empty; a reversal has singular local panels; the last uses the 3M product.
    for array, block in (
        (noise(1, 1), 4),
        (noise(7, 7), 1),
        (noise(9, 9), 50),
        (np.eye(30)[::-1] + 0j, 4),
        (noise(620, 620), 100),
    ):
        ratio = check_against_lapack(array, grid, block, 2).condition() / np.linalg.cond(array, 1).real
        assert 1 / 3 < ratio < 1 + 1e-9


def check_fill_and_product(grid):
    n, comm = 1100, grid.comm
    array, x = noise(n, n), noise(n, 3)
    array += array.T
    for block in (7, 96):
        asked = np.zeros((n, n), np.int8)

        def entries(rows, columns, asked=asked):
            asked[np.ix_(rows, columns)] += 1
            return array[np.ix_(rows, columns)]

        matrix = BlockCyclic(n, grid=grid, block=block).fill(entries, symmetric=True)
        assert matrix.local.flags.f_contiguous
        assert np.array_equal(matrix.local, array[np.ix_(matrix.rows, matrix.columns)])
        total = comm.sum(asked)
        assert total.max() == 1 and np.triu(total + total.T, 300).max() == 1
        if block == 7:
            assert asked.sum() < 1.1 * total.sum() / comm.size
        mine = matrix.vector_rows
        assert np.allclose(matrix.apply(x[mine]), array[mine] @ x)
        for symmetric in (False, True):
            assert np.allclose(matrix.product(entries, x[mine], symmetric), array[mine] @ x)
    array = np.eye(50) + noise(50, 50) / 40
    matrix = distributed(array, grid, 6)
    found = gmres(matrix.apply, x[matrix.vector_rows], comm, tolerance=1e-10)
    assert np.allclose(found.x, np.linalg.solve(array, x[:50])[matrix.vector_rows])


def check_messages(grid):
    """Point-to-point sends and receives, and broadcasts, of the busiest rank for each panel."""
    receive, received = Comm.irecv, []
    Comm.irecv = lambda *arguments: received.append(1) or receive(*arguments)
    panels, levels = 10, ceil(log2(grid.shape[0]))
    for block in (2, 40):
        matrix = distributed(noise(panels * block, panels * block), grid, block)
        counts = []

        def count(_=None, counts=counts):
            counts.append(grid.down.messages + grid.across.messages + grid.comm.messages + len(received))

        calu(matrix, progress=count)
        # A tournament, and four row interchanges (panel, look-ahead, right, left) up and down a tree.
        assert np.diff(counts).max() <= 9 * levels + 4
    Comm.irecv = receive


def check_driver(grid):
    comm, array, rhs = grid.comm, noise(60, 60), noise(60, 2)
    options = {"grid": grid.shape, "block": 7}
    found = solve_matrix(array, rhs, comm, tolerance=1e-12, **options)
    assert found.converged and found.precision == "single" and found.refinements > 0
    assert np.allclose(found.x, np.linalg.solve(array, rhs), atol=1e-10)
    array[:, 33] = 0
    with pytest.raises(SingularMatrixError, match="column 33"):
        solve_matrix(array, rhs, comm, **options)
    array[50, 41] = np.nan
    with pytest.raises(NonFiniteError, match="column 41"):
        solve_matrix(array, rhs, comm, **options)
    with pytest.raises(InputError, match="needs 77 ranks"):
        solve_matrix(array, rhs, comm, grid=(7, 11))

    def failing(rows, columns, dtype):
        return np.ones((len(rows), len(columns))) * (1 / (59 not in rows or 59 not in columns))

    with pytest.raises(ZeroDivisionError):
        solve_dense(failing, 60, rhs[distributed(array, grid, 7).vector_rows], comm, **options)


if __name__ == "__main__":
    from mpi4py import MPI

    for name in sys.argv[2:]:
        grid = ProcessGrid(MPI.COMM_WORLD, [int(part) for part in name.split("x")])
        check_accuracy(grid, np.load(sys.argv[1]))
        check_fill_and_product(grid)
        check_messages(grid)
        check_driver(grid)
        grid.free()
