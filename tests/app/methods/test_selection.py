"""Predictions against real runs, and from counts against those from the mesh."""

import re

import meshio
import numpy as np
import pytest
from support import on_ranks

import wavetree as wt
from wavetree import mesh
from wavetree.app.geometry.build import build_surface
from wavetree.app.methods import selection, subdivided
from wavetree.app.methods.cost import INTERPRETER_BYTES
from wavetree.core.resources import Nodes

FREQUENCY = 3e8


def forecasts_and_runs():
    found = []
    for far_field in ("controlled", "ray", "off"):
        case = wt.Case(
            frequency=12e6,
            basis={"kind": "rwg"},
            geometry={"shape": "ship"},
            monostatic={"theta": 60, "phi": 0},
            solver={"method": "mlfma", "tolerance": 0.1},
            mlfma={"far_field": far_field, "gamma": 1, "digits": 2, "coarsest_level": 4},
        )
        solved = wt.solve(case, progress=False).summary["frequencies"][0]
        if wt.rank() == 0:
            found.append([wt.check(case, 3), solved])
    return found


def case_of(geometry, **tables):
    return wt.Case(
        **{
            "frequency": FREQUENCY,
            "basis": {"kind": "rwg"},
            "geometry": geometry,
            "monostatic": {"theta": 90, "phi": 0},
        }
        | tables
    )


@pytest.mark.long
def test_against_real_runs_on_three_ranks():
    for predicted, solved in on_ranks(3, forecasts_and_runs)[0]:
        for key in ("unknowns", "method", "formulation"):
            assert predicted[key] == solved[key]
        for key in ("levels", "coarsest_level", "subtrees"):
            assert predicted["mlfma"][key] == solved["mlfma"][key]
        sent = solved["mlfma"]["bytes_sent_per_product"]
        assert sent > 0 and predicted["bytes_sent_per_product"] == pytest.approx(sent, rel=0.05)


@pytest.mark.parametrize(
    "geometry",
    [
        {"shape": "sphere", "diameter": 7},
        {"shape": "plate", "size": [16, 9]},
        {"shape": "ship", "length": 45},
    ],
    ids=lambda geometry: geometry["shape"],
)
def test_counts_predict_what_the_mesh_does(geometry, monkeypatch):
    case = case_of(geometry, solver={"method": "mlfma"}, mlfma={"coarsest_level": 4})
    exact = selection.predict(case, FREQUENCY, 6, build_surface(case, FREQUENCY))
    monkeypatch.setattr(selection, "COUNTED_TRIANGLES", exact["unknowns"] // 10)
    counted = selection.predict(case, FREQUENCY, 6)
    # A coarser sheet has a larger share of free edges, which carry no unknown.
    assert counted["unknowns"] == pytest.approx(exact["unknowns"], rel=0.02)
    assert counted["bytes_sent_per_product"] == pytest.approx(exact["bytes_sent_per_product"], rel=0.1)
    held = [one["memory_bytes"] - 6 * INTERPRETER_BYTES for one in (counted, exact)]
    assert held[0] == pytest.approx(held[1], rel=0.1) and min(counted["balance"], exact["balance"]) > 0.85


def test_levels_that_are_left_unlisted_are_predicted_as_if_counted(monkeypatch):
    case = case_of(
        {"shape": "sphere", "diameter": 20}, solver={"method": "mlfma"}, mlfma={"coarsest_level": 3}
    )
    monkeypatch.setattr(selection, "COUNTED_TRIANGLES", 5000)
    listed = selection.predict(case, FREQUENCY, 6)
    monkeypatch.setattr(subdivided, "COUNTED_EDGES", listed["unknowns"] / 10)
    unlisted = selection.predict(case, FREQUENCY, 6)
    assert unlisted["memory_bytes"] != listed["memory_bytes"]
    assert unlisted["mlfma"]["levels"] == listed["mlfma"]["levels"]
    for key in ("memory_bytes", "seconds", "bytes_sent_per_product"):
        assert unlisted[key] == pytest.approx(listed[key], rel=0.1), key


def test_auto_weighs_size_right_hand_sides_and_memory():
    def chosen(diameter, memory=1e12, **tables):
        case = case_of({"shape": "sphere", "diameter": diameter}, **tables)
        return selection.decide(
            case, build_surface(case, FREQUENCY), FREQUENCY, Nodes.alike(1, 1, memory, INTERPRETER_BYTES)
        )

    everywhere = {"theta": {"start": 0, "stop": 180, "step": 2}, "phi": {"start": 0, "stop": 360, "step": 4}}
    hard = {"monostatic": everywhere, "solver": {"formulation": "efie"}}
    assert [one.method.name for one in (chosen(1), chosen(3.5), chosen(3.5, **hard))] == [
        "lu",
        "mlfma",
        "aca",
    ]
    cramped = chosen(3.5, memory=2e8)
    assert cramped.method.name == "mlfma" and "memory" in cramped.reason


def refusal(case, nodes):
    decision = selection.decide(case, build_surface(case, FREQUENCY), FREQUENCY, nodes)
    try:
        selection.refuse_too_large(decision, nodes)
    except wt.InputError as error:
        return str(error)
    return None


@pytest.mark.parametrize(("method", "pool"), [("lu", 1e9), ("gmres", 1e9), ("mlfma", 4e7)])
@pytest.mark.parametrize("ranks", [1, 8])
def test_the_job_that_a_refusal_names_is_not_refused(method, pool, ranks):
    case, held = case_of({"shape": "sphere", "diameter": 4}, solver={"method": method}), pool / 20
    said = refusal(case, Nodes.alike(ranks, ranks, pool, held))
    count, tasks, each = map(
        int, re.search(r"nodes=(\d+) --ntasks=(\d+) --ntasks-per-node=(\d+)", said).groups()
    )
    advised = Nodes.alike(tasks, each, pool, held)
    assert len(advised.free_bytes) == count > 1 and refusal(case, advised) is None


def test_a_refusal_names_larger_nodes_if_no_number_of_these_will_do():
    case = case_of({"shape": "sphere", "diameter": 4}, solver={"method": "lu"}, lu={"grid": [1, 2]})
    size = re.search(r"give the job ([\d.]+) GB on each node\.", refusal(case, Nodes.alike(2, 2, 5e8, 1e8)))
    assert refusal(case, Nodes.alike(2, 2, float(size[1]) * 1e9, 1e8)) is None


def test_a_refusal_names_the_ulimit_that_binds():
    case = case_of({"shape": "sphere", "diameter": 4}, solver={"method": "lu"})
    said = refusal(case, Nodes(np.zeros(2, int), np.array([1e12]), process_bytes=5e8))
    assert "ulimit leaves a process 500 MB" in said and "on 1 such node" in said
    ranks = int(re.search(r"--ntasks=(\d+)", said)[1])
    assert refusal(case, Nodes(np.zeros(ranks, int), np.array([1e12]), process_bytes=5e8)) is None


def test_patches_are_filled_again_when_the_lu_goes_to_double_precision(monkeypatch):
    """An impossible bound on the error stands for a matrix that single precision cannot hold."""
    case = case_of(
        {"shape": "plate", "size": [0.5, 0.4]}, basis={"kind": "polynomial"}, solver={"method": "lu"}
    )
    monkeypatch.setattr("wavetree.solvers.lu.solve.FORWARD_ERROR", 1e-30)
    raised, asked = (
        wt.solve(case.replace(solver={"precision": precision}), progress=False).summary["frequencies"][0]
        for precision in ("auto", "double")
    )
    assert raised["precision"] == "double"
    assert raised["lu"]["condition"] == pytest.approx(asked["lu"]["condition"], rel=1e-12)


@pytest.mark.parametrize(("closed", "precision"), [(True, "single"), (False, "double")])
def test_one_tiny_triangle_needs_double_precision_unless_the_mfie_is_everywhere(tmp_path, closed, precision):
    body = mesh.sphere(1.0, 0.1)
    vertices, (u, v, w) = body.vertices.copy(), body.triangles[0]
    vertices[[v, w]] = vertices[u] + 0.02 * (vertices[[v, w]] - vertices[u])
    faces = body.triangles if closed else body.triangles[:-20]
    meshio.write(path := tmp_path / "ball.vtu", meshio.Mesh(vertices, [("triangle", faces)]))
    case = case_of({"file": path, "units": "m"}, solver={"method": "mlfma"})
    assert wt.check(case)["precision"] == precision
