"""The trees of several regions, with wires among them, against the dense matrix."""

import numpy as np
import pytest
from region_bodies import CASES, region_body
from support import distance, on_ranks

from wavetree.core.launch import world
from wavetree.mlfma import TreeWaves
from wavetree.mom import PlaneWaves, matrix_entries


@pytest.mark.parametrize("name", CASES)
def test_the_product_keeps_its_digits(name):
    one = region_body(name)
    plan, operator = one.operator()
    assert one.formulation.name == "jmcfie" and len(plan.branches) == len(one.basis.regions)
    y = one.product(plan, operator)[one.rows]
    assert distance(y, one.exact) < 1e-3
    # The digits are those of the whole. A fault in a few rows, as at a wire's foot, would hide in that.
    sizes = np.linalg.norm(matrix_entries(one.basis, one.formulation, one.wavenumber, one.rows), axis=1)
    assert np.max(np.linalg.norm(y - one.exact, axis=1) / sizes / np.sqrt(6)) < 1e-2

    angles, x = np.array([[20.0, 30.0], [90.0, 200.0]]), one.x[plan.order]
    direct, tree = (
        PlaneWaves(one.basis.take(plan.order), one.formulation, one.wavenumber),
        TreeWaves(operator, angles),
    )
    assert distance(tree.excite(np.eye(4)), direct.excite(angles)) < 2e-3
    assert distance(tree.project(x), x.T @ direct.excite(angles)) < 2e-3
    assert distance(tree.radiate(x), direct.radiate(x, angles)) < 2e-3


def test_a_lossy_region_drops_the_levels_that_have_decayed():
    plan = region_body("brine").operator(coarsest_level=2)[0]
    air, brine = (region_tree.partition for region_tree in plan.branches)
    assert brine.decayed and not air.decayed
    assert brine.coarsest_level > air.coarsest_level


def check_products():
    for name in ("stack", "brine"):
        one = region_body(name)
        assert one.error(*one.operator(world())) < 1e-3, name


@pytest.mark.long
def test_three_ranks_give_the_dense_product():
    on_ranks(3, check_products)
