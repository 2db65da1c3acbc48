"""The fast sorts, against NumPy's own."""

import numpy as np
import pytest

from wavetree.core.arrays import distinct, stable_order


@pytest.mark.parametrize("count", [0, 1, 2, 1023, 1024, 5000])
@pytest.mark.parametrize(("low", "high"), [(0, 7), (-(2**31), 2**31), (2**61, 2**62), (-(2**63), 2**63)])
def test_integers_of_any_size_are_ordered_and_told_apart(count, low, high):
    random = np.random.default_rng(0)
    values = random.choice(random.integers(low, high, 300), count).astype(
        np.int32 if high <= 2**31 else np.int64
    )
    assert np.array_equal(stable_order(values), np.argsort(values, kind="stable"))
    for ours, theirs in zip(distinct(values), np.unique(values, return_inverse=True), strict=True):
        np.testing.assert_array_equal(ours, theirs, strict=True)
