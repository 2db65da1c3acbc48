"""The parts that the ranks build for a case, against the surface that one rank builds."""

import numpy as np
import pytest
from support import ROOT, on_ranks
from surface_parts import assert_same, outcome

import wavetree as wt
from wavetree.app.geometry import build_surface, distributed, quality
from wavetree.app.geometry.distributed import build_part, expected_triangles, triangle_runs
from wavetree.core.comm import Comm
from wavetree.core.launch import world
from wavetree.mesh import place, read_mesh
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


def assert_built_alike(one, comm):
    """Gives what was said of rank 0."""
    said, surface = [], build_surface(one, METRE)
    part = build_part(one, METRE, comm, 0, said.append)
    assert_same(part, surface)
    assert outcome(quality.judge, one, part, METRE) == outcome(quality.judge, one, surface, METRE)
    assert quality.describe(one, part, METRE) == quality.describe(one, surface, METRE)
    assert quality.report_of(one, part) == part.report.as_dict()
    return said


def check_shapes():
    comm = world()
    for geometry in (*SHAPES, SHAPES[1:5]):
        assert assert_built_alike(case(geometry), comm) == []
    assert "coarse" in quality.judge(case(SHAPES[4]), build_part(case(SHAPES[4]), METRE, comm, 0), METRE)[0]


def check_files(folder):
    comm, name = world(), str(folder / "ball.stl")
    ball, said = {"file": name, "units": "cm"} | PLACED, f"{name} is read on rank 0 alone, since "
    assert assert_built_alike(case([ball | {"edge": 0.2}, SHAPES[2]]), comm) == []
    assert assert_built_alike(case({"shape": "sphere", "diameter": 1.0, "elements": "quads"}), comm) == [
        "the sphere is meshed on rank 0 alone, since its triangles cannot be made in runs"
    ]
    assert "needs few triangles" in assert_built_alike(case(ball | {"edge": 0.07}), comm)[0]
    exact = len(read_mesh(name).triangles)
    assert expected_triangles(case(ball), METRE, comm) == exact
    assert build_part(case(ball), METRE, comm, exact + 1) is None

    growth.GROWN_TRIANGLES = 2000
    assert "subdivided on all ranks" in assert_built_alike(grown := case(ball | {"edge": 0.03}), comm)[0]
    assert expected_triangles(grown, METRE, comm) == pytest.approx(
        build_surface(grown, METRE).report.triangles, rel=0.1
    )

    heard = []
    for faulty in (
        ball | {"file": folder / "cut.stl"},
        ball | {"file": folder / "far.stl", "scale": 1e15},
        ball | {"groups": {"a": "pec"}},
    ):
        words = outcome(build_surface, case(faulty), METRE)
        assert (
            isinstance(words, str)
            and outcome(build_part, case(faulty), METRE, comm, 0, heard.append) == words
        )
    assert heard == [said + "the case names its groups"]
    distributed.MAX_FILE_BYTES = 1000
    assert "too large for one rank" in outcome(build_part, case(faulty), METRE, comm, 0)


def check_all(folder):
    check_shapes()
    check_files(folder)


def test_three_ranks_build_what_one_does(tmp_path):
    from benchmarks.mesh.repair import untidy_sphere, write

    write(place(untidy_sphere(1000), 100), tmp_path / "ball.stl")
    write(place(untidy_sphere(100), 1e20), tmp_path / "far.stl")
    (tmp_path / "cut.stl").write_bytes((tmp_path / "ball.stl").read_bytes()[:-70])
    on_ranks(3, check_all, tmp_path)


def test_small_cases_and_other_kinds_are_left_to_one_rank():
    ball = {"shape": "sphere", "diameter": 1.0}
    assert build_part(case(ball), METRE, Comm()) is None
    for other in (
        case(ball, basis={"kind": "polynomial"}),
        case(ball | {"material": "resin"}, materials={"resin": {"eps_r": 3}}),
        case(ball, wire=[{"points": [[0, 0, 1], [0, 0, 2]], "radius": 0.001}]),
    ):
        assert build_part(other, METRE, Comm(), 0) is None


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
