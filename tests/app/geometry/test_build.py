"""From [geometry] to a surface for RWG, and its fit to the frequency."""

from pathlib import Path

import numpy as np
import pytest
from support import require

import wavetree as wt
from wavetree.app.geometry.build import build_surface, count_triangles, with_fixed_edges
from wavetree.app.geometry.quality import judge

METRE = 299_792_458.0
# A unit square in two triangles that share no nodes and disagree on their normal.
SQUARE = "g skin\nv 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 0 0\nv 1 1 0\nv 0 1 0\nf 1 2 3\nf 4 6 5\n"


def case(geometry, frequency=METRE):
    return wt.Case(
        frequency=frequency, geometry=geometry, basis={"kind": "rwg"}, monostatic={"theta": 0, "phi": 0}
    )


def judged(geometry):
    return judge(case(geometry), build_surface(case(geometry), METRE), METRE)


@pytest.fixture
def square(here):
    Path("square.obj").write_text(SQUARE)
    return {"file": "square.obj", "units": "m"}


@pytest.mark.parametrize(
    "shape",
    [
        {"shape": "sphere", "diameter": 1, "scale": 2},
        {"shape": "plate", "size": [2, 1], "graded": True},
        {"shape": "box", "size": [2, 1, 1]},
        {"shape": "almond", "length": 4},
        {"shape": "ship", "scale": 0.1},
    ],
    ids=lambda shape: shape["shape"],
)
def test_shapes_default_to_a_tenth_of_a_wavelength(shape):
    surface = build_surface(case(shape), METRE)
    assert 0.06 < surface.report.mean_edge < 0.125
    assert count_triangles(case(shape), METRE) == len(surface.mesh.triangles)
    assert judge(case(shape), surface, METRE) == []
    assert len(build_surface(case(shape), METRE, coarsen=2).mesh.triangles) < len(surface.mesh.triangles)


def test_a_small_sphere_keeps_its_form():
    surface = build_surface(case({"shape": "sphere", "diameter": 0.01}), METRE)
    assert surface.report.area == pytest.approx(np.pi * 0.01**2, rel=0.01)


def test_fixed_edges_give_the_highest_frequencys_mesh():
    sweep = case({"shape": "sphere", "diameter": 1, "scale": 2}, [METRE / 4, METRE])
    assert count_triangles(with_fixed_edges(sweep), METRE / 4) == count_triangles(sweep, METRE)


def test_a_file_is_scaled_then_turned_in_order_then_shifted_and_repaired(square):
    placed = square | {"units": "ft", "scale": 2, "rotate": {"z": 90, "x": 90}, "translate": [10, 0, 0]}
    surface = build_surface(case(placed), METRE)
    assert surface.mesh.vertices.min(axis=0) == pytest.approx([10 - 0.6096, 0, 0])
    assert surface.mesh.vertices.max(axis=0) == pytest.approx([10, 0, 0.6096])
    assert len(surface.mesh.vertices) == 4
    assert any("turned" in repair for repair in surface.report.repairs)
    assert count_triangles(case(placed), METRE) is None


def test_coarse_meshes_are_judged_on_the_longest_edge(square):
    assert judged(square | {"scale": 0.14}) == []
    (warning,) = judged(square | {"scale": 0.15})
    assert "coarse" in warning and "0.1 m" in warning
    with pytest.raises(wt.InputError, match=r"too coarse.* 0\.1 m.*units"):
        judged(square | {"scale": 0.36})
    assert judged(square | {"edge": "lambda/10"}) == []
    graded = {"shape": "plate", "size": [2, 1], "graded": True}
    assert judged(graded | {"edge": "lambda/10"}) == []


def test_absurd_units_give_the_size_in_wavelengths(square):
    (warning,) = judged(square | {"units": "mm"})
    assert "0.001 wavelengths" in warning and "units" in warning


def test_absurd_counts_are_refused_before_building(square):
    for geometry in ({"shape": "sphere", "diameter": 1e5}, square | {"edge": 1e-7}):
        with pytest.raises(wt.InputError, match=r"e\+1\d triangles"):
            build_surface(case(geometry), METRE)


def test_group_names_are_checked(square):
    assert build_surface(case(square | {"groups": {"skin": "pec"}}), METRE).mesh.names == ("skin",)
    with pytest.raises(wt.InputError, match="did you mean 'skin'"):
        build_surface(case(square | {"groups": {"skn": "pec"}}), METRE)


def test_cad_is_meshed_for_the_frequency_in_its_units(here):
    try:
        import gmsh
    except (ImportError, OSError):
        require(False, "gmsh is not installed")
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.model.occ.addBox(0, 0, 0, 500, 500, 500)
    gmsh.model.occ.synchronize()
    gmsh.write("cube.step")
    gmsh.finalize()
    report = build_surface(case({"file": "cube.step", "units": "mm", "scale": 2}), METRE).report
    assert report.area == pytest.approx(6)
    assert report.mean_edge == pytest.approx(0.1, rel=0.2)


DIPOLE = {"name": "dipole", "points": [[0, 0, 0.25], [0, 0, 0.75]], "radius": 0.001}
FEED = {"name": "feed", "at": [0, 0, 0.5]}


def test_wires_alone_give_a_surface_without_triangles():
    one = wt.Case(frequency=METRE, wire=DIPOLE, port=FEED)
    surface = build_surface(one, METRE)
    assert len(surface.mesh.triangles) == count_triangles(one, METRE) == 0
    assert surface.report.size == pytest.approx((0, 0, 0.5))
    (gap,) = surface.gaps
    assert surface.wires.nodes[surface.wires.segments[gap.segment, gap.end]] == pytest.approx(FEED["at"])
    assert judge(one, surface, METRE) == []


@pytest.mark.parametrize("kind", ["rwg", "polynomial"])
def test_the_surface_has_the_wires_ports_and_loads_beside_the_bodies(kind):
    monopole = {"name": "monopole", "points": [[0, 0, 0], [0, 0, 0.25]], "radius": 0.001}
    one = wt.Case(
        frequency=METRE,
        geometry={"shape": "plate", "size": [1, 1]},
        wire=monopole,
        port={"name": "feed", "at": [0, 0, 0]},
        load={"name": "resistor", "at": [0, 0, 0.1], "resistance": 50},
        basis={"kind": kind},
    )
    surface = build_surface(one, METRE)
    wires = surface.wires
    assert surface.report.area == pytest.approx(1, rel=1e-3) and len(wires.feet) == 1
    heights = [wires.nodes[wires.segments[gap.segment, gap.end], 2] for gap in surface.gaps]
    assert heights == pytest.approx([0, 0.1], abs=1e-3)


def test_the_surface_has_every_element_of_an_array():
    one = wt.Case(
        frequency=METRE,
        geometry={"name": "reflector", "shape": "plate", "size": [0.4, 0.4]},
        wire=DIPOLE,
        port=FEED,
        array={"element": ["reflector", "dipole", "feed"], "count": 3, "spacing": 0.5},
        basis={"kind": "rwg"},
    )
    surface = build_surface(one, METRE)
    assert len(surface.wires.names) == len(surface.gaps) == surface.report.shells == 3
    assert len(surface.mesh.triangles) == count_triangles(one, METRE)
    assert surface.report.area == pytest.approx(3 * 0.4**2)
