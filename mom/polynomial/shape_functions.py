"""Hierarchical divergence-conforming functions on the reference square and triangle.

A function is a pair (φᵘ, φᵛ) of polynomials; on a patch it is f = (φᵘ r_u + φᵛ r_v) / |r_u × r_v|. Side
function n has the outward flux P_n(t) per unit of t, which runs from −1 to 1 along its side, and no flux
through the other sides. Interior functions have none through any. Order 1 is the rooftop or the RWG.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import null_space
from scipy.special import roots_jacobi

from ...core.arrays import Array, offsets
from ...mesh.model.patches import TRIANGLE


class Kind(NamedTuple):
    """A shape with its orders along u and v, which are equal on a triangle.

    Its functions are numbered side by side, and then come the interior ones.
    """

    triangle: bool
    u: int
    v: int

    @property
    def side_orders(self) -> tuple[int, ...]:
        return (self.u, self.u, self.u, 0) if self.triangle else (self.u, self.v, self.u, self.v)

    @property
    def side_start(self) -> Array:
        return offsets(self.side_orders)

    @property
    def functions(self) -> int:
        return self.u * (self.u + 2) if self.triangle else 2 * self.u * self.v + self.u + self.v


def _unit(degree: int, size: int) -> Array:
    return np.eye(size)[degree]


def _square(u: int, v: int) -> Array:
    def blend(sign: int, size: int) -> Array:
        """(x + sign) / 2, which is zero at one end."""
        return (sign * _unit(0, size) + _unit(1, size)) / 2

    def along_u(across: Array, degree: int) -> Array:
        return np.stack([np.outer(across, _unit(degree, v + 1)), np.zeros((u + 1, v + 1))])

    def along_v(across: Array, degree: int) -> Array:
        return np.stack([np.zeros((u + 1, v + 1)), np.outer(_unit(degree, u + 1), across)])

    functions = [along_v(blend(-1, v + 1), n) for n in range(u)]
    functions += [along_u(blend(1, u + 1), n) for n in range(v)]
    functions += [(-1) ** n * along_v(blend(1, v + 1), n) for n in range(u)]
    functions += [(-1) ** n * along_u(blend(-1, u + 1), n) for n in range(v)]
    for along, order, other in ((along_u, u, v), (along_v, v, u)):
        bubbles = [_unit(m, order + 1) - _unit(m - 2, order + 1) for m in range(2, order + 1)]
        functions += [along(bubble, n) for bubble in bubbles for n in range(other)]
    return np.array(functions)


def _values(functions: Array, uv: Array) -> Array:
    """[functions, components, points]."""
    products = legendre.legvander2d(uv[:, 0], uv[:, 1], (functions.shape[2] - 1, functions.shape[3] - 1))
    return functions.reshape(*functions.shape[:2], products.shape[1]) @ products.T


def _raviart_thomas(order: int, size: int) -> Array:
    """Polynomials of degree below `order` in each component, and (u, v) times those of the top degree."""
    functions = []
    for i in range(order):
        for j in range(order - i):
            term = np.outer(_unit(i, size), _unit(j, size))
            functions += [np.stack([term, 0 * term]), np.stack([0 * term, term])]
        j = order - 1 - i
        times_u, times_v = (np.pad(legendre.legmulx(_unit(n, n + 1)), (0, size - n - 2)) for n in (i, j))
        functions.append(np.stack([np.outer(times_u, _unit(j, size)), np.outer(_unit(i, size), times_v)]))
    return np.array(functions)


def _triangle(highest: int) -> Array:
    """Each order adds the side functions of least norm, and interior ones orthogonal to those before."""
    uv, weights = gauss_points(True, highest + 1, highest + 1)
    t, t_weights = legendre.leggauss(highest + 1)
    # Norms are those of an equilateral triangle, so that no corner is special.
    equilateral = np.array([[1, 0.5], [0, 3**0.5 / 2]])

    def sampled(functions: Array) -> Array:
        return (equilateral @ _values(functions, uv) * weights**0.5).reshape(len(functions), 2 * len(uv))

    sides, interior = [], np.empty((0, 2, highest + 1, highest + 1))
    for order in range(1, highest + 1):
        space = _raviart_thomas(order, highest + 1)
        upper = np.linalg.qr(sampled(space).T)[1]
        space = np.tensordot(np.linalg.inv(upper * np.sign(upper.diagonal())[:, None]).T, space, 1)
        moments = []
        for tail, head in zip(TRIANGLE, np.roll(TRIANGLE, -1, axis=0), strict=True):
            half = (head - tail) / 2
            flux = np.array([half[1], -half[0]]) @ _values(space, tail + np.outer(t + 1, half))
            moments.append((flux * t_weights) @ legendre.legvander(t, order - 1) * (np.arange(order) + 0.5))
        traces = np.hstack(moments).T
        sides.append(np.tensordot(np.linalg.pinv(traces)[:, order - 1 :: order].T, space, 1))
        added = null_space(np.vstack([traces, sampled(interior) @ sampled(space).T]), rcond=1e-6)
        interior = np.concatenate([interior, np.tensordot(_canonical(added).T, space, 1)])
    return np.concatenate([np.stack(sides, axis=1).reshape(-1, *interior.shape[1:]), interior])


def _canonical(span: Array) -> Array:
    """An orthonormal basis of these columns that does not depend on how LAPACK happened to choose them."""
    if not span.size:
        return span
    mixtures = np.cos(np.outer(np.arange(1, len(span) + 1) ** 1.5, np.arange(1, span.shape[1] + 1)))
    basis, triangle = np.linalg.qr(span @ (span.T @ mixtures))
    return basis * np.sign(triangle.diagonal())


@cache
def coefficients(kind: Kind) -> Array:
    """[functions, 3, u + 1, v + 1]: φᵘ, φᵛ and their divergence, as coefficients of P_i(u) P_j(v)."""
    functions = _triangle(kind.u) if kind.triangle else _square(kind.u, kind.v)
    divergence = np.zeros_like(functions[:, 0])
    divergence[:, :-1] += legendre.legder(functions[:, 0], axis=1)
    divergence[:, :, :-1] += legendre.legder(functions[:, 1], axis=2)
    return np.concatenate([functions, divergence[:, None]], axis=1)


def evaluate(kind: Kind, uv: Array) -> Array:
    """[functions, 3, points]: φᵘ, φᵛ and their divergence."""
    return _values(coefficients(kind), uv)


def gauss_lines(count: int, graded: bool) -> tuple[Array, Array]:
    """(nodes, weights) from −1 to 1. A graded rule crowds toward the ends, where the field of a neighbouring
    patch is singular."""
    x, weights = legendre.leggauss(count)
    return (x * (3 - x * x) / 2, 1.5 * (1 - x * x) * weights) if graded else (x, weights)


@cache
def gauss_points(triangle: bool, along_u: int, along_v: int, graded: bool = False) -> tuple[Array, Array]:
    """(uv, weights) of a product rule; for a triangle the side v = 1 is collapsed."""
    (u, u_weights), (v, v_weights) = gauss_lines(along_u, graded), gauss_lines(along_v, graded)
    if triangle and not graded:
        v, v_weights = roots_jacobi(along_v, 1, 0)
        v_weights = v_weights / (1 - v)
    u, v = (grid.ravel() for grid in np.meshgrid(u, v, indexing="ij"))
    weights = np.outer(u_weights, v_weights).ravel()
    if triangle:
        u, weights = (1 + u) * (1 - v) / 2 - 1, weights * (1 - v) / 2
    return np.column_stack([u, v]), weights
