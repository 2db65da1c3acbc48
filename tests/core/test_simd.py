"""The vector type and the elementary functions on it, against NumPy."""

import numpy as np
import pytest

from wavetree.core import simd, simd_math
from wavetree.core.kernels import kernel
from wavetree.core.simd import LANES, load, store

PRECISIONS = [np.float32, np.float64]


@kernel
def lanewise(x, y, out):
    for at in range(0, len(x), LANES):
        a, b = load(x, at), load(y, at)
        cosine, sine = simd_math.cos_sin_of_turns(a)
        results = (
            cosine,
            sine,
            (a + 2) * b - 0.5 / b,
            simd.sqrt(simd.magnitude(a)),
            simd.nearest_integer(a),
            simd.where_less(a, b, 1.0, a),
            simd.swap_neighbors(a),
            simd.swap_pairs(a),
            simd.swap_halves(a),
            simd_math.total(a),
            simd_math.times_j(a),
            simd.load_one(x, at + 3),
            simd.load_pair(x, at + 1),
            simd.load_half(x, at + 2),
            simd.splat(simd.lane(a, 5), x),
            simd.vector((0, 1, 2, 3, 4, 5, 6, 7), x),
        )
        for n in range(len(results)):
            store(out, n * len(x) + at, results[n])


@kernel
def in_doubles(x, y, logarithm, angle):
    for at in range(0, len(x), LANES):
        store(logarithm, at, simd_math.log(simd.magnitude(load(x, at))))
        store(angle, at, simd_math.arctan2(load(y, at), load(x, at)))


@pytest.mark.parametrize("dtype", PRECISIONS)
def test_lanewise_operations(dtype):
    random = np.random.default_rng(0)
    x = np.r_[np.arange(-16, 16) / 8, random.uniform(-1, 1, 4000) * 10 ** random.uniform(-3, 4, 4000)]
    x, y = x.astype(dtype), random.uniform(1, 2, len(x)).astype(dtype)
    out, eps = np.empty((16, len(x)), dtype), float(np.finfo(dtype).eps)
    lanewise(x, y, out)
    a, b, lanes = x.astype(float).reshape(-1, LANES), y.astype(float).reshape(-1, LANES), np.arange(LANES)
    cosine, sine, arithmetic, root, *exact = out.reshape(16, -1, LANES)
    summed = exact.pop(5)

    assert abs(cosine + 1j * sine - np.exp(2j * np.pi * (a - np.rint(a)))).max() < 10 * eps
    assert arithmetic == pytest.approx((a + 2) * b - 0.5 / b, rel=4 * eps, abs=4 * eps)
    assert root == pytest.approx(np.sqrt(abs(a)), rel=eps)
    assert (abs(summed - a.sum(axis=1)[:, None]) <= 4 * eps * abs(a).sum(axis=1)[:, None]).all()
    expected = [
        np.rint(a),
        np.where(a < b, 1, a),
        *(a[:, lanes ^ bit] for bit in (1, 2, 4)),
        (1j * a.view(complex)).view(float),
        a[:, [3] * 8],
        a[:, [1, 2] * 4],
        a[:, [2, 3, 4, 5] * 2],
        a[:, [5] * 8],
        lanes + 0 * a,
    ]
    for got, wanted in zip(exact, expected, strict=True):
        assert np.array_equal(got, wanted)


def test_logarithm_and_angle():
    random = np.random.default_rng(1)
    turn = np.r_[np.arange(-7, 9) * np.pi / 8, random.uniform(-np.pi, np.pi, 8000)]
    radius = 10 ** random.uniform(-30, 30, len(turn))
    x, y = radius * np.cos(turn), radius * np.sin(turn)
    logarithm, angle = np.empty_like(x), np.empty_like(x)
    in_doubles(x, y, logarithm, angle)
    assert abs(logarithm - np.log(abs(x))).max() < 1e-13
    assert abs(angle - np.arctan2(y, x)).max() < 1e-11


def test_the_angle_on_the_axes_and_at_the_origin():
    x, y = np.array([[1.0, 0, -1, 0, 0, 1, -1, -1], [0, 1, 0, -1, 0, 1, 1, -1]])
    angle = np.empty(LANES)
    in_doubles(x, y, np.empty(LANES), angle)
    assert angle == pytest.approx(np.arctan2(y, x), abs=1e-11)
