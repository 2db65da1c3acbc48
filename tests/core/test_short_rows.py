import numpy as np

from wavetree.core.arrays import offsets
from wavetree.core.block_rows import BlockRows, Blocks
from wavetree.core.comm import Comm
from wavetree.core.halo import Halo
from wavetree.core.short_rows import ROUNDING, ShortRows, shortened


def matrix(widths, dtype=np.complex64):
    """Rows of very different sizes, in blocks of three, and the same as a dense array."""
    random, count = np.random.default_rng(0), 3 * len(widths)
    columns = [random.permutation(count)[:width] for width in widths]
    blocks = Blocks.stacked(3 * np.arange(len(widths) + 1), offsets(widths), np.concatenate(columns))
    values, dense = blocks.zeros(dtype), np.zeros((count, count), complex)
    for block, listed in enumerate(columns):
        own = random.standard_normal((3, 2 * len(listed))).view(complex) * [[1e-9], [1], [1e9]]
        dense[3 * block : 3 * block + 3, listed] = own
        values[slice(*blocks.value_start[block : block + 2])] = own.ravel()
    return BlockRows(blocks, values, Halo(Comm(), np.array([0, count]), np.empty(0, np.int64), 0), 2), dense


def test_each_row_keeps_its_digits_in_half_the_memory():
    *holder, dense = matrix([57, 1, 16, 17, 3, 40, 33, 60, 2, 48] * 2)
    size, short = holder[0].values.nbytes, shortened(holder)
    assert isinstance(short, ShortRows) and short.short.base.nbytes + short.scales.nbytes < 0.65 * size
    x = np.random.default_rng(1).standard_normal((len(dense), 6)).view(complex)
    assert (np.abs(short.apply(x) - dense @ x).max(axis=1) < ROUNDING * np.linalg.norm(dense, axis=1)).all()


def test_a_nan_stays_one():
    *holder, dense = matrix([8, 9, 9])
    holder[0].values[3] = np.nan
    assert np.isnan(shortened(holder).apply(np.ones((len(dense), 1)))[:, 0]).tolist() == [True] + [False] * 8


def test_what_cannot_shrink_is_left_whole():
    for widths, dtype in (([1, 5], np.complex64), ([5, 5], np.complex128)):
        *holder, dense = matrix(widths, dtype)
        same = shortened(holder)
        assert type(same) is BlockRows and np.allclose(same.apply(np.eye(6)), dense, rtol=1e-6, atol=0)
