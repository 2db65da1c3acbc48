"""The distributed product against that of one rank, and what it sends."""

import numpy as np
import pytest
from support import distance, on_ranks
from tree_bodies import body

from wavetree.core.launch import world
from wavetree.mlfma import TreeWaves
from wavetree.mlfma.cost import forecast

CASES = [
    ("uneven", {"leaf": 0.25, "coarsest_level": 2}),
    ("rod", {"leaf": 0.25, "coarsest_level": 4, "whole_subtrees": True}),
    ("rod", {"leaf": 0.25, "coarsest_level": 4, "whole_subtrees": True, "far_field": "off"}),
    ("rod", {"leaf": 0.25, "coarsest_level": 4}),
    ("rod", {"leaf": 0.25, "coarsest_level": 3, "far_field": "off", "double": True}),
    ("balls", {"leaf": 0.45, "coarsest_level": 4, "whole_subtrees": True}),
    ("balls", {"leaf": 0.45, "coarsest_level": 4}),
    ("balls", {"leaf": 0.3, "coarsest_level": 6, "far_field": "ray", "gamma": 1}),
    ("speck", {"leaf": 0.3}),
]


def check_products():
    comm = world()
    # The ranks share out the solitary products that the others are compared with.
    alone = {
        n: body(shape).product(*body(shape).operator(**settings))
        for n, (shape, settings) in enumerate(CASES)
        if n % comm.size == comm.rank
    }
    sent = []
    for n, (shape, settings) in enumerate(CASES):
        one = body(shape)
        plan, operator = one.operator(comm, **settings)
        y, x, tree = one.product(plan, operator), one.x[plan.order[operator.rows], :2], operator.tree
        assert bool(tree.shared) == (plan.settings.shares_directions and shape != "speck"), (shape, settings)
        assert n not in alone or distance(y, alone[n]) < 2e-5, (shape, settings)

        extended, before = tree.leaves.halo.extend(x.astype(tree.dtype)), comm.messages
        tree.aggregate(extended)
        tree.disaggregate()
        operator.apply_within_subtrees(x)
        assert comm.messages == before

        before = comm.bytes_sent
        operator.apply(x)
        sent.append(comm.sum(comm.bytes_sent - before) / 2)
        predicted = forecast(plan.occupancy, plan.partition, operator.dtype.itemsize, 0).received_bytes.sum()
        assert abs(predicted - sent[-1]) <= 0.05 * sent[-1], (shape, settings, predicted, sent[-1])

        waves, mix = TreeWaves(operator, np.array([[20.0, 30.0], [90.0, 200.0]])), one.x[:4]
        assert distance(comm.sum(x.T @ waves.excite(mix)), waves.project(x) @ mix) < 1e-3, (shape, settings)

    assert sent[1] < sent[2] and sent[-1] == 0, sent
    assert comm.sum(int(len(x) == 0)) == comm.size - 1

    for whole in (True, False):
        plan, operator = body("rod").operator(comm, threads=2, coarsest_level=0, whole_subtrees=whole)
        assert plan.partition.subtrees >= comm.size and body("rod").error(plan, operator) < 1e-3
        assert (plan.partition.coarsest_level > 0) == whole


@pytest.mark.long
def test_four_ranks_give_the_product_of_one():
    on_ranks(4, check_products)
