"""Moments of a kernel over a pair of triangles, from which all nine RWG interactions follow.

With u and v measured from the centroids of the test and the source triangle, n the test normal, and
bars for means over the source, the moments are means over the test triangle:

    potential:  (Ḡ, u Ḡ, (vG)‾, u · (vG)‾)
    gradient:   (P, u · P, u (n · P), u² (n · P)),   P = (∇G)‾
    crossed:    (n · u × (vG)‾, u × P),   which only magnetic currents need

All are linear in the kernel, so its real and imaginary parts are handled one at a time.
"""

from ...core.kernels import inline
from ...core.simd import Lanes
from ...core.simd_math import cross, dot, plus_scaled, scaled


@inline
def no_potential(zero: Lanes) -> Lanes:
    return zero, (zero, zero, zero), (zero, zero, zero), zero


@inline
def no_gradient(zero: Lanes) -> Lanes:
    return (zero, zero, zero), zero, (zero, zero, zero), zero


@inline
def add_potential(moments: Lanes, weight: Lanes, u: Lanes, mean: Lanes, first: Lanes) -> Lanes:
    """Add one test point, at which Ḡ = mean and (vG)‾ = first."""
    weighted = weight * mean
    return (
        moments[0] + weighted,
        plus_scaled(moments[1], weighted, u),
        plus_scaled(moments[2], weight, first),
        moments[3] + weight * dot(u, first),
    )


@inline
def add_gradient(moments: Lanes, weight: Lanes, u: Lanes, normal: Lanes, gradient: Lanes) -> Lanes:
    """Add one test point, at which P = gradient."""
    weighted = scaled(weight, gradient)
    outward = dot(normal, weighted)
    return (
        plus_scaled(moments[0], weight, gradient),
        moments[1] + dot(u, weighted),
        plus_scaled(moments[2], outward, u),
        moments[3] + outward * dot(u, u),
    )


@inline
def electric_entry(moments: Lanes, a: Lanes, b: Lanes, charge: float) -> Lanes:
    """The mean of ((u − a) · (v − b) − charge) G, for free corners at u = a and v = b; charge is 4/k²."""
    return moments[3] - dot(a, moments[2]) - dot(b, moments[1]) + (dot(a, b) - charge) * moments[0]


@inline
def magnetic_entry(moments: Lanes, a: Lanes, d: Lanes, normal: Lanes) -> Lanes:
    """The mean of −(u − a) · n × (P × (u + d)), for a source whose free corner is at u = −d."""
    along = dot(normal, d) * (moments[1] - dot(a, moments[0]))
    across = moments[3] + dot(d, moments[2]) - dot(a, moments[2]) - dot(a, d) * dot(normal, moments[0])
    return across - along


@inline
def no_crossed(zero: Lanes) -> Lanes:
    return zero, (zero, zero, zero)


@inline
def add_crossed(
    moments: Lanes, weight: Lanes, u: Lanes, normal: Lanes, first: Lanes, gradient: Lanes
) -> Lanes:
    return moments[0] + weight * dot(normal, cross(u, first)), plus_scaled(
        moments[1], weight, cross(u, gradient)
    )


@inline
def crossed_entries(
    potential: Lanes, gradient: Lanes, crossed: Lanes, a: Lanes, b: Lanes, d: Lanes, normal: Lanes
) -> Lanes:
    """The means of (u − a) · n × (v − b) G, of (u − a) · n × P / 2, and of (u − a) · P × (u + d)."""
    turned = cross(a, normal)
    vector = (
        dot(turned, b) * potential[0]
        - dot(turned, potential[2])
        - dot(cross(normal, b), potential[1])
        - crossed[0]
    )
    charge = -0.5 * (dot(normal, crossed[1]) + dot(turned, gradient[0]))
    return vector, charge, dot(a, crossed[1]) + dot(d, crossed[1]) - dot(cross(d, a), gradient[0])
