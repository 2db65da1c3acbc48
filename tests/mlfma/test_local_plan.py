"""The plan that all ranks make together, against the dense product and against rank 0's plan."""

import numpy as np
from support import distance, on_ranks
from tree_bodies import SHAPES, K, body

from wavetree import mesh
from wavetree.core.launch import world
from wavetree.mesh.distributed.part import SurfacePart
from wavetree.mlfma import Operator, Plan, Settings, local_plan
from wavetree.mlfma.local_plan import LocalPlan
from wavetree.mlfma.tree import block_partition, partition
from wavetree.mom.rwg.distributed import RWGPart

CASES = [
    ("uneven", {"leaf": 0.25}),
    ("uneven", {"leaf": 0.25, "coarsest_level": 2, "whole_subtrees": True}),
    ("rod", {"leaf": 0.25, "coarsest_level": 3}),
    ("balls", {"leaf": 0.3, "coarsest_level": 6, "far_field": "ray", "gamma": 1}),
    ("sphere", {}),
    ("speck", {"leaf": 0.3}),
]


def planned_together(shape, settings, comm):
    surface = None if comm.rank else mesh.prepare(SHAPES[shape](), "body")
    part = RWGPart.on(SurfacePart.scattered(surface, comm))
    # The planning must not count on a rank's functions lying together.
    ranks = np.random.default_rng(comm.rank).integers(comm.size, size=len(part.numbers))
    part = part.sent([np.flatnonzero(ranks == rank) for rank in range(comm.size)])
    return LocalPlan.of(part, K, settings)


def check(shape, asked, comm):
    one, local = body(shape), planned_together(shape, Settings(**asked), comm)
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
        assert local.known < local.plan.placement.tree.depth
    assert comm.max(len(plans[2].plan.basis)) < 0.6 * len(body("rod").basis)
    assert comm.max(int(plans[0].plan.placement.point_based.any()))

    block_partition.CROWDED = block_partition.CROWDED_AROUND = local_plan.CROWDED = 40
    crowded = check("uneven", {"leaf": 0.3, "whole_subtrees": True}, comm).plan.placement.block_partition
    assert comm.max(len(crowded.admissible) if crowded else 0) > 0


def test_three_ranks_plan_what_one_would():
    on_ranks(3, check_plans)
