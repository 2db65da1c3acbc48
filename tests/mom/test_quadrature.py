from math import factorial

import numpy as np
import pytest

from wavetree.mom.quadrature import corner_graded_rule, quartered, side_graded_rule, symmetric_rule


def worst_error(rule, degree):
    """Over the barycentric monomials of one degree, whose means are 2 a! b! c! / (a + b + c + 2)!."""
    powers = [(a, b, degree - a - b) for a in range(degree + 1) for b in range(degree + 1 - a)]
    exact = [2 * np.prod([factorial(n) for n in power]) / factorial(degree + 2) for power in powers]
    return abs(rule[:, 3] @ np.prod(rule[:, None, :3] ** np.array(powers), axis=2) - exact).max()


@pytest.mark.parametrize(("degree", "points"), [(2, 3), (4, 6), (5, 7), (6, 12)])
def test_symmetric_rules_are_exact_to_their_degree_and_no_further(degree, points):
    rule = symmetric_rule(degree)
    assert len(rule) == points and (rule > 0).all()
    for one in (rule, quartered(rule)):
        assert max(worst_error(one, n) for n in range(degree + 1)) < 1e-14
        assert worst_error(one, degree + 1) > 1e-10


def test_graded_rules_integrate_their_singularities():
    side, corner = side_graded_rule(8, 5), corner_graded_rule(4, 4)
    assert max(worst_error(rule, n) for rule in (side, corner) for n in range(3)) < 1e-4
    # The third coordinate t has density 2 (1 − t).
    assert side[:, 3] @ np.log(side[:, 2]) == pytest.approx(-1.5, rel=1e-4)
    assert corner[:, 3] @ np.log(1 - corner[:, 2]) == pytest.approx(-0.5, rel=1e-3)
    assert corner[:, 3] @ (1 / (1 - corner[:, 2])) == pytest.approx(2, rel=1e-12)
