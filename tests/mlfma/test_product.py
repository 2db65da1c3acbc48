"""The fast product against the dense matrix, on one rank."""

import numpy as np
import pytest
from support import austin, distance
from tree_bodies import PAIR_MARGIN, DenseReference, K, body

from wavetree import mesh
from wavetree.core.constants import SPEED_OF_LIGHT
from wavetree.core.errors import InputError
from wavetree.mlfma import Operator, Plan, Settings, TreeWaves
from wavetree.mom import PlaneWaves, angle_grid, matrix_entries


@pytest.mark.parametrize("digits", [2, 3, 4])
@pytest.mark.parametrize("shape", ["sphere", "sheet", "uneven", "small"])
def test_the_product_has_the_digits_asked_for(shape, digits):
    plan, operator = body(shape).operator(digits=digits)
    assert plan.occupancy.near_entries.sum() < 0.9 * len(plan.order) ** 2
    assert body(shape).error(plan, operator) < 10.0**-digits


@pytest.mark.parametrize("name", ["efie", "mfie"])
def test_each_equation_alone(name):
    assert body("sphere", name).error(*body("sphere", name).operator()) < 1e-3


@pytest.mark.parametrize(("digits", "leaf"), [(2, 0.16), (3, 0.25)])
def test_many_point_based_functions(digits, leaf):
    plan, operator = body("uneven").operator(digits=digits, leaf=leaf)
    assert plan.placement.point_based.mean() > 0.1 and body("uneven").error(plan, operator) < 10.0**-digits


@pytest.fixture(scope="module")
def aircraft():
    read = mesh.read_mesh(austin("meshes", "Closed-Duct_PRIME_model_meshAA.unv"))
    return DenseReference(mesh.place(read, 0.0254 * 0.0155), wavenumber=2 * np.pi * 10.25e9 / SPEED_OF_LIGHT)


@pytest.mark.parametrize("digits", [2, 3, 4])
def test_the_austin_aircraft(aircraft, digits):
    assert aircraft.error(*aircraft.operator(digits=digits)) < 10.0**-digits


@pytest.mark.parametrize("level", range(7))
def test_the_tree_can_be_cut_at_any_level(level):
    plan, operator = body("rod").operator(coarsest_level=level, leaf=0.25, digits=2)
    assert (plan.partition.coarsest_level, plan.occupancy.tree.depth) == (level, 6)
    assert body("rod").error(plan, operator) < 1e-2


def test_a_body_within_one_leaf():
    plan, operator = body("speck").operator(leaf=0.3)
    assert plan.occupancy.tree.depth == 0 and body("speck").error(plan, operator) < 1e-5


def coupling(balls, **settings):
    """The field of the first ball on the distant ones, which the near matrix would otherwise drown."""
    plan, operator = balls.operator(**settings)
    centers = balls.basis.centers()[plan.order]
    first, distant = np.linalg.norm(centers, axis=1) < 0.35, np.linalg.norm(centers, axis=1) > 5
    x, pairs = balls.x[plan.order] * first[:, None], len(operator.tree.far.pairs[1])
    exact = (
        matrix_entries(balls.basis, balls.formulation, K, plan.order[distant], plan.order[first]) @ x[first]
    )
    return distance(operator.apply(x)[distant], exact), pairs


@pytest.mark.parametrize("digits", [2, 3, 4])
def test_cones_keep_the_digits_of_the_far_coupling_itself(digits):
    error, far_pairs = coupling(body("balls"), digits=digits, leaf=0.45, coarsest_level=4)
    assert far_pairs > 0 and error < PAIR_MARGIN * 10.0**-digits


def test_rays_are_rough_and_give_way_to_full_translation_as_gamma_grows():
    rough, pairs = coupling(body("balls"), far_field="ray", gamma=1, leaf=0.3, coarsest_level=6)
    exact, none = coupling(body("balls"), far_field="ray", gamma=10, leaf=0.3, coarsest_level=6)
    assert pairs > none == 0 and exact < 1e-3 < rough < 0.15


def test_controlled_against_off():
    rod = body("rod")
    controlled, off = (
        rod.operator(far_field=mode, coarsest_level=4, leaf=0.25) for mode in ("controlled", "off")
    )
    assert len(controlled[1].tree.far.pairs[1]) > len(off[1].tree.far.pairs[1]) == 0
    assert distance(rod.product(*controlled), rod.product(*off)) < 1e-3


def test_two_threads_give_the_same_bits_as_one():
    for shape, settings in (("uneven", {"leaf": 0.25}), ("rod", {"coarsest_level": 4, "leaf": 0.25})):
        one, two = (body(shape).product(*body(shape).operator(threads=n, **settings)) for n in (1, 2))
        assert np.array_equal(one, two)


@pytest.fixture(scope="module")
def uneven():
    return body("uneven").operator(leaf=0.25)


def test_a_product_leaves_nothing_behind_for_the_next(uneven):
    operator, x = uneven[1], body("uneven").x
    together = operator.apply(x)
    operator.apply(np.full_like(x, np.nan))
    assert np.array_equal(operator.apply(x[:, 2]), together[:, 2])
    assert operator.apply(x[:, :0]).shape == (len(x), 0)
    with pytest.raises(ValueError, match="rows"):
        operator.apply(x[1:])


def test_the_electric_operator_is_reciprocal():
    x = body("sheet").x
    single, double = (body("sheet").operator(double=double)[1].apply(x) for double in (False, True))
    reactions = x.T @ double
    assert distance(reactions, reactions.T) < 1e-12
    assert single.dtype == np.complex64 and distance(single, double) < 1e-5


def test_the_product_within_subtrees_is_their_diagonal_blocks():
    rod = body("rod")
    plan, operator = rod.operator(coarsest_level=2)
    part, x = operator.subtree_of_unknowns, rod.x[plan.order]
    expected = sum(
        inside * operator.apply(inside * x) for inside in part[:, None] == np.unique(part)[:, None, None]
    )
    assert part.max() > 0 and distance(operator.apply_within_subtrees(x), expected) < 1e-5


def test_plane_waves_through_the_tree(uneven):
    (plan, operator), one = uneven, body("uneven")
    angles = np.random.default_rng(0).permutation(
        angle_grid([0, 1, 77, 90, 180, 200, -35], [-400, 0, 33, 360])
    )
    direct, fast = PlaneWaves(one.basis.take(plan.order), one.formulation, K), TreeWaves(operator, angles)
    rhs, mix = direct.excite(angles), one.x[: 2 * len(angles)]
    assert distance(fast.radiate(one.x), direct.radiate(one.x, angles)) < 2e-4
    assert distance(fast.project(one.x), one.x.T @ rhs) < 2e-4
    assert distance(fast.excite(mix), rhs @ mix) < 2e-4


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"coarsest_level": 9}, "coarsest_level = 9 is impossible: levels run from 0 to"),
        ({"coarsest_level": -1}, "impossible"),
        ({"leaf": 0.001}, "too small .* use at least"),
        ({"leaf": float("nan")}, "positive size"),
        ({"gamma": 0.5}, "at least 1"),
        ({"digits": 9}, "from 1 to"),
        ({"far_field": "beam"}, "choose from"),
    ],
)
def test_impossible_settings_are_refused(settings, words):
    with pytest.raises(InputError, match=words):
        Plan.of(body("sheet").basis, K, Settings(**settings))


def test_a_plan_for_other_ranks_is_refused():
    with pytest.raises(ValueError, match="made for 1 rank"):
        Operator.from_plan(Plan.of(body("sheet").basis, K, ranks=2), body("sheet").formulation)
