"""The Green's function between a test point and eight source points, folded with the patches' tangents."""

from math import pi

from ..core.kernels import inline
from ..core.simd import Lanes, sqrt, where_less
from ..core.simd_math import cos_sin_of_turns, cross, dot, minus

# Real numbers per pair of points: K for (u or v, u′ or v′), and then for the divergences, all complex.
TERMS = 10


@inline
def kernel_terms(tester: Lanes, source: Lanes, k: float, alpha: float, weight: Lanes, dyadic: bool) -> Lanes:
    """α jk G a · a′ − β (a × n) · (∇G × a′) for each pair of tangents, and −α j G / k, times the weight.

    `tester` is r, r_u, r_v, β r_u × n and β r_v × n; `source` is r′ and its tangents.
    `dyadic` puts the derivatives on G instead, as the tree does, and leaves nothing for the divergences.
    """
    span = minus(tester[0], source[0])
    distance = sqrt(dot(span, span) + 1e-200)
    inverse = where_less(0.0, weight, 1.0 / distance, 0.0)
    cosine, sine = cos_sin_of_turns(distance * (k / (2 * pi)))
    size = weight * inverse * (1 / (4 * pi))
    real, imag = size * cosine, (0.0 - size) * sine
    plain = (-alpha * k * imag, alpha * k * real)
    curl = ((real * inverse - k * imag) * inverse, (imag * inverse + k * real) * inverse)
    radial, charge = (0.0 * real, 0.0 * real), (alpha / k * imag, -alpha / k * real)
    if dyadic:
        static = (-alpha / k * curl[1], alpha / k * curl[0])
        radial = (
            (3.0 * static[0] - plain[0]) * inverse * inverse,
            (3.0 * static[1] - plain[1]) * inverse * inverse,
        )
        plain = (plain[0] - static[0], plain[1] - static[1])
    uu = _term(tester[1], tester[3], source[1], span, plain, curl, radial, dyadic)
    uv = _term(tester[1], tester[3], source[2], span, plain, curl, radial, dyadic)
    vu = _term(tester[2], tester[4], source[1], span, plain, curl, radial, dyadic)
    return uu + uv + vu + _term(tester[2], tester[4], source[2], span, plain, curl, radial, dyadic) + charge


@inline
def _term(
    tangent: Lanes,
    twisted: Lanes,
    other: Lanes,
    span: Lanes,
    plain: Lanes,
    curl: Lanes,
    radial: Lanes,
    dyadic: bool,
) -> Lanes:
    parallel, turning = dot(tangent, other), dot(twisted, cross(span, other))
    real, imag = plain[0] * parallel + curl[0] * turning, plain[1] * parallel + curl[1] * turning
    if dyadic:
        along = dot(tangent, span) * dot(other, span)
        real, imag = real + radial[0] * along, imag + radial[1] * along
    return real, imag
