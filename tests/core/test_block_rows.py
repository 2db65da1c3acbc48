import numpy as np
import pytest

from wavetree.core.arrays import offsets
from wavetree.core.block_rows import BlockRows, Blocks
from wavetree.core.comm import Comm
from wavetree.core.halo import Halo

ROWS, WIDTHS = [3, 1, 7, 2, 11, 5], [5, 29, 0, 1, 16, 7]
SIZE = sum(ROWS)


def random_matrix(dtype, threads=1):
    """Ragged blocks, and the same matrix in full."""
    random, row_start = np.random.default_rng(0), offsets(ROWS)
    columns = [random.permutation(SIZE)[:width] for width in WIDTHS]
    blocks = Blocks.stacked(row_start, offsets(WIDTHS), np.concatenate(columns))
    values, dense = blocks.zeros(dtype), np.zeros((SIZE, SIZE), complex)
    for block, listed in enumerate(columns):
        entries = random.standard_normal((ROWS[block], len(listed), 2)) @ [1, 1j]
        dense[row_start[block] : row_start[block + 1], listed] = entries
        values[blocks.value_start[block] : blocks.value_start[block + 1]] = entries.ravel()
    return BlockRows(blocks, values, Halo(Comm(), np.array([0, SIZE]), np.empty(0, int), 0), threads), dense


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
@pytest.mark.parametrize("threads", [1, 2])
def test_the_product_with_any_number_of_vectors(dtype, threads):
    matrix, dense = random_matrix(dtype, threads)
    for width in range(1, 6):
        x = np.asfortranarray(np.random.default_rng(width).standard_normal((SIZE, width, 2)) @ [1, 1j])
        y = matrix.apply(x)
        assert y.dtype == dtype and abs(y - dense @ x).max() < 100 * np.finfo(dtype).eps


def test_a_local_part_keeps_only_its_diagonal_blocks():
    matrix, dense = random_matrix(np.complex128)
    part, identity = np.repeat([0, 0, 1, 1, 2, 0], ROWS), np.eye(SIZE, dtype=complex)
    assert np.array_equal(matrix.within(part).apply(identity), dense * (part[:, None] == part))
    assert np.array_equal(matrix.apply(identity), dense)
