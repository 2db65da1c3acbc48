"""The walls of a gap that is narrower than the triangles take the EFIE."""

import numpy as np
import pytest
from region_bodies import box, case

import wavetree as wt
from wavetree import mesh, mom
from wavetree.app.geometry import build_surface
from wavetree.app.methods.problem import equations
from wavetree.core.constants import SPEED_OF_LIGHT
from wavetree.mesh.distributed.narrow_gaps import in_narrow_gaps
from wavetree.mesh.distributed.part import as_part

SIZE = (0.8, 0.6, 0.25)
LOOKS = {"theta": [60, 90], "phi": list(range(0, 91, 10))}


def blocks(gap, material="pec", **keys):
    return [box(SIZE, material, (0, 0, side * (SIZE[2] + gap) / 2), **keys) for side in (-1, 1)]


def posed(parts, direct=False, **solver):
    asked = case(parts, "rwg", solver=solver)
    return equations(asked, build_surface(asked, SPEED_OF_LIGHT), SPEED_OF_LIGHT, direct)


def walls_of(whole):
    surface = mesh.prepare(whole)
    found = in_narrow_gaps(as_part(surface).mesh, 1.0 * surface.closed, np.ones_like(surface.closed))
    return found, surface.mesh.vertices[surface.mesh.triangles].mean(axis=1)


@pytest.mark.parametrize(("gap", "narrow"), [(1e-3, True), (0.07, True), (0.15, False)])
def test_the_walls_are_the_faces_that_look_across_the_gap(gap, narrow):
    one = mesh.box(SIZE, 0.1)
    both = mesh.merge([mesh.place(one, translate=(0, 0, side * (SIZE[2] + gap) / 2)) for side in (-1, 1)])
    found, centres = walls_of(both)
    assert np.array_equal(found, narrow & np.isclose(np.abs(centres[:, 2]), gap / 2))
    moved = mesh.place(both, rotate={"x": 20, "z": 37}, translate=(1000, 0, 0))
    assert np.array_equal(walls_of(moved)[0], found)


def test_a_thin_body_and_a_corner_have_no_gap():
    assert not walls_of(mesh.box((1, 1, 0.01), 0.1))[0].any()
    step = mesh.merge([mesh.box((1, 1, 0.3), 0.1), mesh.box((0.4, 0.4, 0.8), 0.1)])
    assert not walls_of(mesh.unite(step))[0].any()


def test_the_echo_of_two_blocks_is_that_of_graded_patches():
    def echoes(kind, parts, **solver):
        asked = wt.Case(
            frequency=SPEED_OF_LIGHT, geometry=parts, basis={"kind": kind}, monostatic=LOOKS, solver=solver
        )
        return wt.solve(asked, progress=False).monostatic.dbsm("vv")

    exact, parts = echoes("polynomial", blocks(0.003), formulation="efie"), blocks(0.003, edge=1 / 12)
    assert np.abs(echoes("rwg", parts) - exact).mean() < 0.25
    assert np.abs(echoes("rwg", parts, formulation="cfie") - exact).mean() > 2


@pytest.mark.parametrize("direct", [False, True])
@pytest.mark.parametrize("material", ["pec", "paint"])
def test_the_rest_stays_combined(material, direct):
    basis, formulation = posed(blocks(0.01, material, edge=0.1), direct)
    assert formulation.name == "cfie" and formulation.closed == pytest.approx((0.9, 0.1))
    assert np.array_equal(basis.on_closed_shell, np.abs(basis.centers()[:, 2]) > 0.006)


def test_what_was_asked_for_is_kept():
    parts = blocks(0.01, edge=0.1)
    basis, named = posed(parts, formulation="cfie")
    assert named == mom.Formulation("cfie") and basis.on_closed_shell.all()
    weighted = posed(parts, alpha=0.75)[1]
    assert weighted.closed == (0.75, 0.25) and weighted.gap_faces == posed(parts)[1].gap_faces > 0


def test_the_weight_rises_with_the_share_of_the_gaps():
    def weight(width):
        lid = box((width, width, 0.1), "pec", (0, 0, 0.56), edge=0.1, graded=False)
        return posed([box((1, 1, 1), "pec", edge=0.1, graded=False), lid])[1].closed[0]

    assert weight(0.1) == 0.5 < weight(0.25) < weight(0.33) < weight(0.6) == 0.9
