"""Lossy bodies and microstrip, which are meshed for their currents, and the iterations on them."""

import tomllib
from importlib.resources import files

import numpy as np
import pytest
from region_bodies import CUT
from support import distance, on_ranks

import wavetree as wt
from wavetree.app import media
from wavetree.app.geometry import build_surface
from wavetree.app.methods import mlfma_cost, neighbors, selection
from wavetree.core.constants import SPEED_OF_LIGHT
from wavetree.core.resources import Nodes
from wavetree.mesh.shapes import stacking

ABSORBER = {"eps_r": "16.9-0.337j", "mu_r": "1.45-1.73j", "model": "volume"}


def body(material, geometry, **tables):
    tables = tables if "port" in tables else {"bistatic": CUT} | tables
    geometry = geometry | {"material": "it"}
    return wt.Case(frequency=SPEED_OF_LIGHT, materials={"it": material}, geometry=geometry, **tables)


def solved(case):
    result = wt.solve(case, progress=False)
    assert result.converged
    return result, result.summary["frequencies"][0]


@pytest.mark.parametrize("method", ["lu", "mlfma"])
@pytest.mark.parametrize("material", [ABSORBER, {"conductivity": 500, "model": "volume"}])
def test_a_lossy_sphere_on_the_mesh_of_the_air_matches_the_series(material, method):
    result, summary = solved(body(material, {"shape": "sphere", "diameter": 1.1}, solver={"method": method}))
    assert summary["unknowns"] < 2500
    assert max(row["error_db"] for row in wt.compare(result, "mie")) < 0.02


@pytest.mark.long
def test_a_slab_of_absorber_is_that_on_a_mesh_for_its_shortest_waves(monkeypatch):
    slab = body(ABSORBER, {"shape": "box", "size": [1.2, 0.8, 0.04]})
    coarse, few = solved(slab)
    monkeypatch.setattr(media, "LEAST_PATCH_INDEX", 7.0)
    fine, many = solved(slab)
    assert 2 * few["unknowns"] < many["unknowns"]
    # Automatic orders aim at 0.1 dB.
    assert distance(coarse.bistatic.amplitude, fine.bistatic.amplitude) < 10 ** (0.1 / 20) - 1


def test_waves_that_die_are_resolved_where_a_source_lies_among_them():
    def index(height):
        dipole = {"wire": {"points": [[-0.02, 0, height], [0.02, 0, height]], "radius": 1e-4}}
        case = body(ABSORBER, {"shape": "sphere", "diameter": 0.3}, **dipole, port={"at": [0, 0, height]})
        return media.face_media(case, build_surface(case, SPEED_OF_LIGHT), SPEED_OF_LIGHT)[0].max()

    assert index(0.12) == pytest.approx(abs(16.9 * (1.45 - 1.73j)) ** 0.5, rel=1e-3)
    assert index(2.0) < 2.5


@pytest.mark.long
def test_an_overlap_spares_a_dielectric_many_steps(monkeypatch):
    ball = body({"eps_r": 2.5}, {"shape": "sphere", "diameter": 2.6}, solver={"method": "mlfma"})
    result, overlapping = solved(ball)
    plain = neighbors.neighbor_preconditioner
    monkeypatch.setattr(neighbors, "neighbor_preconditioner", lambda *given: plain(*given[:3]))
    assert overlapping["iterations"] < 0.75 * solved(ball)[1]["iterations"]
    assert max(row["error_db"] for row in wt.compare(result, "mie")) < 0.05


def patch_array(count, **tables):
    shipped = tomllib.loads((files("wavetree.cases") / "patch-array.toml").read_text("utf-8"))
    for part in shipped["geometry"][:2]:
        part["size"][:2] = 0.27 * count[0], 0.2775 * count[1]
    shipped["array"][0] |= {"count": count, "taper": "uniform"}
    return wt.Case(**shipped | {"pattern": None, "network": {"s_parameters": False}} | tables)


def impedances(method):
    """A resonance magnifies the errors of the tree."""
    solver = {"method": method, "tolerance": 1e-4}
    result, summary = solved(patch_array([2, 1], solver=solver, mlfma={"digits": 4}))
    return result.ports.impedance, summary["iterations"]


def test_subdomains_solve_a_patch_array_in_few_steps_on_any_number_of_ranks():
    exact = impedances("lu")[0]
    for found, steps in (impedances("mlfma"), on_ranks(2, impedances, "mlfma")[0]):
        assert distance(found, exact) < 1e-3 and steps < 30


def test_rings_round_a_patch_leave_a_closed_board_and_the_patch_its_size():
    surface = build_surface(patch_array([3, 2]), 440e6)
    patches, metal = surface.tiling.patches, surface.regions.metal
    on_top = patches.coefficients[:, 0, 0, 2] > 0.0179
    assert surface.report.free_edges == 0 and not surface.report.warnings
    assert patches.areas()[on_top].sum() == pytest.approx(6 * 0.27 * 0.2775)
    assert patches.areas()[on_top & metal].sum() == pytest.approx(6 * 0.2056 * 0.1548)
    assert len(patches) < 6 * 60


@pytest.mark.long
def test_a_patch_with_rings_has_the_impedance_of_higher_orders():
    usual, fine = (solved(patch_array([1, 1], basis={"extra": n}))[0].ports.impedance for n in (0, 2))
    assert distance(usual, fine) < 0.03


def test_a_solve_that_does_not_fit_in_double_precision_is_tried_in_single():
    case = patch_array([3, 2], solver={"method": "mlfma"})
    surface = build_surface(case, 440e6)

    def decided(free, asked=case):
        return selection.decide(asked, surface, 440e6, Nodes.alike(1, 1, free)).estimate

    roomy = decided(1e11)
    tight = decided(0.9 * selection._needs(roomy).sum())
    assert roomy.arithmetic.double and not tight.arithmetic.double
    assert tight.memory.sum() < 0.9 * roomy.memory.sum()
    assert decided(1e6, case.replace(solver={"precision": "double"})).arithmetic.double


def test_crowded_leaves_shrink_while_that_saves_memory(monkeypatch):
    case = patch_array([5, 3], solver={"method": "mlfma", "precision": "single"})
    plate = {"shape": "plate", "size": [1.9, 1.9], "translate": [0, 0, -1], "graded": False}
    case = case.replace(geometry=[*case.to_dict()["geometry"], plate])
    shrunk = wt.check(case)
    monkeypatch.setattr(mlfma_cost, "CROWDED_ROW", np.inf)
    usual = wt.check(case)
    assert shrunk["mlfma"]["leaf_wavelengths"] < usual["mlfma"]["leaf_wavelengths"]
    assert shrunk["memory_bytes"] < 0.9 * usual["memory_bytes"]


@pytest.mark.long
@pytest.mark.parametrize("heights", [(0, 0.02), (0.02, 0.02)])
def test_stacked_and_staggered_plates_with_rings_scatter_as_with_rows(heights, monkeypatch):
    board = {
        "shape": "box",
        "size": [0.5, 0.4, 0.02],
        "translate": [0, 0, 0.01],
        "material": "it",
        "graded": False,
    }
    places = [(-0.1, -0.03), (0.11, 0.04) if len(set(heights)) == 1 else (-0.07, 0)]
    plates = [
        {"shape": "plate", "size": [0.17, 0.15], "translate": [*at, z]}
        for at, z in zip(places, heights, strict=True)
    ]
    tables = {"materials": {"it": {"eps_r": 2.2}}, "geometry": [board, *plates], "bistatic": CUT}
    case = wt.Case(frequency=SPEED_OF_LIGHT, solver={"method": "lu"}, **tables)
    rings, few = solved(case)
    monkeypatch.setattr(stacking, "_frame", lambda *_: None)
    rows, many = solved(case)
    assert few["unknowns"] != many["unknowns"] and not rings.summary["warnings"]
    assert distance(rings.bistatic.amplitude, rows.bistatic.amplitude) < 0.02


def test_a_patch_on_a_thin_board_has_cuts_in_the_ground_under_its_rim():
    """Rings would put its resonance 1.5 % too high."""

    def has_cuts(height):
        board = {
            "shape": "box",
            "size": [0.6, 0.55, height],
            "translate": [0, 0, -height / 2],
            "graded": False,
        }
        parts = [board | {"material": "it"}, {"shape": "plate", "size": [0.4, 0.33]}]
        case = wt.Case(
            frequency=SPEED_OF_LIGHT, materials={"it": {"eps_r": 2.2}}, geometry=parts, bistatic=CUT
        )
        patches = build_surface(case, SPEED_OF_LIGHT).tiling.patches
        corners = patches.evaluate(np.array([[-1.0, -1.0], [1.0, 1.0]]))[0].reshape(-1, 3)
        return np.isclose(corners[:, ::2], (0.2, -height)).all(axis=1).any()

    assert has_cuts(0.013) and not has_cuts(0.04)
