"""The plan that all ranks make together, against the dense product and against rank 0's plan."""

import numpy as np
import pytest
from region_bodies import CASES as REGION_CASES
from region_bodies import RegionBody, case
from support import distance, on_ranks
from tree_bodies import SHAPES, DenseReference, K, body

from wavetree import mesh
from wavetree.app.geometry import build_surface
from wavetree.app.methods.problem import spread_equations
from wavetree.core.constants import SPEED_OF_LIGHT
from wavetree.core.launch import world
from wavetree.mesh.distributed.part import SurfacePart
from wavetree.mlfma import Operator, Plan, Settings, local_plan
from wavetree.mlfma.local_plan import LocalPlan
from wavetree.mlfma.tree import block_partition, partition
from wavetree.mom import Media, Orders
from wavetree.mom.discretisation import discretise, discretise_part

CASES = [
    ("uneven", {"leaf": 0.25}),
    ("uneven", {"leaf": 0.25, "coarsest_level": 2, "whole_subtrees": True}),
    ("rod", {"leaf": 0.25, "coarsest_level": 3}),
    ("balls", {"leaf": 0.3, "coarsest_level": 6, "far_field": "ray", "gamma": 1}),
    ("sphere", {}),
    ("speck", {"leaf": 0.3}),
]


def check(shape, asked, comm):
    one, whole = DenseReference(SHAPES[shape]()), mesh.prepare(SHAPES[shape](), "body")
    one.basis, one.formulation = discretise(whole, K)
    surface = SurfacePart.scattered(None if comm.rank else whole, comm)
    return check_part(one, discretise_part(surface, K, Media(), orders=Orders())[0], asked, comm)


def check_case(one, asked, comm):
    surface = SurfacePart.scattered(None if comm.rank else build_surface(one, SPEED_OF_LIGHT), comm)
    return check_part(RegionBody(one), spread_equations(one, surface, SPEED_OF_LIGHT, False)[0], asked, comm)


def check_part(one, part, asked, comm):
    local, shape = LocalPlan.of(part, K, Settings(**asked)), part.describe()
    operator = Operator(local.share(), one.formulation, comm)
    order = np.concatenate(comm.allgather(local.functions))
    assert np.array_equal(order, Plan.of(one.basis, K, Settings(**asked)).order), (shape, asked)
    y = np.zeros_like(one.x)
    y[local.functions] = operator.apply(one.x[local.functions])
    y = comm.sum(y)
    assert "gamma" in asked or distance(y[one.rows], one.exact) < 1e-3, (shape, asked)
    alike = asked | {"coarsest_level": local.plan.partition.coarsest_level}
    assert distance(y, one.product(*one.operator(comm, **alike))) < 2e-5, (shape, asked)
    return local


def check_plans():
    comm = world()
    # So small bodies have levels below the top that all ranks know.
    partition.FEWEST_OWNED, partition.CANDIDATE_BOXES = 4, (1 / 16, 0.5)
    plans = [check(shape, asked, comm) for shape, asked in CASES]
    for local in plans[:3]:
        assert local.known[0] < local.plan.placement.tree.depth
    assert comm.max(len(plans[2].plan.basis)) < 0.6 * len(body("rod").basis)
    assert comm.max(int(plans[0].plan.placement.point_based.any()))

    block_partition.CROWDED = block_partition.CROWDED_AROUND = local_plan.CROWDED = 40
    crowded = check("uneven", {"leaf": 0.3, "whole_subtrees": True}, comm).plan.placement.block_partition
    assert comm.max(len(crowded.admissible) if crowded else 0) > 0


@pytest.mark.long
def test_three_ranks_plan_what_one_would():
    on_ranks(3, check_plans)


def check_other_bases():
    comm = world()
    partition.FEWEST_OWNED, partition.CANDIDATE_BOXES = 2, (1 / 16, 0.1)
    rod = check_case(case({"shape": "box", "size": [24, 0.5, 0.3], "graded": False}, "polynomial"), {}, comm)
    assert rod.plan.sampler.all_point_based and comm.max(len(rod.plan.basis)) < 0.6 * comm.sum(
        len(rod.functions)
    )
    for name in ("stack", "patched stack"):
        assert len(check_case(REGION_CASES[name](), {}, comm).plan.branches) == 3
    # The brine's levels have decayed down to one below its top.
    partition.FEWEST_OWNED, partition.CANDIDATE_BOXES = 1, (1 / 16, 0.01)
    brine = check_case(REGION_CASES["brine"](), {}, comm)
    assert brine.plan.branches[1].partition.coarsest_level > brine.known[1]


@pytest.mark.long
def test_three_ranks_plan_patches_regions_and_wires_as_one_would():
    on_ranks(3, check_other_bases)
