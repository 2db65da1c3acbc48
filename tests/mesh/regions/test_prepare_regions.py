"""Regions and wires from meshes alone, without a case."""

from dataclasses import replace

import numpy as np
import pytest

import wavetree as wt
from wavetree import mesh
from wavetree.mesh.model.regions import INSIDE_METAL

KINDS = {
    "triangles": lambda side: mesh.box([side] * 3, 0.5),
    "patches": lambda side: mesh.PatchMesh(mesh.box_patches([side] * 3, 1.0, graded=False)),
}


@pytest.mark.parametrize("outer", KINDS)
@pytest.mark.parametrize("inner", KINDS)
def test_nested_bodies_give_regions_that_a_wire_crosses(inner, outer):
    bodies = [mesh.MaterialMesh(KINDS[inner](1), "copper"), mesh.MaterialMesh(KINDS[outer](2), "resin")]
    surface = mesh.prepare_regions(bodies, impedances=["copper"])
    assert (surface.regions.materials, surface.regions.coatings) == (("air", "resin"), ("copper",))
    assert (surface.tiling is None) == (inner == outer == "triangles")
    assert mesh.locate(surface, [[0, 0, 0.1], [0, 0, 0.7], [0, 0, 2]]).tolist() == [INSIDE_METAL, 1, 0]

    probe = mesh.WireSpec("probe", [[0.1, 0.2, 0.5], [0.1, 0.2, 1.5]], 0.002)
    fed = mesh.attach_wires(surface, [probe], [mesh.GapSpec("feed", at=[0.1, 0.2, 0.5])], 0.25, 3.0)
    heights = fed.wires.nodes[fed.wires.segments, 2].mean(axis=1)
    assert np.array_equal(fed.wires.region, heights < 1) and (len(fed.wires.feet), len(fed.gaps)) == (2, 1)


def test_groups_take_their_own_materials():
    cube = mesh.box([1, 1, 1], 0.5)
    on_top = (cube.vertices[cube.triangles, 2] == 0.5).all(axis=1)
    cube = replace(cube, tags=on_top - 1, names=("top",))
    sheet = {"between": ["resin", "air"], "metal": True}
    regions = mesh.prepare_regions([mesh.MaterialMesh(cube, "resin", {"top": sheet})]).regions
    assert np.array_equal(regions.metal, on_top) and (regions.front == 0).all() and (regions.back == 1).all()
    with pytest.raises(wt.InputError, match="the cube has no group 'lid'; it has 'top'"):
        mesh.prepare_regions([mesh.MaterialMesh(cube, "resin", {"lid": sheet}, "the cube")])


@pytest.mark.parametrize("kind", KINDS)
def test_triangles_and_patches_are_measured_placed_and_refined_alike(kind):
    cube = KINDS[kind](1)
    placed = cube.placed(mesh.Placement.of(2, {"x": 30}, [0, 0, 5]))
    refined = mesh.refine(placed, 0.3)
    assert [cube.area(), placed.area(), refined.area()] == pytest.approx([6, 24, 24])
    assert type(refined) is type(cube) and refined.face_count > 4 * cube.face_count
