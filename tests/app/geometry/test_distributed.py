"""The parts that the ranks build for a case, against the surface that one rank builds."""

import numpy as np
import pytest
from region_bodies import CASES, MATERIALS, box
from support import ROOT, on_ranks
from surface_parts import assert_same_outcome, outcome

import wavetree as wt
from wavetree.app.geometry import build, build_surface, mesh_parts, quality
from wavetree.app.geometry.distributed import SharedBuilder
from wavetree.app.geometry.runs import triangle_runs
from wavetree.core.comm import Comm
from wavetree.core.launch import world
from wavetree.mesh import Surface, place, read_mesh
from wavetree.mesh.distributed import growth
from wavetree.mesh.model.surface import MAX_DISTRIBUTED_TRIANGLES
from wavetree.mesh.shapes.sphere import SPHERE

METRE = 299_792_458.0
PLACED = {"scale": 1.1, "rotate": {"x": 13, "z": 77}, "translate": [1, 2, 3]}
SHAPES = [
    {"shape": "sphere", "diameter": 1.0} | PLACED,
    {"shape": "hemisphere", "diameter": 1.0},
    {"shape": "plate", "size": [1.0, 0.7], "graded": True},
    {"shape": "plate", "size": [0.1, 0.1], "edge": 0.1} | PLACED,
    {"shape": "box", "size": [1.0, 0.6, 0.3], "edge": 0.25},
    {"shape": "almond", "length": 2.0, "edge": 0.9},
    {"shape": "ship", "length": 4.0} | PLACED,
    {"shape": "airframe", "length": 4.0},
]


def case(geometry, **tables):
    tables = {"basis": {"kind": "rwg"}} | tables
    return wt.Case(frequency=METRE, geometry=geometry, monostatic={"theta": 0, "phi": 0}, **tables)


def build_part(one, frequency, comm, least, say=lambda words: None):
    return SharedBuilder(one, frequency, comm, least, say).surface()


def expected_triangles(one, frequency, comm):
    return SharedBuilder(one, frequency, comm).triangles


def assert_built_alike(one, comm, exact=True):
    """Gives what was said of rank 0, or the words with which both refuse."""
    said, surface = [], outcome(build_surface, one, METRE)
    part = outcome(build_part, one, METRE, comm, 0, said.append)
    assert_same_outcome(part, surface, exact)
    if isinstance(surface, str):
        return surface
    assert outcome(quality.judge, one, part, METRE) == outcome(quality.judge, one, surface, METRE)
    assert quality.describe(one, part, METRE) == quality.describe(one, surface, METRE)
    assert quality.report_of(one, part).keys() == quality.report_of(one, surface).keys()
    assert surface.wires or surface.gaps or quality.report_of(one, part) == part.report.as_dict()
    return said


def check_shapes():
    comm = world()
    for geometry in (*SHAPES, [shape | {"unite": False} for shape in SHAPES[1:5]]):
        assert assert_built_alike(case(geometry), comm) == []
    assert "since it has parts to unite" in assert_built_alike(case(SHAPES[1:5]), comm)[0]
    assert "coarse" in quality.judge(case(SHAPES[4]), build_part(case(SHAPES[4]), METRE, comm, 0), METRE)[0]


def check_files(folder):
    comm, name = world(), str(folder / "ball.stl")
    stl = {"file": name, "units": "cm"} | PLACED
    assert assert_built_alike(case([stl | {"edge": 0.2}, SHAPES[2]]), comm) == []
    assert assert_built_alike(case({"shape": "sphere", "diameter": 1.0, "elements": "quads"}), comm) == [
        "the sphere is meshed on rank 0 alone, since its triangles cannot be made in runs"
    ]
    assert "needs few triangles" in assert_built_alike(case(stl | {"edge": 0.07}), comm)[0]
    exact = len(read_mesh(name).triangles)
    assert expected_triangles(case(stl), METRE, comm) == exact
    assert isinstance(build_part(case(stl), METRE, comm, exact + 1), type(None) if comm.rank else Surface)

    growth.GROWN_TRIANGLES = 2000
    assert "subdivided on all ranks" in assert_built_alike(grown := case(stl | {"edge": 0.03}), comm)[0]
    assert expected_triangles(grown, METRE, comm) == pytest.approx(
        build_surface(grown, METRE).report.triangles, rel=0.1
    )

    for faulty in (
        stl | {"file": folder / "cut.stl"},
        stl | {"file": folder / "far.stl", "scale": 1e15},
        stl | {"groups": {"a": "pec"}},
    ):
        assert isinstance(assert_built_alike(case(faulty), comm), str)
    quads = case({"file": folder / "quads.inp", "units": "m"})
    assert "read on rank 0 alone, since it has quadrilaterals" in assert_built_alike(quads, comm)[0]
    mesh_parts.MAX_FILE_BYTES = 100
    assert "too large for one rank" in outcome(build_part, quads, METRE, comm, 0)


def check_all(folder):
    check_shapes()
    check_files(folder)


def test_three_ranks_build_what_one_does(tmp_path):
    from benchmarks.mesh.repair import untidy_sphere, write

    write(place(untidy_sphere(1000), 100), tmp_path / "ball.stl")
    write(place(untidy_sphere(100), 1e20), tmp_path / "far.stl")
    (tmp_path / "cut.stl").write_bytes((tmp_path / "ball.stl").read_bytes()[:-70])
    nodes = "".join(f"{i + 1}, {i % 2}, {i // 2}, 0\n" for i in range(6))
    faces = "*Element, type=S3\n1, 1, 2, 3\n2, 2, 4, 3\n*Element, type=S4\n3, 3, 4, 6, 5\n"
    (tmp_path / "quads.inp").write_text(f"*Node\n{nodes}{faces}")
    on_ranks(3, check_all, tmp_path)


def ball(diameter, material="pec", at=(0, 0, 0), **keys):
    return {"shape": "sphere", "diameter": diameter, "material": material, "translate": list(at), **keys}


def made_of(geometry, kind="rwg", **tables):
    materials = MATERIALS | {"ceramic": {"eps_r": 40}}
    return case(geometry, materials=materials, basis={"kind": kind} | tables.pop("basis", {}), **tables)


def write_halves(gmsh, folder):
    """Two boxes that share a face, in groups, with a line across a strip; whole, and a file for each."""
    model = gmsh.model
    model.occ.fragment(*([(3, model.occ.addBox(x, 0, 0, 0.5, 0.4, 0.3))] for x in (0, 0.5)))
    strips = [[(2, model.occ.addRectangle(x, 0, 0.6, 0.3, 0.05))] for x in (0, 0.3)]
    strips = [tag for _, tag in model.occ.fragment(*strips)[0]]
    model.occ.synchronize()
    gmsh.option.setNumber("Mesh.MeshSizeMax", 0.06)
    model.mesh.generate(2)
    walls = {
        name: [abs(tag) for _, tag in model.getBoundary([(3, i)])]
        for i, name in enumerate(("left", "right"), 1)
    }
    for name, faces in walls.items():
        model.addPhysicalGroup(2, faces)
        gmsh.write(str(folder / f"{name}.msh"))
        model.removePhysicalGroups()
    for name, faces in (walls | {"strip": strips}).items():
        model.addPhysicalGroup(2, faces, name=name)
    middle = model.getEntitiesInBoundingBox(0.29, -1, 0.5, 0.31, 1, 1, 1)
    model.addPhysicalGroup(1, [tag for _, tag in middle], name="gap")
    gmsh.write(str(folder / "both.msh"))


WHIPS = {
    "wire": [
        {"name": "a", "points": [[0.01, 0.02, 0.499], [0, 0, 0.9]], "radius": 0.002},
        {"name": "b", "points": [[0.5, 0, 0], [0.8, 0, 0], [0.8, 0.3, 0]], "radius": 0.001},
        {"name": "far", "points": [[3, 0, 0], [3, 0, 0.5]], "radius": 0.001},
    ],
    "port": [{"name": "b", "at": [0.7, 0, 0]}],
}
SLIT = {"port": [{"name": "slit", "line": [[0.013, -0.35, 0], [0.04, 0.35, 0]]}]}


def check_materials(folder):
    comm, coat = (
        world(),
        [{"material": "glass", "thickness": 0.1}, {"material": "ferrite", "thickness": 0.02}],
    )
    both = {
        "file": folder / "both.msh",
        "units": "m",
        "groups": {"left": "glass", "right": "ferrite", "strip": "pec"},
    }
    left, right = ({"file": folder / f"{name}.msh", "units": "m"} for name in ("left", "right"))
    gap = {"port": [{"name": "feed", "group": "gap"}]}
    crossing = [ball(0.6, "paint"), ball(0.5, at=(0.3, 0, 0)), ball(0.1), ball(0.3, "glass", (0, 2, 0))]
    for one in (
        made_of(ball(0.6, layers=coat)),
        made_of([ball(0.8, "glass"), ball(0.2, "air", (0.2, 0, 0)), ball(0.2, "paint", (-0.2, 0, 0))]),
        made_of([part | {"unite": False} for part in crossing]),
        made_of([box([1, 1, 0.01], "ceramic", edge=0.1), box([0.5, 0.5, 0.02], "pec", (0, 0, -0.015))]),
        made_of([box([0.5, 0.5, 0.5], "pec"), box([0.5, 0.5, 0.5], "air", (0.5, 0, 0))]),
        made_of(both, **gap),
        made_of([both | {"edge": 0.2}, ball(0.3, "glass", (0, 2, 0))]),
        made_of([left | {"material": "glass"}, right | {"material": "brine"}]),
        CASES["stack"](),
        made_of(
            [ball(0.8, "card"), ball(0.4, "glass"), SHAPES[2] | {"material": "card", "translate": [0, 0, 1]}]
        ),
    ):
        assert not (said := assert_built_alike(one, comm, exact=False)), said
    refined = made_of([left | {"material": "glass", "edge": 0.05}, right | {"material": "same"}])
    assert "remeshed on rank 0" in assert_built_alike(refined, comm, exact=False)[0]
    growth.GROWN_TRIANGLES = 2000
    assert (
        "subdivided on all" in assert_built_alike(made_of(both | {"edge": 0.04}, **gap), comm, exact=False)[0]
    )
    for geometry, words in (
        ([part | {"unite": False} for part in (ball(0.6, "glass"), ball(0.5, at=(0.3, 0, 0)))], "overlaps"),
        ([ball(0.6), ball(0.3, "glass")], "buried in solid metal"),
        (both | {"groups": {"left": "glass", "right": "glass", "strip": "glass"}}, "is not closed"),
        (both | {"groups": {"left": "glass"}}, "has no material"),
        (ball(0.5, "air"), "air in air"),
    ):
        assert words in assert_built_alike(made_of(geometry), comm)


def check_antennas():
    comm = world()
    for one in (
        case(ball(1.0), **WHIPS),
        made_of([ball(1.0, "glass"), ball(0.2)], **WHIPS),
        case(SHAPES[2], **SLIT),
        case(SHAPES[2], wire=WHIPS["wire"][2:]),
    ):
        assert not (said := assert_built_alike(one, comm)), said
    for tables, words in (
        ({"wire": [{"points": [[0, 0, 0], [0, 0, 0.2]], "radius": 0.001}]}, "inside solid metal"),
        ({"port": [{"at": [0, 0, 2]}]}, "is on nothing"),
    ):
        assert words in assert_built_alike(case(ball(1.0), **tables), comm)


def check_patches(folder):
    comm, build.LATE_TRIANGLES = world(), 0
    flat = {"elements": "triangles", "curved": False, "edge": 0.3}
    both = {
        "file": folder / "both.msh",
        "units": "m",
        "groups": {"left": "ceramic", "right": "air", "strip": "pec"},
    }
    for one in (
        made_of(ball(1.0, **flat), "polynomial"),
        made_of(ball(1.0, **flat), "polynomial", basis={"order": 1}, **WHIPS),
        made_of(both, "polynomial", port=[{"name": "feed", "group": "gap"}]),
    ):
        assert not (said := assert_built_alike(one, comm, exact=False)), said
    for one in (
        made_of(ball(3.0), "polynomial"),
        made_of({"shape": "plate", "size": [0.1, 0.1], "graded": False, "edge": 0.1}, "polynomial"),
        made_of(SHAPES[2], "polynomial", **SLIT),
        CASES["patched stack"](),
    ):
        assert "their triangles on all ranks" in assert_built_alike(one, comm, exact=False)[0]
    long = made_of({"shape": "plate", "size": [9, 9]} | flat | {"edge": 4, "graded": False}, "polynomial")
    assert "too long for one patch" in assert_built_alike(long, comm, exact=False)[0]


def check_other_kinds(folder):
    check_materials(folder)
    check_antennas()
    check_patches(folder)


@pytest.mark.long
def test_three_ranks_build_materials_antennas_and_patches_as_one_does(gmsh, tmp_path):
    write_halves(gmsh, tmp_path)
    on_ranks(3, check_other_kinds, tmp_path)


def test_a_small_case_is_left_to_one_rank():
    assert isinstance(SharedBuilder(case(ball(1.0)), METRE, Comm()).surface(), Surface)


@pytest.mark.parametrize("shape", [*SHAPES, {"shape": "sphere", "diameter": 1.0, "elements": "quads"}])
def test_runs_are_the_triangles_of_the_surface(shape):
    surface = build_surface(case(shape), METRE)
    corners, closed = zip(*triangle_runs(case(shape), METRE, 97), strict=True)
    assert max(map(len, corners)) <= 97 and np.array_equal(np.concatenate(closed), surface.closed)
    assert np.array_equal(np.concatenate(corners), surface.mesh.vertices[surface.mesh.triangles])


def test_a_billion_unknowns_can_be_walked():
    one = wt.Case.load(ROOT / "cases/sphere-266.toml").replace(geometry={"diameter": 1110.0})
    assert 1.5 * expected_triangles(one, METRE, Comm()) > 1e9
    layout = SPHERE.laid_out(1 / 8.64, False, MAX_DISTRIBUTED_TRIANGLES, diameter=1110.0)
    last = layout.triangles(layout.triangle_count - 1, layout.triangle_count)[0]
    assert np.ptp(layout.points(np.sort(last)), axis=0).max() < 0.15
    corners, closed = next(triangle_runs(one, METRE))
    assert closed.all() and np.allclose(np.linalg.norm(corners, axis=2), 555)
