"""The keys `unite` and `weld`, and what a case makes of bodies that meet."""

import meshio
import numpy as np
import pytest
from support import on_ranks

import wavetree as wt
from wavetree import mesh
from wavetree.app.geometry import build_surface
from wavetree.app.geometry.distributed import SharedBuilder
from wavetree.app.run.converge import raised
from wavetree.core.launch import world
from wavetree.mesh.uniting import cutting

METRE = 299_792_458.0
MATERIALS = {"materials": {"glass": {"eps_r": 3}, "nothing": {"eps_r": 1}, "resin": {"eps_r": "2-0.3j"}}}
BALLS = [{"shape": "sphere", "diameter": 0.6, "translate": [x, 0, 0]} for x in (-0.15, 0.15)]
# Each loses a cap of a quarter of its diameter.
BALLS_AREA = 2 * np.pi * 0.6**2 * 0.75


def case(geometry, **tables):
    return wt.Case(
        frequency=METRE, geometry=geometry, monostatic={"theta": [45, 70], "phi": [0, 60]}, **tables
    )


def report_of(geometry, **tables):
    return build_surface(case(geometry, **tables), METRE).report


def saved(path, *bodies):
    whole = mesh.merge(bodies)
    meshio.write(path, meshio.Mesh(whole.vertices, [("triangle", whole.triangles)]))
    return {"file": path, "units": "m"}


@pytest.mark.parametrize("kind", ["rwg", "polynomial"])
def test_shapes_are_united_unless_told_not_to_be(kind):
    report = report_of(BALLS, basis={"kind": kind})
    assert (report.shells, report.closed_triangles, report.warnings) == (1, report.triangles, ())
    assert report.area == pytest.approx(BALLS_AREA, rel=0.02) and (report.patches is None) == (kind == "rwg")
    for words in ("united parts", "inside metal", "the area went from"):
        assert any(words in repair for repair in report.repairs)
    for geometry in ([ball | {"unite": False} for ball in BALLS], [BALLS[0], BALLS[1] | {"unite": False}]):
        report = report_of(geometry, basis={"kind": kind})
        assert report.shells == 2 and "shells intersect" in report.warnings[0]


def test_crossing_boxes_scatter_as_the_box_that_they_make():
    def boxes(*spans):
        bodies = [
            {
                "shape": "box",
                "size": [high - low, 0.3, 0.2],
                "translate": [(low + high) / 2, 0, 0],
                "edge": 0.04,
            }
            for low, high in spans
        ]
        return wt.solve(case(bodies), progress=False)

    union, whole = boxes((-0.3, 0.11), (-0.07, 0.3)), boxes((-0.3, 0.3))
    assert union.summary["frequencies"][0]["formulation"] == "cfie"
    assert max(row["error_db"] for row in wt.compare(union, whole)) < 0.1


def test_a_fin_on_a_plate_keeps_its_patches():
    fin = {"shape": "plate", "size": [0.3, 0.2], "rotate": {"y": 90}, "translate": [0.11, 0.05, 0.15]}
    report = report_of([{"shape": "plate", "size": [1, 1]}, fin])
    assert report.junctions and not report.warnings and report.patches.quadrilaterals == report.patches.count
    assert report.area == pytest.approx(1.06)


def test_a_small_union_is_refined_alike_for_rwg_and_for_the_orders_that_check_it():
    rwg = case([ball | {"diameter": 1} for ball in BALLS], basis={"kind": "rwg"})
    report, higher = (build_surface(one, METRE).report for one in (rwg, raised(rwg, 1)))
    assert report.triangles == pytest.approx(3000, rel=0.2) and higher.patches.count == report.triangles
    assert any("so small a union" in words for words in report.repairs)


def touching_files(folder):
    wing = mesh.place(mesh.box((0.6, 0.02, 0.2), 1.0), translate=(0.449, 0, 0))
    bodies = (mesh.cylinder(0.3, 1.0, 0.03), wing)
    return [saved(folder / f"{n}.vtu", body) | {"edge": "lambda/8"} for n, body in enumerate(bodies)]


def test_files_that_touch_are_not_remeshed_apart(tmp_path):
    report = report_of(touching_files(tmp_path))
    assert (report.shells, report.closed_triangles, report.warnings) == (1, report.triangles, ())


def built_on_all_ranks(geometry):
    return SharedBuilder(case(geometry, **MATERIALS), METRE, world(), 0).surface().report


@pytest.mark.parametrize("material", ["pec", "glass"])
@pytest.mark.long
def test_many_ranks_unite_what_one_does(tmp_path, material):
    body, wing = touching_files(tmp_path)
    geometry = [body, wing | {"material": material}]
    assert on_ranks(2, built_on_all_ranks, geometry) == 2 * [report_of(geometry, **MATERIALS)]


def test_a_slot_stays_unless_weld_is_as_wide(tmp_path):
    sheet = mesh.plate((0.5, 0.5), 0.1)
    slotted = saved(tmp_path / "slot.vtu", sheet, mesh.place(sheet, translate=(0.51, 0, 0)))
    assert [report_of(slotted | keys).shells for keys in ({}, {"weld": "9 mm"}, {"weld": "11 mm"})] == [
        2,
        2,
        1,
    ]
    assert report_of(slotted | {"weld": "11 mm", "unite": False}).shells == 2


@pytest.mark.parametrize("keys", [{"weld": 0}, {"weld": "-1 mm"}, {"weld": "wide"}, {"unite": "perhaps"}])
def test_bad_keys_are_named(keys):
    with pytest.raises(wt.InputError, match=next(iter(keys))):
        case(BALLS[0] | keys)


def worst(result, reference):
    return max(row["error_db"] for row in wt.compare(result, reference))


def solved(geometry, kind="rwg", **tables):
    return wt.solve(case(geometry, basis={"kind": kind}, **MATERIALS, **tables), progress=False)


def test_a_ball_that_reaches_into_a_larger_block_of_nothing_scatters_as_the_series():
    ball = {"shape": "sphere", "diameter": 0.3, "material": "glass"}
    block = {
        "shape": "box",
        "size": [0.4, 0.3, 0.3],
        "translate": [0.25, 0.03, 0.02],
        "material": "nothing",
        "edge": 0.1,
    }
    result, alone = solved([ball | {"edge": 0.035}, block]), solved(ball, "polynomial")
    assert worst(alone, "mie") < 0.01 and worst(result, alone) < 0.1


def slab(low, high, material):
    return {
        "shape": "box",
        "size": [high - low, 0.15, 0.07],
        "translate": [(low + high) / 2, 0, 0],
        "material": material,
    }


@pytest.mark.parametrize("second", ["pec", "resin"])
@pytest.mark.long
def test_overlapping_blocks_scatter_as_those_that_touch(second, tmp_path):
    touching = solved([slab(-0.2, 0.05, "glass"), slab(0.05, 0.2, second)], "polynomial")
    overlapping = [slab(-0.2, 0.11, "glass"), slab(0.05, 0.2, second)]
    stacked = solved(overlapping, "polynomial")
    assert worst(stacked, touching) < 0.02 and stacked.summary["mesh"]["patches"]["quadrilaterals"]
    files = [
        saved(tmp_path / f"{n}.vtu", mesh.place(mesh.box(one["size"], 1), translate=one["translate"]))
        | {"material": one["material"], "edge": 0.035}
        for n, one in enumerate(overlapping)
    ]
    assert worst(solved(files), touching) < 0.15


@pytest.mark.parametrize("kind", ["rwg", "polynomial"])
def test_metal_is_united_beside_a_dielectric_that_keeps_its_own_mesh(kind):
    aside = {"shape": "sphere", "diameter": 0.2, "material": "glass", "translate": [0, 1, 0]}
    tables = {"basis": {"kind": kind}, **MATERIALS}
    report, alone = report_of([*BALLS, aside], **tables), report_of(aside, **tables)
    assert (report.shells, report.warnings) == (2, ())
    assert report.area - alone.area == pytest.approx(BALLS_AREA, rel=0.02)
    assert kind == "rwg" or report.patches.curved == alone.patches.curved


def test_a_shape_that_is_clear_of_a_union_keeps_its_patches():
    aside = {"shape": "sphere", "diameter": 0.5, "translate": [0, 2, 0]}
    assert report_of([*BALLS, aside]).patches.curved == report_of(aside).patches.curved


def test_dielectric_files_that_touch_are_not_remeshed_apart(tmp_path):
    body, wing = touching_files(tmp_path)
    report = report_of([body, wing | {"material": "glass"}], **MATERIALS)
    assert (report.shells, report.warnings) == (1, ()) and report.junctions


def test_what_cannot_be_imprinted_is_solved_as_it_is_if_it_can_be(monkeypatch):
    monkeypatch.setattr(cutting, "MOST_SECONDS", -1e3)
    glass = {"shape": "sphere", "diameter": 0.2, "material": "glass"}
    warnings = report_of([*BALLS, glass | {"translate": [0, 1, 0]}], **MATERIALS).warnings
    assert "left as they are" in warnings[0] and "shells intersect" in warnings[1]
    with pytest.raises(wt.InputError, match="too many faces cross or overlap near"):
        report_of([*BALLS, glass | {"translate": [0.45, 0, 0]}], **MATERIALS)
