"""Elementary functions and small linear algebra for kernels, on vectors or scalars alike."""

from math import factorial, pi

import numpy as np

from .kernels import inline
from .simd import (
    Lanes,
    binary_exponent,
    is_double,
    magnitude,
    nearest_integer,
    splat,
    swap_halves,
    swap_neighbors,
    swap_pairs,
    vector,
    where_less,
)

# Taylor coefficients. The loops below take as many as the precision needs on the reduced range.
_SINE = np.array([(-1) ** n * pi ** (2 * n + 1) / factorial(2 * n + 1) for n in range(11)])
_COSINE = np.array([(-1) ** n * pi ** (2 * n) / factorial(2 * n) for n in range(11)])
_EXPONENTIAL = np.array([1 / factorial(n) for n in range(13)])
_ARCTANH = np.array([2 / (2 * n + 1) for n in range(8)])
_ARCTAN = np.array([(-1) ** n / (2 * n + 1) for n in range(13)])


@inline
def cos_sin_of_turns(turns: Lanes) -> Lanes:
    """(cos 2πx, sin 2πx), from series for the half angle."""
    x = turns - nearest_integer(turns)
    square = x * x
    terms = 10 if is_double(x) else 5
    sine, cosine = splat(_SINE[terms], x), splat(_COSINE[terms], x)
    if not is_double(x):
        cosine += square * _COSINE[6]
    for n in range(terms - 1, -1, -1):
        sine = sine * square + _SINE[n]
        cosine = cosine * square + _COSINE[n]
    sine *= x
    twice = sine + sine
    return 1.0 - twice * sine, twice * cosine


@inline
def log(x: Lanes) -> Lanes:
    """The natural logarithm of positive doubles, to 1e-13."""
    mantissa, exponent = binary_exponent(x)
    ratio = (mantissa - 2**0.5) / (mantissa + 2**0.5)
    square = ratio * ratio
    series = splat(_ARCTANH[7], x)
    for n in range(6, -1, -1):
        series = series * square + _ARCTANH[n]
    return series * ratio + (exponent + 0.5) * 0.6931471805599453


@inline
def exp(x: Lanes) -> Lanes:
    """e^x for doubles from 0 to 16, to 1e-12: a series for a thirty-second of x, squared five times."""
    small, series = x * (1 / 32), splat(_EXPONENTIAL[12], x)
    for n in range(11, -1, -1):
        series = series * small + _EXPONENTIAL[n]
    for _ in range(5):
        series *= series
    return series


@inline
def exp_minus(x: Lanes) -> Lanes:
    """e^−x for x above −16, with an error of rounding beside the larger of the result and one.

    A series gives e^−y − 1 for a sixty-fourth of x, and m (2 + m) doubles y without losing a small m.
    """
    small, terms = where_less(x, 40.0, x, 40.0) * (-1 / 64), 12 if is_double(x) else 6
    series = splat(_EXPONENTIAL[terms], x)
    for n in range(terms - 1, 0, -1):
        series = series * small + _EXPONENTIAL[n]
    series *= small
    for _ in range(6):
        series *= series + 2.0
    return series + 1.0


@inline
def arctan2(y: Lanes, x: Lanes) -> Lanes:
    """The angle of the point (x, y) in doubles, to 1e-11."""
    across, along = magnitude(y), magnitude(x)
    small, large = where_less(across, along, across, along), where_less(across, along, along, across) + 1e-300
    limit = (2**0.5 - 1) * large
    ratio = where_less(small, limit, small, small - large) / where_less(small, limit, large, small + large)
    square = ratio * ratio
    series = splat(_ARCTAN[12], x)
    for n in range(11, -1, -1):
        series = series * square + _ARCTAN[n]
    angle = series * ratio + where_less(small, limit, 0.0, pi / 4)
    angle = where_less(along, across, pi / 2 - angle, angle)
    angle = where_less(x, 0.0, pi - angle, angle)
    return where_less(y, 0.0, 0.0 - angle, angle)


@inline
def total(x: Lanes) -> Lanes:
    """The sum of the lanes, in every lane."""
    x += swap_halves(x)
    x += swap_pairs(x)
    return x + swap_neighbors(x)


@inline
def times_j(x: Lanes) -> Lanes:
    """Four interleaved complex numbers, each multiplied by j."""
    return swap_neighbors(x) * vector((-1, 1, -1, 1, -1, 1, -1, 1), x)


@inline
def dot(a: Lanes, b: Lanes) -> Lanes:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def cross(a: Lanes, b: Lanes) -> Lanes:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def minus(a: Lanes, b: Lanes) -> Lanes:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inline
def scaled(factor: Lanes, a: Lanes) -> Lanes:
    return factor * a[0], factor * a[1], factor * a[2]


@inline
def plus_scaled(a: Lanes, factor: Lanes, b: Lanes) -> Lanes:
    """a + factor b."""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@inline
def row(array: Lanes, index: int) -> Lanes:
    """A row of an [n, 3] array as a tuple."""
    return array[index, 0], array[index, 1], array[index, 2]
