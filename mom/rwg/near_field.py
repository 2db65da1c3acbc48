"""The electric and magnetic field of RWG currents at any points, however close to the surface."""

from math import pi

import numpy as np

from ...core.arrays import Array
from ...core.kernels import inline, kernel
from ...core.simd import LANES, Lanes, lane, load, splat, sqrt, store, where_less
from ...core.simd_math import cos_sin_of_turns, cross, dot, exp_minus, minus, plus_scaled, scaled, total
from .singular import centered
from .static_integrals import frame, side_frame, singular_means

# Within this many radii of a triangle's centroid, the singular part of the kernel is integrated exactly.
CLOSE_RADII = 5.0


@inline
def _add(out: Array, base: int, factor: complex, real: Lanes, imag: Lanes) -> None:
    """out[axis, part, lane] += factor (real + j imag), from the float `base` on."""
    for axis in range(3):
        at = base + 2 * LANES * axis
        store(out, at, load(out, at) + factor.real * real[axis] - factor.imag * imag[axis])
        store(out, at + LANES, load(out, at + LANES) + factor.real * imag[axis] + factor.imag * real[axis])


@kernel
def scattered_fields(
    vertices: Array,
    triangles: Array,
    outflow: Array,
    k: complex,
    rule: Array,
    points: Array,
    out: Array,
    first: int,
    last: int,
) -> None:
    """out[batch, column, E or ηH, axis, part, lane] at points [batch, axis, lane], for batches first to last:

        E = −jk ∫ J G − (j/k) ∫ (∇′ · J) ∇G,    ηH = ∫ ∇G × J

    `outflow` [sides, columns] is the current ηI that leaves each triangle through each side.
    """
    zero, half_square, charge = splat(0.0, points), (k * k).real / 2, 2 / (k * k)
    for triangle in range(len(triangles)):
        center, b = centered(vertices, triangles, triangle)
        normal, area = frame(b)
        sides = (
            side_frame(b[0], b[1], normal),
            side_frame(b[1], b[2], normal),
            side_frame(b[2], b[0], normal),
        )
        radius_square = max(dot(b[0], b[0]), dot(b[1], b[1]), dot(b[2], b[2]))
        for batch in range(first, last):
            at = 3 * LANES * batch
            r = minus((load(points, at), load(points, at + LANES), load(points, at + 2 * LANES)), center)
            close = where_less(dot(r, r), CLOSE_RADII**2 * radius_square, 1.0, 0.0)
            mean, moment, slope = zero, (zero, zero, zero), (zero, zero, zero)
            mean_imag, moment_imag, slope_imag = mean, moment, slope
            if lane(total(close), 0) > 0:
                mean, moment, slope = singular_means(r, b, normal, area, sides, half_square)
                mean, moment, slope = close * mean, scaled(close, moment), scaled(close, slope)
            for q in range(len(rule)):
                v = plus_scaled(plus_scaled(scaled(rule[q, 0], b[0]), rule[q, 1], b[1]), rule[q, 2], b[2])
                span = minus(r, v)
                square = dot(span, span) + close * (1e-9 * radius_square)
                distance = sqrt(square)
                cosine, sine = cos_sin_of_turns(distance * (k.real / (2 * pi)))
                damping, phase = distance * -k.imag, distance * k.real
                decay = exp_minus(damping)
                cosine, sine = cosine * decay, sine * decay
                weight, bend = rule[q, 3] / distance, half_square * square
                real, imag = weight * (cosine - close * (1.0 - bend)), zero - weight * sine
                mean, mean_imag = mean + real, mean_imag + imag
                moment, moment_imag = plus_scaled(moment, real, v), plus_scaled(moment_imag, imag, v)
                weight /= square
                slope = plus_scaled(
                    slope, weight * (close * (1.0 + bend) - (1.0 + damping) * cosine - phase * sine), span
                )
                slope_imag = plus_scaled(slope_imag, weight * ((1.0 + damping) * sine - phase * cosine), span)
            for side in range(3):
                field = plus_scaled(plus_scaled(moment, zero - mean, b[side]), charge.real, slope)
                field = plus_scaled(field, -charge.imag, slope_imag)
                field_imag = plus_scaled(
                    plus_scaled(moment_imag, zero - mean_imag, b[side]), charge.imag, slope
                )
                field_imag = plus_scaled(field_imag, charge.real, slope_imag)
                curl, curl_imag = cross(slope, minus(r, b[side])), cross(slope_imag, minus(r, b[side]))
                for column in range(outflow.shape[1]):
                    base, flow = (
                        12 * LANES * (batch * outflow.shape[1] + column),
                        outflow[3 * triangle + side, column],
                    )
                    _add(out, base, -1j * k * flow / (8 * pi), field, field_imag)
                    _add(out, base + 6 * LANES, flow / (8 * pi), curl, curl_imag)


def in_batches(points: Array) -> Array:
    """Points [n, 3] as [batch, axis, lane], with the last one repeated to fill the last batch."""
    padded = np.pad(np.asarray(points, float), ((0, -len(points) % LANES), (0, 0)), mode="edge")
    return np.ascontiguousarray(padded.reshape(-1, LANES, 3).transpose(0, 2, 1))
