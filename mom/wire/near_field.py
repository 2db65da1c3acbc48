"""The electric and magnetic field of the currents on wires, at any points."""

import numpy as np

from ...core.arrays import Array
from ...core.kernels import inline, kernel
from ...core.simd import LANES, Lanes, load, splat, sqrt, store, where_less
from ...core.simd_math import cross, minus
from .green import LEVER, MOMENTS, PLAIN, SLOPE, cone, integrate_segment, nearest_in_lanes, times

TOLERANCE = 1e-6


@inline
def _summed(moments: Array, part: int, series: Array, order: int) -> Lanes:
    real = imag = splat(0.0, moments)
    for n in range(order + 1):
        at = part + 2 * LANES * n
        term = times(series[n], (load(moments, at), load(moments, at + LANES)))
        real, imag = real + term[0], imag + term[1]
    return real, imag


@kernel
def wire_fields(
    cones: Array,
    orders: Array,
    series: Array,
    k: complex,
    gauss: Array,
    points: Array,
    out: Array,
    first: int,
    last: int,
) -> None:
    """Add E = −jk ∫ J G − (j/k) ∫ (∇′ · J) ∇G and ηH = ∫ ∇G × J at batches first to last of `points`
    [batches, 3, LANES] to out [batches, columns, 6, real or imaginary, LANES].

    `series` [segments, columns, 2, degrees] has the Legendre series of each current and of its derivative.
    Outside a tube its field is that of the filament on its axis; inside, the filament is blurred.
    """
    moments = np.empty(MOMENTS)
    for batch in range(first, last):
        at = 3 * LANES * batch
        point = (load(points, at), load(points, at + LANES), load(points, at + 2 * LANES))
        for segment in range(len(cones)):
            start, axis, first_radius, rise = cone(cones, segment)
            arm, order = minus(point, start), orders[segment]
            foot, square = nearest_in_lanes(arm, axis)
            radius = first_radius + rise * foot + 1e-6 * abs(rise)
            blur = sqrt(where_less(square, radius * radius, radius * radius - square, 0.0))
            integrate_segment((start, axis, 0.0, 0.0), order, point, blur, k, TOLERANCE, True, gauss, moments)
            around = cross(arm, axis)
            for column in range(series.shape[1]):
                current, charge = series[segment, column, 0], series[segment, column, 1]
                potential = times(-1j * k, _summed(moments, PLAIN, current, order))
                curl = _summed(moments, SLOPE, current, order)
                outward = times(-1j / k, _summed(moments, SLOPE, charge, order))
                lever = times(-1j / k, _summed(moments, LEVER, charge, order))
                for x in range(3):
                    for part in range(2):
                        at = (((batch * series.shape[1] + column) * 6 + x) * 2 + part) * LANES
                        electric = (potential[part] - lever[part]) * axis[x] + outward[part] * arm[x]
                        store(out, at, load(out, at) + electric)
                        store(out, at + 6 * LANES, load(out, at + 6 * LANES) + curl[part] * around[x])
