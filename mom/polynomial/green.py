"""The Green's function between a test point and eight source points, folded with the patches' tangents."""

from math import pi

from ...core.kernels import inline
from ...core.simd import Lanes, is_complex, sqrt, where_less
from ...core.simd_math import cos_sin_of_turns, cross, dot, exp_minus, minus

# Real numbers per pair of points: K for (u or v, u′ or v′), and then with the source's divergence, all
# complex. That meets the test's divergence in A, and its u and v in B; so A leaves the last two zero.
TERMS = 12


@inline
def _times(factor: complex, real: Lanes, imag: Lanes, general: bool) -> Lanes:
    """A complex product. Unless it is `general`, the factor is imaginary."""
    if general:
        return factor.real * real - factor.imag * imag, factor.real * imag + factor.imag * real
    return -factor.imag * imag, factor.imag * real


@inline
def kernel_terms(
    tester: Lanes, source: Lanes, k: complex, alpha: float, weight: Lanes, dyadic: bool, crossed: bool
) -> Lanes:
    """α jk G p · a′ − q · (∇G × a′) for each pair of tangents, and the terms of the charge, times the weight.

    `tester` is r, then p and q for u and v; `source` is r′ and its tangents a′. The charge has −α j G / k,
    or if `crossed`, j p · ∇G / k. `dyadic` puts the derivatives on G instead, as the tree does, and leaves
    nothing for the charge.
    """
    span, general = minus(tester[0], source[0]), is_complex(k)
    distance = sqrt(dot(span, span) + 1e-200)
    inverse = where_less(0.0, weight, 1.0 / distance, 0.0)
    cosine, sine = cos_sin_of_turns(distance * (k.real / (2 * pi)))
    size = weight * inverse * (1 / (4 * pi))
    if general and k.imag != 0:
        size *= exp_minus(distance * -k.imag)
    real, imag, zero = size * cosine, (0.0 - size) * sine, 0.0 * size
    wave, per_wave = _times(1j * k, real, imag, general), 1j * alpha / k
    plain = (alpha * wave[0], alpha * wave[1])
    curl = ((real * inverse + wave[0]) * inverse, (imag * inverse + wave[1]) * inverse)
    potential = _times(-per_wave, real, imag, general)
    radial, charge = (zero, zero), (potential[0], potential[1], zero, zero)
    if dyadic:
        static = _times(per_wave, curl[0], curl[1], general)
        radial = (
            (3.0 * static[0] - plain[0]) * inverse * inverse,
            (3.0 * static[1] - plain[1]) * inverse * inverse,
        )
        plain = (plain[0] - static[0], plain[1] - static[1])
    elif general and crossed:
        slope, u, v = _times(-per_wave, curl[0], curl[1], True), dot(tester[1], span), dot(tester[2], span)
        charge = (slope[0] * u, slope[1] * u, slope[0] * v, slope[1] * v)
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
