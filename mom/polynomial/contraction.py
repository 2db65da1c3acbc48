"""From values at a patch's points to their integrals against its functions.

On a quadrilateral each function is a product of a polynomial in u and one in v, so the sum runs along v and
then along u. That is sum factorisation, which spares a factor of the order. A triangle takes one plain sum.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import DTypeLike

from ...core.arrays import Array, offsets
from ...core.kernels import bare_kernel, inline
from ...core.simd import LANES, Lanes, load, load_one, splat, store
from .rules import Rule, kinds_of, rules_of, weighted_functions
from .shape_functions import Kind, coefficients, gauss_lines

# Rounding in the Legendre products of a triangle's functions would show in single precision past this order.
HIGHEST_SINGLE_TRIANGLE = 4
# A step sums along v, from the points to partial sums; along u, from those to the functions; or does both.
ALONG_V, ALONG_U, WHOLE = range(3)


class _Step(NamedTuple):
    """Two sums, with the rows of `weights`, over consecutive terms from the `first`, into two `targets`."""

    weights: Array
    first: int
    targets: Array
    stage: int


def _in_pairs(weights: Array, first: int, targets: Array, spare: int, stage: int) -> list[_Step]:
    """An odd sum is paired with zeros, which go to the `spare` target."""
    weights, targets = np.pad(weights, ((0, 1), (0, 0))), np.append(targets, spare)
    return [
        _Step(weights[n : n + 2], first, targets[n : n + 2], stage) for n in range(0, len(targets) - 1, 2)
    ]


def _factored(terms: Array, along_u: Array, along_v: Array) -> list[_Step]:
    """For one component [functions, u + 1, v + 1], from the weighted Legendre polynomials [degree, points]
    along each direction."""
    present = np.flatnonzero(terms.any(axis=(1, 2)))
    in_v = terms[present, abs(terms[present]).sum(axis=2).argmax(axis=1)]
    leading = (in_v != 0).argmax(axis=1)
    in_u, in_v = terms[present, :, leading], in_v / in_v[np.arange(len(present)), leading, None]
    factors, group = np.unique(in_v + 0.0, axis=0, return_inverse=True)
    (lines, length), steps = (along_u.shape[1], along_v.shape[1]), []
    for line in range(lines):
        sums = lines * np.arange(len(factors) + 1) + line
        steps += _in_pairs(factors @ along_v, line * length, sums[:-1], sums[-1], ALONG_V)
    for number in range(len(factors)):
        own = group.ravel() == number
        steps += _in_pairs(in_u[own] @ along_u, number * lines, present[own], len(terms), ALONG_U)
    return steps


@cache
def _steps(source: Rule | Kind) -> list[list[_Step]]:
    """For φᵘ, φᵛ and the divergence. The points of a kind are the moments against P_i(u) P_j(v)."""
    kind = source.kind if isinstance(source, Rule) else source
    terms = coefficients(kind)
    if kind.triangle:
        low = np.add.outer(*[np.arange(kind.u + 1)] * 2) <= kind.u
        table = weighted_functions(source) if isinstance(source, Rule) else terms[:, :, low]
        return [_in_pairs(table[:, n], 0, np.arange(len(terms)), len(terms), WHOLE) for n in range(3)]
    lines: list[Array] = [np.eye(order + 1) for order in kind[1:]]
    if isinstance(source, Rule):
        rules = (gauss_lines(count, source.graded) for count in (source.along_u, source.along_v))
        lines = [legvander(x, order).T * w for (x, w), order in zip(rules, kind[1:], strict=True)]
    return [_factored(terms[:, n], *lines) for n in range(3)]


@cache
def _packed(source: Rule | Kind) -> tuple[Array, Array, list[int]]:
    """The weights, the rows of `Tables.steps`, and how many of those each component has."""
    steps = [step for component in _steps(source) for step in component]
    start = offsets([step.weights.size for step in steps])
    rows = [
        (at, step.weights.shape[1], step.first, *step.targets, step.stage)
        for at, step in zip(start, steps, strict=False)
    ]
    return (
        np.concatenate([step.weights.T.ravel() for step in steps]),
        np.array(rows),
        [*map(len, _steps(source))],
    )


class Tables(NamedTuple):
    """Rules packed for the kernels. Patch e takes rule `rule[e, tier]`, whose row of `layout` gives its
    points, its points padded to whole vectors, and where they begin in `uv` [2, padded]. The patch's row of
    `kinds` gives whether it is a triangle, its two orders, its functions, and the rule of its moments.

    A rule's component c is summed by the `steps` from `step_start[3 rule + c]`. Each gives where its
    `weights` [terms, 2] begin, the number of its terms, the first of those, its two targets, and its stage.
    """

    rule: Array
    layout: Array
    kinds: Array
    uv: Array
    step_start: Array
    steps: Array
    weights: Array

    @classmethod
    def packed(
        cls, triangle: Array, orders: Array, tiers: list[tuple[Array, bool]], dtype: DTypeLike
    ) -> Tables:
        """For tiers of (points along u and v, graded), and entries of this real type."""
        (kinds, kind), rules = kinds_of(triangle, orders), list[Rule]()
        chosen = np.empty((len(orders), len(tiers)), np.int64)
        for tier, (counts, graded) in enumerate(tiers):
            for rule, patches in rules_of(triangle, orders, counts, graded):
                chosen[patches, tier] = len(rules)
                rules.append(rule)
        points = np.array([len(rule.points[0]) for rule in rules])
        nodes = [np.pad(uv.T, ((0, 0), (0, -len(uv) % LANES)), "edge") for uv, _ in (r.points for r in rules)]
        layout = np.column_stack([points, points + -points % LANES, offsets([uv.size for uv in nodes])[:-1]])
        described = np.column_stack(
            [kinds, [one.functions for one in kinds], len(rules) + np.arange(len(kinds))]
        )
        weights, steps, counted = zip(*map(_packed, [*rules, *kinds]), strict=True)
        packed = np.concatenate(steps)
        packed[:, 0] += np.repeat(offsets([*map(len, weights)])[:-1], [*map(len, steps)])
        real = np.float64 if orders[triangle].max(initial=0) > HIGHEST_SINGLE_TRIANGLE else dtype
        uv = np.concatenate(nodes, axis=None)
        start = offsets(np.ravel(counted))
        return cls(chosen, layout, described[kind], uv, start, packed, np.concatenate(weights).astype(real))

    @property
    def partial_sums(self) -> int:
        """The most that any rule needs."""
        return int(self.steps[self.steps[:, 5] == ALONG_V, 3:5].max(initial=0)) + 1


@inline
def _put(work: Array, at: int, value: Lanes, add: bool) -> None:
    store(work, at, value + load(work, at) if add else value)


@inline
def _sum_four(weights: Array, at: int, count: int, work: Array, terms: Lanes, out: Lanes, add: bool) -> None:
    """Two sums over four vectors."""
    a = b = c = d = e = f = g = h = splat(0.0, work)
    for n in range(count):
        one, other, x = (
            load_one(weights, at + 2 * n),
            load_one(weights, at + 2 * n + 1),
            terms[0] + n * terms[1],
        )
        p, q, r, s = (
            load(work, x),
            load(work, x + LANES),
            load(work, x + 2 * LANES),
            load(work, x + 3 * LANES),
        )
        a, b, c, d = a + one * p, b + one * q, c + one * r, d + one * s
        e, f, g, h = e + other * p, f + other * q, g + other * r, h + other * s
    sums = (a, b, c, d, e, f, g, h)
    for n in range(8):
        _put(work, out[n >> 2] + (n & 3) * LANES, sums[n], add)


@inline
def _sum_two(weights: Array, at: int, count: int, work: Array, terms: Lanes, out: Lanes, add: bool) -> None:
    a = b = c = d = splat(0.0, work)
    for n in range(count):
        one, other, x = (
            load_one(weights, at + 2 * n),
            load_one(weights, at + 2 * n + 1),
            terms[0] + n * terms[1],
        )
        p, q = load(work, x), load(work, x + LANES)
        a, b, c, d = a + one * p, b + one * q, c + other * p, d + other * q
    sums = (a, b, c, d)
    for n in range(4):
        _put(work, out[n >> 1] + (n & 1) * LANES, sums[n], add)


@bare_kernel
def contract(
    tables: Tables, rule: int, component: int, work: Array, points: Lanes, sums: int, out: Lanes, width: int
) -> None:
    """Add the integrals against each function's component to the rows `out`, of which one is spare.

    All lies in `work`. `points` and `out` give where their first row begins and how far apart rows are, and
    the partial `sums` begin there. Rows have a `width` of an even number of vectors.
    """
    steps, weights, at = tables.steps, tables.weights, 3 * rule + component
    for step in range(tables.step_start[at], tables.step_start[at + 1]):
        first, count, stage = steps[step, 0], steps[step, 1], steps[step, 5]
        read, read_step = (sums, width) if stage == ALONG_U else points
        write, write_step = (sums, width) if stage == ALONG_V else out
        read += steps[step, 2] * read_step
        one, other = write + steps[step, 3] * write_step, write + steps[step, 4] * write_step
        for n in range(0, width - 2 * LANES, 4 * LANES):
            _sum_four(
                weights, first, count, work, (read + n, read_step), (one + n, other + n), stage != ALONG_V
            )
        if width & 2 * LANES:
            n = width - 2 * LANES
            _sum_two(
                weights, first, count, work, (read + n, read_step), (one + n, other + n), stage != ALONG_V
            )
