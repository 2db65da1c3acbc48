"""The octree, the partition, and the constant kernel G = 1 through the lists that the ranks are given."""

from dataclasses import replace
from itertools import combinations_with_replacement, pairwise

import numpy as np
import pytest
from hypothesis import event, given, settings
from hypothesis import strategies as st

from wavetree.mlfma import Plan, Settings
from wavetree.mlfma.far.coarsest import classify
from wavetree.mlfma.far.shared_levels import sector_pairs
from wavetree.mlfma.tree.octree import hilbert_keys
from wavetree.mlfma.tree.partition import cut_evenly
from wavetree.mlfma.tree.sectors import sector_order
from wavetree.mom import RWG

K = 2 * np.pi


@pytest.mark.parametrize("depth", [1, 2, 4])
def test_the_hilbert_curve_visits_every_cell_by_single_steps(depth):
    cells = np.ascontiguousarray(np.indices([2**depth] * 3, np.int32).reshape(3, -1).T)
    keys = hilbert_keys(cells, depth)
    assert np.array_equal(np.sort(keys), np.arange(8**depth))
    assert (abs(np.diff(cells[np.argsort(keys)], axis=0)).sum(axis=1) == 1).all()


def test_a_key_less_three_bits_is_the_parents():
    cells = np.random.default_rng(0).integers(0, 2**21, (500, 3), np.int32)
    keys = hilbert_keys(cells, 21)
    assert keys.min() >= 0 and np.array_equal(keys >> 3, hilbert_keys(cells >> 1, 20))


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(st.lists(st.integers(1, 50), min_size=1, max_size=9), st.integers(1, 4))
def test_the_busiest_rank_has_as_little_as_any_cut_allows(work, parts):
    def busiest(bounds):
        return max(sum(work[low:high]) for low, high in pairwise(bounds))

    bounds = cut_evenly(np.array(work, float), parts)
    assert (bounds[0], bounds[-1], len(bounds)) == (0, len(work), parts + 1) and (np.diff(bounds) >= 0).all()
    cuts = combinations_with_replacement(range(len(work) + 1), parts - 1)
    assert busiest(bounds) == min(busiest([0, *cut, len(work)]) for cut in cuts)


def scattered_functions(seed, extent, count):
    """Clusters of RWG functions of very different sizes."""
    random = np.random.default_rng(seed)
    centers = random.uniform(0, extent, (12, 3))[random.integers(0, 12, count)]
    centers += random.normal(0, 0.1 * np.minimum(extent, 5), (count, 3))
    sizes = np.where(random.random(count) < 0.2, 0.18, 0.04)[:, None, None]
    vertices = (centers[:, None] + sizes * random.uniform(-1, 1, (count, 4, 3))).reshape(-1, 3)
    triangles = (4 * np.arange(count)[:, None] + [0, 1, 2, 3, 2, 1]).reshape(-1, 3).astype(np.int32)
    return RWG(
        vertices, triangles, 3 * np.arange(2 * count, dtype=np.int32).reshape(-1, 2), np.zeros(count, bool)
    )


def add_pairs(counts, cells, pairs, rank):
    held = np.r_[pairs.bounds[rank] : pairs.bounds[rank + 1], pairs.ghosts]
    targets, sources = held[pairs.targets()], held[pairs.sources]
    assert np.array_equal(pairs.offsets[pairs.offset], cells[targets] - cells[sources])
    np.add.at(counts, (targets, sources), 1)


def owned_ways(step, cells, shares):
    counts = np.zeros((len(cells), len(cells)), int)
    for rank, share in enumerate(shares):
        if (pairs := share.owned[step]) is None:
            pairs, far = classify(cells, share.partition.bounds[0], rank, share.partition.windowed)
            targets = far.targets + pairs.bounds[rank]
            sources = np.repeat(np.arange(len(cells)), np.diff(far.start))
            turned = np.where(
                far.symmetry[:, None] & 8, far.classes[far.kind][:, [1, 0, 2]], far.classes[far.kind]
            )
            turned = turned * (1 - 2 * (far.symmetry[:, None] >> np.arange(3) & 1))
            assert np.array_equal(turned, cells[targets] - cells[sources])
            np.add.at(counts, (targets, sources), 1)
            event("far pairs" if len(targets) else "no far pairs")
        add_pairs(counts, cells, pairs, rank)
    return counts


def shared_ways(step, cells, shares):
    """A pair counts once if every sector has it, or every sector that holds a part of its cone."""
    partition, counts = shares[0].partition, np.zeros((len(shares), len(cells), len(cells)), int)
    sampling, sectors = partition.samplings[step], partition.sectors[step]
    order, needed = sector_order(sampling, len(shares)), np.ones_like(counts, bool)
    assert np.array_equal(np.sort(order), np.arange(sectors[-1])) and sectors[0] == 0
    for rank, share in enumerate(shares):
        directions, lists = (
            sampling.directions(order[sectors[rank] : sectors[rank + 1]]),
            [share.shared[step].pairs],
        )
        if lists[0] is None:
            lists, spans = sector_pairs(cells, partition.windowed, directions), cells[:, None] - cells
            lengths = np.linalg.norm(spans, axis=2)
            rims = partition.windowed.cones_of(spans.reshape(-1, 3))[0].reshape(lengths.shape)
            needed[rank] = (spans @ directions.T >= (rims * lengths)[..., None]).any(axis=2)
            event("far pairs in sectors" if len(lists[1].sources) else "no far pairs in sectors")
        for pairs in lists:
            add_pairs(counts[rank], cells, pairs, 0)
    assert (counts == counts.max(axis=0))[needed].all()
    return counts.max(axis=0)


def sources_reaching_leaves(plan, shares):
    """[target leaf, source leaf]: how many ways lead through the tree from one to the other."""
    cut, tree = plan.partition, plan.placement.tree
    levels, shared = tree.levels[cut.coarsest_level :], len(cut.sectors)
    ways = [shared_ways(step, level.cells, shares) for step, level in enumerate(levels[:shared])]
    ways += [owned_ways(step, level.cells, shares) for step, level in enumerate(levels[shared:])]
    spans = [*cut.spans(tree)[:-1], *(list(pairwise(bounds)) for bounds in cut.bounds)]
    reached = ways[0]
    for step, counts in enumerate(ways[1:]):
        parents = np.full(len(counts), -1)
        for share, above, here in zip(shares, spans[step], spans[step + 1], strict=True):
            children, own = share.children[step], slice(*here)
            parents[own] = np.repeat(np.arange(*above), np.diff(children.start))
            octants = children.octant[:, None] >> np.arange(3) & 1
            assert np.array_equal(levels[step + 1].cells[own], 2 * levels[step].cells[parents[own]] + octants)
        assert parents.min() == 0
        reached = counts + reached[parents][:, parents]
    return reached


@settings(max_examples=80, deadline=None, derandomize=True, database=None)
@given(
    seed=st.integers(0, 1000),
    extent=st.sampled_from([(14, 0.5, 0.5), (2, 2, 2), (6, 5, 0.01), (9, 9, 30), (0.1, 0.1, 0.1)]),
    count=st.sampled_from([150, 90, 40, 2, 1]),
    far_field=st.sampled_from(["ray", "controlled", "off"]),
    height=st.sampled_from([1, 2, 0, None, 3, 9]),
    ranks=st.sampled_from([3, 1, 2, 5, 11]),
    whole=st.booleans(),
)
def test_every_pair_of_points_is_counted_exactly_once(seed, extent, count, far_field, height, ranks, whole):
    basis = scattered_functions(seed, extent, count)
    asked = Settings(2, 0.25, None, far_field, 1.0, whole_subtrees=whole)
    plan = Plan.of(basis, K, asked, ranks)
    tree = plan.placement.tree
    if height is not None:
        asked = replace(asked, coarsest_level=max(tree.depth - height, 0))
        plan = Plan.of(basis, K, asked, ranks)
    shares = [plan.share(rank) for rank in range(ranks)]

    # A piece is the part of one unknown in one leaf.
    pieces, near = [], np.zeros((count, count), int)
    for rank, share in enumerate(shares):
        own, leaves, blocks = np.arange(*plan.bounds[rank : rank + 2]), share.leaves, share.near.blocks
        leaf = np.repeat(np.searchsorted(tree.keys, leaves.keys), np.diff(leaves.slot_start))
        pieces += zip(np.r_[own, leaves.ghosts][leaves.unknown].tolist(), leaf.tolist(), strict=True)
        columns = np.r_[own, share.near.ghosts][blocks.columns]
        for rows, listed in zip(pairwise(blocks.row_start), pairwise(blocks.column_start), strict=True):
            np.add.at(near, np.ix_(own[slice(*rows)], columns[slice(*listed)]), 1)
    _, unknown, cells = plan.sampler(basis.take(plan.order), plan.placement.point_based)
    leaf = np.searchsorted(tree.keys, tree.grid.keys(cells))
    assert np.array_equal(tree.levels[-1].cells[leaf], cells)
    assert len(set(pieces)) == len(pieces) and set(zip(unknown, leaf, strict=True)) <= set(pieces)

    # Of the pieces of a near entry, those in leaves that do not touch are left to the tree.
    unknown, leaf = np.array(pieces).T
    cells = tree.levels[-1].cells[leaf]
    touching = abs(cells[:, None] - cells).max(axis=2) <= 1
    counted = sources_reaching_leaves(plan, shares)[leaf][:, leaf] + near[unknown][:, unknown] * touching
    assert (counted == 1).all()
    whole = ~plan.placement.point_based[unknown]
    assert np.array_equal(near[unknown][:, unknown][whole][:, whole], touching[whole][:, whole])
    event("point-based functions" if not whole.all() else "whole functions")
