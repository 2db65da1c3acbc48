"""Finely meshed details on coarse bodies, against the dense matrix. A metre is a wavelength."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from support import distance, on_ranks
from tree_bodies import DenseReference, K, body
from uneven_bodies import antenna, with_detail

from wavetree import mesh, mom
from wavetree.core.comm import as_comm
from wavetree.core.launch import world
from wavetree.mesh.model.regions import Regions
from wavetree.mlfma import Operator, Plan, Settings
from wavetree.mlfma.cost import forecast
from wavetree.mlfma.near.matrix import near_matrix
from wavetree.mlfma.plan import Grouping
from wavetree.mlfma.tree import block_partition
from wavetree.mlfma.tree.leaf_size import typical_edge
from wavetree.mom.composite.dof_map import composite_on
from wavetree.mom.media import Media, Medium
from wavetree.solvers import gmres
from wavetree.solvers.preconditioners.approximate_inverse import neighbor_preconditioner

EFIE = mom.Formulation()
# A limit for crowded leaves that small bodies exceed.
FEW_UNKNOWNS = 150


@pytest.fixture
def small_crowds(monkeypatch):
    """Lets bodies that are quick to solve densely take the paths of large ones."""
    for name in ("CROWDED", "CROWDED_AROUND"):
        monkeypatch.setattr(block_partition, name, FEW_UNKNOWNS)


def coverage(plan):
    """How often the near matrix holds each entry."""
    counts = np.zeros((len(plan.order),) * 2, np.int8)
    for rank, (first, last) in enumerate(pairwise(plan.bounds)):
        near = plan.share(rank).near
        known, blocks = np.r_[first:last, near.ghosts], near.blocks
        for rows, listed in zip(pairwise(blocks.row_start), pairwise(blocks.column_start), strict=True):
            np.add.at(counts, np.ix_(known[slice(*rows)], known[blocks.columns[slice(*listed)]]), 1)
        if near.admissible is not None:
            for (row, column), (rows, columns) in zip(
                near.admissible.corner, near.admissible.shape, strict=True
            ):
                counts[np.ix_(known[row : row + rows], known[column : column + columns])] += 1
    back = np.argsort(plan.order)
    return counts[back][:, back]


def test_exact_and_admissible_blocks_tile_the_near_matrix(small_crowds, monkeypatch):
    basis, settings = antenna().basis, Settings(2, leaf=0.08)
    plan = Plan.of(basis, K, settings, 3)
    assert plan.placement.point_based.any() and len(plan.placement.block_partition.admissible) > 50
    monkeypatch.setattr(block_partition, "CROWDED", len(basis))
    assert np.array_equal(coverage(plan), coverage(Plan.of(basis, K, settings)))


def test_even_meshes_are_left_alone_and_leaves_suit_the_body():
    for shape in ("sphere", "sheet", "small"):
        basis = body(shape).basis
        assert typical_edge(basis.sizes()) == np.median(basis.sizes())
        assert all(Plan.of(basis, K, Settings(digits)).placement.block_partition is None for digits in (3, 4))
    assert typical_edge(np.repeat([0.1, 0.001], [5000, 60_000])) == 0.1
    assert typical_edge(np.repeat([0.1, 0.001], [5000, 6000])) > 0.08
    # A few coarse faces do not make a fine mesh give up its own leaves.
    assert typical_edge(np.repeat([0.1, 0.03], [6000, 60_000])) == 0.03


def test_memory_grows_little_faster_than_the_detail():
    entries = []
    for side in (0.04, 0.08):
        basis = mom.RWG.on(mesh.prepare(with_detail(mesh.plate([side, side], 0.001))))
        entries.append(Plan.of(basis, K).placement.near_entries().sum())
    counted = block_partition.counted_entries(*np.full((2, 1), len(basis)))[0]
    assert 0.6 < counted[0] / entries[1] < 1.6
    assert entries[1] < 6.5 * entries[0] and entries[1] < 0.15 * len(basis) ** 2


def strip():
    """At λ/1000, the vector potential is 4e-5 of the largest entries."""
    basis = mom.RWG.on(mesh.prepare(mesh.plate([0.06, 0.008], 0.001)))
    plan = Plan.of(basis, K, Settings(leaf=0.25, double=True))
    basis = basis.take(plan.order)
    samples = basis.sample(K, 3)
    wave = samples.values[:, :2] * np.exp(1j * K * samples.positions[samples.point] @ (0.6, 0.8, 0))[:, None]
    matrix, rhs = mom.matrix_entries(basis, EFIE, K), np.add.reduceat(wave, samples.start[:-1])
    return plan, Operator.from_plan(plan, EFIE, threads=2).near, matrix, rhs


def test_currents_on_a_very_fine_strip_keep_their_digits(small_crowds):
    plan, near, matrix, rhs = strip()
    assert near.values.nbytes + near.factor_bytes < 0.45 * matrix.nbytes
    assert 0.7 < near.factor_bytes / 8 / plan.placement.factor_entries().sum() < 1.3
    basis = plan.basis.take(plan.order)
    inverse = neighbor_preconditioner(near, basis.centers(), basis.spacings())
    found = gmres(near.apply, rhs, precondition=inverse.apply, tolerance=1e-6, max_iterations=40)
    assert found.converged and distance(found.x, np.linalg.solve(matrix, rhs)) < 1e-3


def test_a_dense_solve_gets_the_exact_blocks_alone(small_crowds):
    basis = mom.RWG.on(mesh.prepare(with_detail(mesh.plate([0.014, 0.014], 0.001), (2, 1, 0.3))))
    grouping = Grouping.of(basis)
    near = near_matrix(grouping.share(0, 1), EFIE, K, np.complex64, as_comm(None))
    assert grouping.assignment.block_partition and not near.low_rank


def product_error(basis, formulation, settings):
    """Of the rows of the fine functions, which the coarse ones would drown. Far from their own columns, the
    product tests the factors alone."""
    plan = Plan.of(basis, K, settings)
    operator, basis = Operator.from_plan(plan, formulation), basis.take(plan.order)
    admissible, random = plan.placement.block_partition.admissible, np.random.default_rng(0)
    largest = np.argmax(admissible.shape.min(axis=1))
    rows, columns = (
        np.arange(a, a + n)
        for a, n in zip(admissible.corner[largest], admissible.shape[largest], strict=True)
    )
    x = random.standard_normal((len(basis), 4)).view(complex)
    x[np.setdiff1d(np.arange(len(x)), columns), 1] = 0
    rows = np.r_[rows[:: 1 + len(rows) // 20], random.choice(len(x), 30)]
    errors = operator.apply(x)[rows] - (exact := mom.matrix_entries(basis, formulation, K, rows) @ x)
    return plan, max(
        np.linalg.norm(errors[part]) / np.linalg.norm(exact[part]) for part in (np.s_[:, 0], np.s_[:-30, 1])
    )


def test_two_dielectrics_and_metal_in_one_leaf(small_crowds):
    places = [[0.06 * n, 0, 0] for n in range(3)]
    surface = mesh.prepare(mesh.merge([mesh.place(mesh.sphere(0.04, 0.008), translate=at) for at in places]))
    ball = np.rint(surface.mesh.vertices[surface.mesh.triangles[:, 0], 0] / 0.06).astype(int)
    regions = replace(
        Regions.of_metal(surface.closed),
        materials=("air", "a", "b"),
        back=np.array([1, -1, 2])[ball],
        metal=ball == 1,
    )
    media = Media((Medium(), Medium(4 - 1j), Medium(2.5)))
    basis = composite_on(replace(surface, regions=regions), K, media)
    assert product_error(basis, EFIE, Settings(leaf=0.25, double=True))[1] < 1e-3


def test_small_patches_beside_one_that_is_cut_up(small_crowds):
    small = mesh.place(mesh.plate([0.3, 0.03], 0.01), translate=[0.1, 0, 0.2])
    patches = mesh.flat_patches(mesh.prepare(mesh.merge([mesh.plate([1.5, 0.75], 0.75), small])))
    plan, error = product_error(mom.Polynomial.on(patches, K, 2), EFIE, Settings(leaf=0.3))
    assert plan.sampler.all_point_based and error < 1e-3


def check_crowded_leaves():
    block_partition.CROWDED = block_partition.CROWDED_AROUND = FEW_UNKNOWNS
    comm, one = world(), antenna()
    plan, operator = one.operator(comm, leaf=0.08, digits=2, double=True)
    near, mine = operator.near, plan.order[operator.rows]
    fine = one.basis.sizes()[one.rows] < 0.01
    assert distance(one.product(plan, operator)[one.rows][fine], one.exact[fine]) < 1e-3
    assert one.error(plan, operator) < 1e-2
    assert comm.sum(sum(int((p.blocks[:, 1] >= len(mine)).sum()) for p in near.low_rank)) > 0

    part = plan.placement.home[operator.rows] % 2
    x, inner = one.x[mine], near.within(part)
    for number in (0, 1):
        for rank in range(comm.size):
            chosen = (part == number)[:, None] & (rank == comm.rank)
            assert np.allclose(inner.apply(x) * chosen, near.apply(x * chosen) * chosen, 1e-10, 0)

    predicted = forecast(plan.occupancy, plan.partition, 16, 0).factor_entries.sum()
    assert 0.7 < comm.sum(near.factor_bytes) / 8 / predicted < 1.3

    # One crowded leaf, which leaves two ranks idle.
    one = DenseReference(mesh.plate([0.03, 0.006], 0.001))
    plan, operator = one.operator(comm, leaf=0.25, double=True)
    basis = operator.share.near.basis
    inverse = neighbor_preconditioner(operator.near, basis.centers(), basis.spacings())
    assert comm.sum(int(len(operator.near.low_rank) > 0)) == 1 and one.error(plan, operator) < 1e-5
    rhs = operator.apply(one.x[plan.order[operator.rows]])
    assert gmres(operator.apply, rhs, comm, precondition=inverse.apply, max_iterations=30).converged


@pytest.mark.long
def test_three_ranks_share_crowded_leaves():
    on_ranks(3, check_crowded_leaves)
