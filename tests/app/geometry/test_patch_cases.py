"""Which cases are polynomial, the patches that they get, and `wavetree converge`."""

import json
import subprocess
from pathlib import Path

import numpy as np
import pytest
from support import launcher, require

import wavetree as wt
from wavetree import mesh
from wavetree.app.geometry.build import build_surface, count_triangles, with_fixed_edges
from wavetree.app.geometry.quality import judge
from wavetree.app.run.converge import raised
from wavetree.mesh.io.endings import IGES, STEP
from wavetree.mesh.shapes import ship

METRE = 299_792_458.0
SPHERE = {"shape": "sphere", "diameter": 4}
SHAPES = [
    SPHERE,
    {"shape": "plate", "size": [3, 2], "scale": 2},
    {"shape": "box", "size": [3, 2, 1], "rotate": {"x": 20}},
    {"shape": "almond", "length": 6},
    {"shape": "ship", "scale": 0.1},
]
TINY = """
frequency = 299792458
geometry = { shape = "sphere", diameter = 0.3, edge = 0.25 }
basis = { order = 2 }
bistatic = { incident = { theta = 90, phi = 0 }, theta = 90, phi = { start = 0, stop = 180, step = 20 } }
"""


def case(geometry, frequency=METRE, **basis):
    return wt.Case(frequency=frequency, geometry=geometry, basis=basis, monostatic={"theta": 0, "phi": 0})


def patches_of(one, frequency=METRE):
    return build_surface(one, frequency).tiling.patches


@pytest.fixture
def square(here):
    Path("square.obj").write_text("v 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\nf 1 2 3 4\n")
    return {"file": "square.obj", "units": "m"}


def test_which_cases_are_polynomial(square):
    cad, meshed = {"file": "a.STEP", "units": "m"}, SPHERE | {"edge": 0.1}
    for geometry, basis, expected in [
        (SPHERE, {}, True),
        ([SPHERE, cad], {}, True),
        (SPHERE, {"kind": "rwg"}, False),
        (meshed, {}, False),
        (cad | {"edge": 1}, {}, False),
        ([SPHERE, square], {}, False),
        (meshed | {"elements": "quads"}, {}, False),
        (meshed | {"curved": True}, {}, True),
        (square, {"order": 1}, True),
        (square, {"extra": 1}, True),
        (square, {"kind": "polynomial"}, True),
    ]:
        one = case(geometry, **basis)
        assert (
            one.polynomial
            == wt.Case(**one.to_dict()).polynomial
            == with_fixed_edges(one).polynomial
            == expected
        )
    assert all(case(cad | {"file": f"a{ending}"}).geometry[0].is_generated for ending in STEP + IGES)
    assert case({"shape": "ship"}).geometry[0].extent == ship.LENGTH


@pytest.mark.parametrize(
    ("geometry", "basis", "words"),
    [
        (SPHERE | {"curved": True}, {"kind": "rwg"}, "curved = true needs"),
        (SHAPES[2] | {"graded": True, "edge": 0.1}, {}, "graded box needs"),
        (SPHERE | {"graded": True}, {}, "takes no graded"),
        (SPHERE, {"kind": "rwg", "order": 2}, "no order"),
        (SPHERE, {"order": 2, "extra": 1}, "either order or extra"),
        (SPHERE, {"order": 11}, "basis.order"),
        (SPHERE, {"extra": -1}, "basis.extra"),
    ],
)
def test_contradictions_are_refused(geometry, basis, words):
    with pytest.raises(wt.InputError, match=words):
        case(geometry, **basis)


@pytest.mark.parametrize("shape", SHAPES, ids=lambda shape: shape["shape"])
def test_shapes_default_to_large_quadrilaterals_and_follow_an_order(shape):
    surface = build_surface(case(shape), METRE)
    report = surface.report
    assert (
        0.9 < report.patches.longest_side < 1.5
        and report.patches.quadrilaterals > 0.85 * report.patches.count
    )
    assert report.mean_edge < 1 / 5 and judge(case(shape), surface, METRE) == []
    assert 0.3 < count_triangles(case(shape), METRE) / report.triangles < 1.5
    rwg = build_surface(case(shape, kind="rwg"), METRE).report
    assert report.area == pytest.approx(rwg.area, rel=0.005)
    assert report.size == pytest.approx(rwg.size, rel=0.01)
    for order, options in [
        (2, {}),
        (3, {"elements": "triangles"}),
        (4, {"elements": "triangles", "curved": False}),
    ]:
        one = case(shape | options, order=order)
        assert judge(one, build_surface(one, METRE), METRE) == []
        assert patches_of(with_fixed_edges(one), METRE / 2).coefficients == pytest.approx(
            patches_of(one).coefficients
        )


def test_the_degree_of_the_geometry_rises_with_the_order():
    for order, error in ((2, 1e-4), (6, 1e-7)):
        points = patches_of(case(SPHERE | {"edge": 1.6}, order=order)).evaluate(np.array([[0.3, -0.55]]))[0]
        assert np.abs(np.linalg.norm(points, axis=2) / 2 - 1).max() < error


def test_rwg_splits_quadrilaterals():
    one = case(SPHERE | {"edge": 0.2, "elements": "quads"})
    surface = build_surface(one, METRE)
    assert surface.tiling is None and surface.closed.all()
    assert len(surface.mesh.triangles) == count_triangles(one, METRE) == 12 * 16**2


def test_coarseness_follows_the_order(square):
    def judged(scale, **basis):
        one = case(square | {"scale": scale}, **basis)
        return judge(one, build_surface(one, METRE), METRE)

    assert judged(0.59, order=2) == judged(0.19, order=1) == judged(7, kind="polynomial") == []
    assert "order 2" in judged(0.61, order=2)[0]
    with pytest.raises(wt.InputError, match=r"too coarse.*near \(0.5, 0.5, 0\).*units"):
        judged(1, order=2)
    assert len(patches_of(case(square | {"scale": 7}, kind="polynomial"))) == 16
    assert len(patches_of(case(square | {"edge": 0.5}, order=2))) == 4
    assert len(patches_of(case(square | {"elements": "triangles"}, order=4))) == 2


def test_absurd_sizes_are_refused_before_building(square):
    for geometry in (SPHERE | {"diameter": 1e6}, square | {"edge": 1e-7}, square | {"scale": 1e7}):
        with pytest.raises(wt.InputError, match=r"e\+1\d patches"):
            build_surface(case(geometry, kind="polynomial"), METRE)


def test_files_shapes_and_cad_mix(square):
    try:
        import gmsh
    except (ImportError, OSError):
        require(False, "gmsh is not installed")
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.model.occ.addCylinder(0, 0, 2000, 0, 0, 1000, 500)
    gmsh.model.occ.synchronize()
    gmsh.write("can.step")
    gmsh.finalize()
    parts = [
        square | {"elements": "triangles"},
        SPHERE | {"translate": [9, 0, 0]},
        {"file": "can.step", "units": "mm"},
    ]
    report = build_surface(case(parts, kind="polynomial"), METRE).report
    assert report.area == pytest.approx(1 + 17.5 * np.pi, rel=1e-5)
    assert (report.shells, report.patches.closed, report.warnings) == (3, report.patches.count - 2, ())


def test_check_describes_patches_and_shows_a_large_body_coarsely(wavetree, monkeypatch):
    monkeypatch.setattr("wavetree.app.solve.check.LARGEST_MESH_BUILT", 1000)
    Path("case.toml").write_text(TINY)
    assert "6: 6 quadrilaterals, 6 curved, 6 in closed shells" in wavetree("check", "case.toml").out
    answer = wt.check(case({"shape": "plate", "size": [8, 8], "graded": False}, order=5))
    # 6 × 6 patches of order 5: 30 × 29 functions in each direction.
    assert (answer["unknowns"], answer["mesh"]["triangles"]) == (2 * 30 * 29, 72)


@pytest.mark.parametrize(
    "shape",
    [SPHERE | {"diameter": 0.5}, SHAPES[1] | {"scale": 0.3, "graded": True}, SHAPES[2] | {"scale": 0.3}],
)
def test_raising_the_order_keeps_the_mesh(shape):
    rwg = case(shape, kind="rwg")
    higher = raised(rwg, 1)
    flat = mesh.flat_patches(build_surface(rwg, METRE))
    assert higher.basis.order == 2 and patches_of(higher).coefficients == pytest.approx(flat.coefficients)
    for one in (case(shape), case(shape, order=2)):
        assert (patches_of(raised(one, 2)).corners == patches_of(one).corners).all()
    assert (raised(case(shape, extra=1), 2).basis.extra, raised(case(shape, order=2), 2).basis.order) == (
        3,
        4,
    )


@pytest.mark.long
def test_converge_reports_a_falling_change_on_one_rank_and_on_two(wavetree):
    Path("case.toml").write_text(TINY)
    command = ["converge", "case.toml", "--no-figures", "--steps"]
    assert "room for 8 steps" in wavetree(*command, 9, "-o", "out", status=2).err
    rows = json.loads(wavetree(*command, 2, "-o", "out", "--json").out)
    assert [row["unknowns"] for row in rows] == [12 * order**2 for order in (2, 3, 4)]
    first, second = (row["change"]["vv"] for row in rows[1:])
    assert second["mean_db"] < first["mean_db"] / 3 and second["mean_db"] <= second["largest_db"]
    compared = {row["polarization"]: row["error_db"] for row in wt.compare("out/step-0", "out/step-1")}
    assert first["mean_db"] == pytest.approx(compared["vv"])
    assert max(row["error_db"] for row in wt.compare("out/step-2", "mie")) < first["mean_db"] / 3
    assert "--force" in wavetree(*command, 2, "-o", "out", status=2).err
    assert "order 4" in wavetree(*command, 2, "-o", "out", "--resume").out
    done = subprocess.run(
        [*launcher(2), "-m", "wavetree", *command, "1", "-o", "two", "--json", "-q"],
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)[1]["change"]["vv"] == pytest.approx(first, abs=1e-3)
