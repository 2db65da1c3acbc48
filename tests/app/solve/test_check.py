"""What `check` says of threads, and its rehearsals."""

import re

import numpy as np
import pytest

import wavetree as wt
from wavetree import mesh
from wavetree.app.geometry import miniature
from wavetree.app.geometry.build import build_surface, count_triangles
from wavetree.app.methods import mlfma_cost, selection, subdivided
from wavetree.app.methods.cost import INTERPRETER_BYTES
from wavetree.app.solve import driver, rehearsal
from wavetree.app.solve.check import as_text
from wavetree.app.solve.understudy import AbsentRanks
from wavetree.core.constants import SPEED_OF_LIGHT
from wavetree.core.resources import Nodes
from wavetree.mlfma import Plan, Settings
from wavetree.mlfma.near.matrix import near_matrix
from wavetree.mom import RWG, Formulation


def sphere(diameter, method="mlfma"):
    return wt.Case(
        frequency=299792458,
        geometry={"shape": "sphere", "diameter": diameter, "edge": 0.1},
        basis={"kind": "rwg"},
        monostatic={"theta": 90, "phi": 0},
        solver={"method": method},
    )


@pytest.mark.parametrize("method", ["mlfma", "lu", "gmres"])
def test_efficiency_is_the_time_on_one_core_over_that_of_all_cores(method):
    one, ranks, threads = (wt.check(sphere(4, method), *cores) for cores in ((1, 1), (4, 1), (1, 4)))
    assert (one["efficiency"], threads["threads"]) == (pytest.approx(1), 4)
    for many in (ranks, threads):
        assert many["seconds"] < one["seconds"] and many["efficiency"] < 1
        assert many["efficiency"] == pytest.approx(one["seconds"] / (4 * many["seconds"]), rel=0.03)
    assert threads["memory_bytes"] == one["memory_bytes"] < ranks["memory_bytes"]
    assert "1 rank of 4 threads" in as_text(threads)


def test_bad_threads_and_what_cannot_be_rehearsed_are_refused():
    with pytest.raises(wt.InputError, match="threads must be a whole number"):
        wt.check(sphere(1), 2, 0)
    with pytest.raises(wt.InputError, match=r'takes the LU; set solver\.method = "mlfma"'):
        wt.check(sphere(1, "lu"), 2, rehearse=True)


def test_a_rehearsal_builds_the_share_of_the_busiest_rank():
    answer = wt.check(sphere(3), 5, rehearse=True)
    found, case = answer["rehearsal"], sphere(3)
    plan = Plan.of(RWG.on(build_surface(case, 299792458)), 2 * np.pi, ranks=5)
    assert found["unknowns"] == np.diff(plan.bounds)[found["rank"]]
    assert found["predicted"]["memory_bytes"] == answer["memory_bytes_by_rank"][found["rank"]]
    assert min(found[key] for key in ("memory_bytes", "setup_seconds", "product_seconds")) > 0
    assert f"Rehearsal of rank {found['rank']}" in as_text(answer)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_rehearsal_takes_low_rank_blocks_that_reach_absent_ranks():
    crowded = RWG.on(mesh.prepare(mesh.sphere(0.4, 0.016)))
    near = Plan.of(crowded, 2 * np.pi, Settings(leaf=0.2), 4).share(1).near
    assert near.admissible.columns().max() >= np.diff(near.bounds)[1]
    rows = near_matrix(near, Formulation(), 2 * np.pi, np.complex64, AbsentRanks(1, 4))
    assert np.isfinite(rows.apply(np.ones((rows.halo.owned, 2), np.complex64))).all()


@pytest.mark.parametrize("counted", [False, True])
def test_each_rank_is_expected_to_fill_as_fast_as_its_own_triangles_allow(counted, monkeypatch):
    monkeypatch.setattr(selection, "COUNTED_TRIANGLES", 5000)
    bodies = [{"shape": "sphere", "diameter": 4}, {"shape": "box", "size": [3, 3, 3], "translate": [9, 0, 0]}]
    case = sphere(1).replace(geometry=[body | {"edge": 0.1} for body in bodies])
    surface = None if counted else build_surface(case, 299792458)
    _, problem, estimate, *_ = selection.foresee(case, 299792458, selection.nodes_like_this(8, 1), surface, 1)
    seconds = mlfma_cost._close_seconds(estimate.plan, problem, np.arange(8))
    round_, flat = (
        RWG.on(mesh.prepare(one)).costs().close_seconds
        for one in (mesh.sphere(4, 0.1), mesh.box((3, 3, 3), 0.1))
    )
    assert flat > 1.1 * round_ and seconds[[0, -1]] == pytest.approx([round_, flat], rel=0.03)


def test_a_share_that_is_built_alone_is_that_of_the_whole_mesh(monkeypatch):
    case, ranks, rank = sphere(9), 12, 7
    monkeypatch.setattr(selection, "COUNTED_TRIANGLES", 5000)
    _, problem, estimate, *_ = selection.foresee(
        case, 299792458, selection.nodes_like_this(ranks, 1), None, 1
    )
    alone = rehearsal._plan_around(problem, estimate.plan, rank)
    whole, top = (
        RWG.on(build_surface(case, 299792458)),
        alone.placement.tree.top(alone.partition.subtree_level),
    )
    own = top.keys[slice(*alone.partition.bounds[0][rank : rank + 2])]
    expected = whole.centers()[np.isin(top.grid.keys(top.grid.cells(whole.centers())), own)]
    share = alone.share(rank).near
    centers = share.basis.centers()[: len(share.blocks.rows)]
    assert len(alone.basis) < len(whole) / 3
    assert np.array_equal(np.unique(centers, axis=0), np.unique(expected, axis=0))


def test_a_job_that_cannot_fit_is_refused_before_meshing_with_nodes_that_do(monkeypatch):
    case, pool = sphere(50), 3e9
    monkeypatch.setattr(selection, "COUNTED_TRIANGLES", 20_000)
    monkeypatch.setattr(subdivided, "COUNTED_EDGES", 3e5)

    def judge(ranks, ranks_per_node):
        nodes = Nodes.alike(ranks, ranks_per_node, pool, INTERPRETER_BYTES)
        driver._refuse_too_many(case, count_triangles(case, 299792458), nodes, 1)
        selection.refuse_too_large(selection.foresee(case, 299792458, nodes, None, 1), nodes)

    monkeypatch.setattr(Nodes, "of", lambda comm: Nodes.alike(1, 1, pool, INTERPRETER_BYTES))
    monkeypatch.setattr(driver, "_judge", lambda *_: pytest.fail("the mesh was built"))
    with pytest.raises(wt.InputError, match="such nodes") as refused:
        wt.solve(case, progress=False)
    nodes, ranks, each = map(int, re.findall(r"--[a-z-]+=(\d+)", str(refused.value)))
    judge(ranks, each)
    assert nodes * pool < 2 * wt.check(case, ranks)["memory_bytes"]


@pytest.mark.parametrize("material", ["pec", "glass"])
def test_a_miniature_forecasts_what_the_whole_body_does(material, monkeypatch):
    asked = wt.Case(
        frequency=SPEED_OF_LIGHT,
        materials={"glass": {"eps_r": 2}},
        geometry={"shape": "sphere", "diameter": 40 if material == "pec" else 14, "material": material},
        monostatic={"theta": 90, "phi": 0},
        solver={"method": "mlfma"},
    )
    whole = wt.check(asked, ranks=4)
    monkeypatch.setattr(miniature, "MOST_BUILT", 3e5)
    assert miniature.miniature(asked, SPEED_OF_LIGHT).halvings == 2
    small = wt.check(asked, ranks=4)
    for key in ("unknowns", "memory_bytes", "seconds"):
        assert small[key] == pytest.approx(whole[key], rel=0.3), key
