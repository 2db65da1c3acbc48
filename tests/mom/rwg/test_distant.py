"""The smaller rules that distant triangles take where entries have some slack."""

from dataclasses import replace
from math import factorial

import numpy as np
import pytest
from support import distance

from wavetree import mesh
from wavetree.mom import discretise, matrix_entries
from wavetree.mom.quadrature import conical_rule


@pytest.mark.parametrize(("a", "b"), [(a, b) for a in range(4) for b in range(4 - a)])
def test_four_points_integrate_cubics(a, b):
    rule = conical_rule()
    exact = 2 * factorial(a) * factorial(b) / factorial(a + b + 2)
    assert len(rule) == 4 and rule[:, 3] @ (rule[:, 0] ** a * rule[:, 1] ** b) == pytest.approx(exact)


@pytest.mark.parametrize("equation", ["efie", "cfie"])
@pytest.mark.parametrize("slack", [2e-3, 2.5e-4])
def test_a_product_changes_by_less_than_the_slack(equation, slack):
    surface = mesh.prepare(mesh.sphere(1.0, 0.08))
    basis, formulation = discretise(surface, wavenumber=2 * np.pi, formulation=equation)
    exact, rough = (matrix_entries(basis, replace(formulation, slack=one), 2 * np.pi) for one in (0.0, slack))
    x = np.random.default_rng(0).standard_normal(len(basis))
    assert 0 < distance(rough @ x, exact @ x) < slack
