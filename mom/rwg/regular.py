"""One test triangle against eight source triangles at once, by a product of two Gauss rules."""

from math import pi

from ...core.arrays import Array
from ...core.kernels import inline
from ...core.simd import LANES, Lanes, is_complex, is_double, load, load_one, splat, sqrt, store
from ...core.simd_math import cos_sin_of_turns, dot, exp_minus, minus, plus_scaled
from .moments import (
    add_crossed,
    add_gradient,
    add_potential,
    crossed_entries,
    electric_entry,
    magnetic_entry,
    no_crossed,
    no_gradient,
    no_potential,
)

# A triangle's record is a list of 3-vectors: its centroid, its normal, then its corners and its
# quadrature points, both measured from the centroid. Eight source records are interleaved by lane.
CENTER, NORMAL, CORNERS, POINTS = 0, 1, 2, 5
# For each pair of points the scratch holds their distance, its inverse, and the damped cosine and sine.
SCRATCH_FIELDS, _INVERSE, _COSINE, _SINE = 4, LANES, 2 * LANES, 3 * LANES


@inline
def _source(sources: Array, base: int, field: int) -> Lanes:
    at = base + 3 * LANES * field
    return load(sources, at), load(sources, at + LANES), load(sources, at + 2 * LANES)


@inline
def _test(test: Array, field: int) -> Lanes:
    return load_one(test, 3 * field), load_one(test, 3 * field + 1), load_one(test, 3 * field + 2)


@inline
def centers_apart(test: Array, sources: Array, batch: int) -> Lanes:
    return minus(_test(test, CENTER), _source(sources, batch * sources[0].size, CENTER))


@inline
def regular_batch(
    test: Array,
    sources: Array,
    batch: int,
    weights: Array,
    points: tuple[int, int],
    scratch: Array,
    medium: tuple[complex, complex],
    subtracted: complex,
    close: Lanes,
    any_close: bool,
    magnetic: bool,
    out: Array,
) -> None:
    """out[kind, part, i, j, source]: the real and imaginary parts of L / jk and −n × K, and for a complex
    wavenumber also of n × L / jk and K, with the kernel exp(−jkR)/R. In the lanes where `close` is one,
    1/R − `subtracted` R is left out. The rule has the `points` of the records from the first to the second.
    """
    base, (wavenumber, charge) = batch * sources[0].size, medium
    zero = splat(0.0, sources)
    k, turns, half_square = zero + wavenumber.real, zero + wavenumber.real / (2 * pi), zero + subtracted.real
    general = is_complex(wavenumber)
    crossed_real, crossed_imag = no_crossed(zero), no_crossed(zero)
    apart, normal = centers_apart(test, sources, batch), _test(test, NORMAL)
    # Points of close triangles may coincide. What is left of the kernel there is flat, and a floor on
    # R keeps the rounding of the subtraction small.
    corner = _test(test, CORNERS)
    floor = close * dot(corner, corner) * (1e-9 if is_double(zero) else 1e-4)
    potential_real, potential_imag = no_potential(zero), no_potential(zero)
    gradient_real, gradient_imag = no_gradient(zero), no_gradient(zero)
    # Each pass is short, so that the processor can work on many pairs of points at once.
    end = 0
    for p in range(points[0], points[1]):
        u = _test(test, POINTS + p)
        r = (u[0] + apart[0], u[1] + apart[1], u[2] + apart[2])
        for q in range(points[0], points[1]):
            span = minus(r, _source(sources, base, POINTS + q))
            store(scratch, end, sqrt(dot(span, span) + floor))
            end += SCRATCH_FIELDS * LANES
    for at in range(0, end, SCRATCH_FIELDS * LANES):
        distance = load(scratch, at)
        cosine, sine = cos_sin_of_turns(turns * distance)
        store(scratch, at + _INVERSE, 1.0 / distance)
        store(scratch, at + _COSINE, cosine)
        store(scratch, at + _SINE, sine)
    for at in range(0, end if general and wavenumber.imag != 0 else 0, SCRATCH_FIELDS * LANES):
        decay = exp_minus(load(scratch, at) * -wavenumber.imag)
        store(scratch, at + _COSINE, load(scratch, at + _COSINE) * decay)
        store(scratch, at + _SINE, load(scratch, at + _SINE) * decay)
    at = 0
    for p in range(points[0], points[1]):
        u = _test(test, POINTS + p)
        r = (u[0] + apart[0], u[1] + apart[1], u[2] + apart[2])
        mean_real, mean_imag = zero, zero
        first_real, first_imag = (zero, zero, zero), (zero, zero, zero)
        slope_real, slope_imag = (zero, zero, zero), (zero, zero, zero)
        for q in range(points[0], points[1]):
            v = _source(sources, base, POINTS + q)
            span, distance, inverse = minus(r, v), load(scratch, at), load(scratch, at + _INVERSE)
            cosine, sine = load(scratch, at + _COSINE), load(scratch, at + _SINE)
            square, damping = distance * distance, distance * -wavenumber.imag
            at += SCRATCH_FIELDS * LANES
            weight = load_one(weights, q) * inverse
            real, imag = cosine, zero - sine
            if any_close:
                real -= close * (1.0 - half_square * square)
                if general:
                    imag += close * subtracted.imag * square
            real, imag = real * weight, imag * weight
            mean_real, mean_imag = mean_real + real, mean_imag + imag
            first_real, first_imag = plus_scaled(first_real, real, v), plus_scaled(first_imag, imag, v)
            if general or magnetic:
                phase = k * distance
                real, imag = zero - cosine - phase * sine, sine - phase * cosine
                if general:
                    real, imag = real - damping * cosine, imag + damping * sine
                if any_close:
                    real += close * (1.0 + half_square * square)
                    if general:
                        imag += close * subtracted.imag * square
                weight *= inverse * inverse
                slope_real = plus_scaled(slope_real, real * weight, span)
                slope_imag = plus_scaled(slope_imag, imag * weight, span)
        weight = load_one(weights, p)
        potential_real = add_potential(potential_real, weight, u, mean_real, first_real)
        potential_imag = add_potential(potential_imag, weight, u, mean_imag, first_imag)
        if general:
            crossed_real = add_crossed(crossed_real, weight, u, normal, first_real, slope_real)
            crossed_imag = add_crossed(crossed_imag, weight, u, normal, first_imag, slope_imag)
        if general or magnetic:
            gradient_real = add_gradient(gradient_real, weight, u, normal, slope_real)
            gradient_imag = add_gradient(gradient_imag, weight, u, normal, slope_imag)

    width = out.shape[4]
    for i in range(3):
        a = _test(test, CORNERS + i)
        for j in range(3):
            b = _source(sources, base, CORNERS + j)
            at = (3 * i + j) * width + batch * LANES
            real = electric_entry(potential_real, a, b, charge.real)
            imag = electric_entry(potential_imag, a, b, charge.real)
            if general:
                real, imag = real + charge.imag * potential_imag[0], imag - charge.imag * potential_real[0]
                d = minus(apart, b)
                x = crossed_entries(potential_real, gradient_real, crossed_real, a, b, d, normal)
                y = crossed_entries(potential_imag, gradient_imag, crossed_imag, a, b, d, normal)
                store(out, at + 36 * width, x[0] + charge.real * x[1] - charge.imag * y[1])
                store(out, at + 45 * width, y[0] + charge.real * y[1] + charge.imag * x[1])
                store(out, at + 54 * width, x[2])
                store(out, at + 63 * width, y[2])
            store(out, at, real)
            store(out, at + 9 * width, imag)
            if magnetic:
                store(out, at + 18 * width, magnetic_entry(gradient_real, a, minus(apart, b), normal))
                store(out, at + 27 * width, magnetic_entry(gradient_imag, a, minus(apart, b), normal))
