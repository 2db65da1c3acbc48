"""The parts that the ranks build for a case, against the surface that one rank builds."""

import numpy as np
import pytest
from support import ROOT, on_ranks
from surface_parts import assert_same, outcome

import wavetree as wt
from wavetree.app.geometry import build_surface, quality
from wavetree.app.geometry.distributed import build_part, expected_triangles, triangle_runs
from wavetree.core.comm import Comm
from wavetree.core.launch import world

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


def test_shapes_grow_on_three_ranks_as_on_one():
    on_ranks(3, check_shapes)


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
    corners, closed = next(triangle_runs(one, METRE))
    assert closed.all() and np.allclose(np.linalg.norm(corners, axis=2), 555)
