"""Low-rank factors of blocks that are known in full."""

import numpy as np
import pytest

from wavetree.core.low_rank.aca import blocked_aca, truncated_qr

RANDOM = np.random.default_rng(0)
SPANS = np.linalg.norm(RANDOM.random((500, 1, 3)) - RANDOM.random((400, 3)) + (3, 0, 0), axis=2)
SMOOTH = np.exp(-2j * SPANS) / SPANS


def by_aca(block, tolerance, kinds=None):
    """The factors, and the share of the entries that they took."""
    kinds = kinds or [np.zeros(count, int) for count in block.shape]
    approximation, entries, asked = blocked_aca(*kinds, tolerance, seed=1), None, 0
    try:
        while True:
            entries = block[np.ix_(*approximation.send(entries))]
            asked += entries.size
    except StopIteration as end:
        return end.value, asked / block.size


def error(factors, block):
    left, right = factors
    return np.linalg.norm((left.T if right is None else left.T @ right) - block) / np.linalg.norm(block)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4, 1e-6, 1e-9])
def test_the_rank_is_near_the_least_that_meets_the_tolerance(tolerance):
    squares = np.linalg.svd(SMOOTH, compute_uv=False) ** 2
    least = (np.cumsum(squares[::-1]) > tolerance**2 * squares.sum()).sum()
    sampled, share = by_aca(SMOOTH, tolerance)
    assert share < (2 * least + 40) * sum(SMOOTH.shape) / SMOOTH.size
    for factors, block in (
        (sampled, SMOOTH),
        *((truncated_qr(one, tolerance), one) for one in (SMOOTH, SMOOTH.T)),
    ):
        assert error(factors, block) < tolerance and len(factors[0]) <= 1.3 * least + 2


def test_noise_is_kept_in_full_and_zeros_take_nothing():
    noise = RANDOM.standard_normal((90, 240)).view(complex)
    for left, right in (by_aca(noise, 1e-3)[0], truncated_qr(noise, 1e-3)):
        assert right is None and np.array_equal(left.T, noise)
    for left, right in (by_aca(0 * SMOOTH, 1e-3)[0], truncated_qr(0 * SMOOTH, 1e-3)):
        assert left.shape == (0, 500) and right.shape == (0, 400)


@pytest.mark.parametrize(("share", "labelled"), [(0.5, False), (0.03, False), (0.004, True)])
def test_a_part_behind_exact_zeros_is_found(share, labelled):
    kinds = [RANDOM.permutation(count) < share * count for count in SMOOTH.shape]
    block = SMOOTH * (kinds[0][:, None] == kinds[1])
    assert error(by_aca(block, 1e-5, kinds if labelled else None)[0], block) < 1e-5
    if labelled:
        alone = block * kinds[1]
        assert error(by_aca(alone, 1e-5, kinds)[0], alone) < 1e-5
