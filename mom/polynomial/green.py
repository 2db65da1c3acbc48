"""The Green's function between eight pairs of points, folded with the patches' tangents."""

from math import pi
from typing import NamedTuple

from ...core.arrays import Array
from ...core.kernels import inline
from ...core.simd import LANES, Lanes, sqrt, store, where_less
from ...core.simd_math import cos_sin_of_turns, cross, dot, exp_minus, minus, scaled

MOST_TERMS = 22


class Equation(NamedTuple):
    """A, and B too if there are two `operators`, with the weights α and β. The test patch's normal is
    `facing` times its own. Without `charges` there is the vector potential alone. If it is `dyadic`, the
    derivatives are on G instead, as the tree has them.

    A pair of points has real terms [source's u or v, operator, test's u or v, real or imaginary]. Those of
    the source's divergence follow: B's with the test's u and v unless β is zero, and A's with its divergence.
    """

    k: complex
    alpha: float
    beta: float
    facing: float
    operators: int
    charges: bool
    dyadic: bool


@inline
def charge_terms(equation: Equation) -> int:
    return 0 if not equation.charges else 6 if equation.operators == 2 and equation.beta != 0 else 2


@inline
def term_count(equation: Equation) -> int:
    return 8 * equation.operators + charge_terms(equation)


@inline
def tester_of(frame: Lanes, equation: Equation) -> Lanes:
    """A test point's r, its tangents a times α, and β a × n."""
    r, along_u, along_v = frame
    normal = cross(along_u, along_v)
    normal = scaled(equation.beta * equation.facing / sqrt(dot(normal, normal)), normal)
    plain = scaled(equation.alpha, along_u), scaled(equation.alpha, along_v)
    return r, plain, (cross(along_u, normal), cross(along_v, normal))


@inline
def _times(factor: complex, value: Lanes) -> Lanes:
    return factor.real * value[0] - factor.imag * value[1], factor.real * value[1] + factor.imag * value[0]


@inline
def _plus(total: Lanes, factor: Lanes, value: Lanes) -> Lanes:
    return total[0] + factor * value[0], total[1] + factor * value[1]


@inline
def _store(out: Array, at: int, term: int, value: Lanes) -> None:
    store(out, at + term * LANES, value[0])
    store(out, at + (term + 1) * LANES, value[1])


@inline
def store_terms(
    tester: Lanes, source: Lanes, equation: Equation, per_wave: complex, weight: Lanes, out: Array, at: int
) -> None:
    """Write the terms times the weight, for a `source` of r′ and its tangents a′. `per_wave` is j / k.

    With L(p) = jk G p · a′ and K(p) = −p · (∇G × a′), A is L(α a) + K(β a × n) and B is L(β a × n) − K(α a).
    The charge has −α j G / k in A, and j β (a × n) · ∇G / k in B.
    """
    (r, plain, twisted), k, crossed = tester, equation.k, equation.operators == 2
    span = minus(r, source[0])
    distance = sqrt(dot(span, span) + 1e-200)
    inverse = where_less(0.0, weight, 1.0 / distance, 0.0)
    cosine, sine = cos_sin_of_turns(distance * (-k.real / (2 * pi)))
    size = weight * inverse * (1 / (4 * pi))
    if k.imag != 0:
        size *= exp_minus(distance * -k.imag)
    green, zero = (size * cosine, size * sine), 0.0 * size
    wave = _times(complex(-k.imag, k.real), green)
    curl = ((green[0] * inverse + wave[0]) * inverse, (green[1] * inverse + wave[1]) * inverse)
    static, radial = _times(per_wave, curl), (zero, zero)
    if equation.dyadic:
        square = inverse * inverse
        radial = ((3.0 * static[0] - wave[0]) * square, (3.0 * static[1] - wave[1]) * square)
        wave = (wave[0] - static[0], wave[1] - static[1])
    for there in range(2):
        tangent = source[1 + there]
        turned, along = cross(span, tangent), dot(span, tangent)
        for here in range(2):
            p, q, term = plain[here], twisted[here], 4 * equation.operators * there + 2 * here
            parallel, turning = dot(p, tangent), zero - dot(p, turned)
            a, b = (parallel * wave[0], parallel * wave[1]), (turning * curl[0], turning * curl[1])
            if equation.dyadic:
                a = _plus(a, dot(p, span) * along, radial)
            if equation.beta != 0:
                a = _plus(a, dot(q, turned), curl)
                if crossed:
                    b = _plus(b, dot(q, tangent), wave)
                    if equation.dyadic:
                        b = _plus(b, dot(q, span) * along, radial)
            _store(out, at, term, a)
            if crossed:
                _store(out, at, term + 4, b)
    if equation.charges:
        _store(out, at, term_count(equation) - 2, _times(-equation.alpha * per_wave, green))
    if charge_terms(equation) > 2:
        for here in range(2):
            _store(out, at, 16 + 2 * here, _plus((zero, zero), zero - dot(twisted[here], span), static))
