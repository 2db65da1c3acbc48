"""Grading toward a foot must leave the same conforming surface, with a rim of about the wire's radius."""

from dataclasses import replace

import numpy as np
import pytest
from attached_meshes import KINDS, assert_same_surface, attached, curves, shape, substrate

from wavetree.core.errors import InputError
from wavetree.mesh.curved.interpolation import positions
from wavetree.mesh.model.regions import Regions
from wavetree.mesh.model.wires import GapSpec, WireSpec
from wavetree.mesh.wires.attach import attach_wires
from wavetree.mesh.wires.search import faces_of


def assert_rims(surface, radius, turn=2 * np.pi):
    for foot in surface.wires.feet:
        centre = surface.wires.nodes[foot.node]
        start, middle, end = (curves(surface, foot.rim) - centre).transpose(1, 0, 2)
        angles = np.arctan2(np.linalg.norm(np.cross(start, end), axis=1), (start * end).sum(axis=1))
        assert angles.sum() == pytest.approx(turn, rel=0.01)
        assert np.allclose(
            foot.shares, angles / angles.sum(), atol=0.01
        ) and foot.shares.sum() == pytest.approx(1)
        assert 0.55 * radius < foot.shares @ np.linalg.norm(middle, axis=1) < 1.3 * radius
        inside = (
            positions(faces_of(surface).select(foot.rim.faces), np.array([[-1 / 3, -1 / 3]]))[:, 0] - centre
        )
        outward = np.cross(end - start, np.cross(start, end))
        assert (((inside - middle) * outward).sum(axis=1) > 0).all()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("graded", [False, True])
def test_feet_anywhere_on_a_plate(kind, graded):
    plate, random = shape("plate", kind, (1, 1), 0.25, graded=graded), np.random.default_rng(1)
    corner = plate.mesh.vertices[np.linalg.norm(plate.mesh.vertices, axis=1).argmin(), :2]
    beside = [
        corner + offset
        for offset in [(0, 0), (5e-4, 0), (0.06, 0), (0.06, 0.004), (0.005, 0.003), (0.07, 0.05)]
    ]
    for places in [*([place] for place in beside), random.uniform(-0.49, 0.49, (40, 2))]:
        surface = attached(plate, *([(x, y, 0), (x, y, 0.25)] for x, y in places))
        assert len(surface.wires.feet) == len(places)
        assert_same_surface(plate, surface)
        assert_rims(surface, 1e-3)
        nodes = surface.wires.nodes[[foot.node for foot in surface.wires.feet]]
        assert np.linalg.norm(nodes - np.pad(places, ((0, 0), (0, 1))), axis=1).max() < 1.5e-3
        assert not surface.report.warnings


def test_rings_of_triangles_have_no_slivers():
    plate = shape("plate", "rwg", (1, 1), 0.05)
    places = np.random.default_rng(2).uniform(-0.03, 0.03, (64, 2)) + (np.argwhere(np.ones((8, 8))) - 3.5) / 9
    mesh = attached(plate, *([(x, y, 0), (x, y, 0.25)] for x, y in places), radius=2e-4).mesh
    a, b, c = mesh.vertices[mesh.triangles].transpose(1, 0, 2)
    quality = (
        2
        * np.sqrt(3)
        * np.cross(b - a, c - a)[:, 2]
        / ((b - a) ** 2 + (c - b) ** 2 + (a - c) ** 2).sum(axis=1)
    )
    assert quality.min() > 0.05 and np.median(quality) > 0.4


@pytest.mark.parametrize("kind", KINDS)
def test_feet_on_a_sphere(kind, volume):
    sphere = shape("sphere", kind, 1.0, 0.1 if kind == "rwg" else 0.4)
    aims = np.vstack((np.eye(3), [[1, 1, 1]], np.random.default_rng(3).normal(size=(12, 3))))
    aims /= np.linalg.norm(aims, axis=1, keepdims=True)
    radius = 2e-4  # far less than flat facets stray from the sphere
    surface = attached(sphere, *([0.5 * aim, 0.8 * aim] for aim in aims), radius=radius)
    assert len(surface.wires.feet) == len(aims) and surface.report.free_edges == 0
    assert ["onto the flat faces" in warning for warning in surface.report.warnings] == [True] * (
        kind == "rwg"
    )
    assert_same_surface(sphere, surface, 1e-6)
    assert_rims(surface, radius)
    assert volume(surface) == pytest.approx(volume(sphere), rel=0.02)


@pytest.mark.parametrize("kind", KINDS)
def test_feet_on_edges_and_corners(kind):
    plate, box = shape("plate", kind, (1, 1), 0.25, graded=False), shape("box", kind, (1, 1, 1), 0.5)
    for body, foot, step, turn in [
        (plate, (0.5, 0.1, 0), (0.3, 0, 0), np.pi),
        (plate, (0.5, 0.5, 0), (0, 0, 0.3), np.pi / 2),
        (box, (0.5, 0.1, 0.5), (0, 0, 0.3), 2 * np.pi),
        (box, (0.5, 0.5, 0.5), (0.2, 0.2, 0.2), 1.5 * np.pi),
    ]:
        surface = attached(body, [foot, np.add(foot, step)])
        assert len(surface.wires.feet) == 1
        assert_same_surface(body, surface)
        assert_rims(surface, 1e-3, turn)


@pytest.mark.parametrize("kind", KINDS)
def test_pins_in_a_substrate(kind):
    body = substrate(kind)
    lines = [
        [(x, y, -0.1), (x, y, top)]
        for x, y, top in [(-0.2, 0.1, 0.1), (0.2, 0.1, 0.3), (0, -0.2, 0.1), (0.3, -0.3, 0.1)]
    ]
    specs = [WireSpec(f"w{i}", line, 1e-3) for i, line in enumerate(lines)]
    surface = attach_wires(body, specs, [GapSpec("base", lines[0][0])], [0.1, 0.05], [1.0, 0.5])
    wires, regions = surface.wires, surface.regions
    assert_same_surface(body, surface)
    height = wires.nodes[wires.segments, 2]
    assert np.array_equal(wires.region, height.mean(axis=1) < 0.1)
    assert np.allclose(np.diff(height)[:, 0], np.where(wires.region, 0.05, 0.1))
    # The last wire only ends on the dielectric, and the one before it stands on the border of the metal.
    on_top = {round(wires.nodes[f.node, 0], 6): f for f in wires.feet if wires.nodes[f.node, 2] > 0}
    assert len(wires.feet) == 7
    assert {x: set(regions.metal[f.rim.faces].tolist()) for x, f in on_top.items()} == {
        -0.2: {True},
        0.2: {False},
        0: {True},
    }
    assert on_top[0].shares.sum() == pytest.approx(1)
    assert np.array_equal(
        surface.mesh.tags, regions.metal[surface.tiling.patch] if surface.tiling else regions.metal
    )
    assert np.allclose(wires.nodes[wires.segments[surface.gaps[0].segment, surface.gaps[0].end]], lines[0][0])


@pytest.mark.parametrize("kind", KINDS)
def test_wires_through_a_sheet_and_near_it(kind):
    plate = shape("plate", kind, (1, 1), 0.25, graded=False)
    through, short, resting = (
        [(0, 0.1, -0.2), (0.2, 0.1, 0.2)],
        [(-0.3, 0.3, 5e-4), (-0.3, 0.3, 0.2)],
        [(-0.4, -0.3, 0.1), (-0.3, -0.3, 4e-4), (-0.2, -0.3, 0.1)],
    )
    surface = attached(
        plate,
        through,
        short,
        resting,
        [(0.3, -0.3, 2e-3), (0.3, -0.3, 0.2)],
        [(-0.4, 0, 3.5e-3), (-0.1, 0, 3.5e-3)],
    )
    feet = sorted(surface.wires.nodes[foot.node].round(6).tolist() for foot in surface.wires.feet)
    assert np.allclose(feet, [(-0.3, -0.3, 0), (-0.3, 0.3, 0), (0.1, 0.1, 0)], atol=1.5e-3)
    (warning,) = surface.report.warnings
    assert "1 free end" in warning and "'w3'" in warning


@pytest.mark.parametrize("kind", ["rwg", "quads"])
@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ([[(0.1, 0.1, 0.3), (0.1, 0.1, 0.8)]], r"'w0' is inside solid metal near \(0.1, 0.1, 0.4\)"),
        ([[(0, 0, 0), (0.1, 0, 0)]], "inside solid metal"),
        ([[(-0.2, 0.1, 0.5), (0.2, 0.1, 0.5)]], "'w0' lies along a surface"),
        ([[(-0.7, 0.1, 0.5005), (0.7, 0.1, 0.5005)]], "'w0' lies along a surface"),
        ([[(x, 0.1, 0.5) for x in np.arange(10) * 0.004]], "'w0' lies along a surface"),
        ([[(0, 0.1, 0.5), (0.4, 0.1, 0.52)]], "15° or more"),
        ([[(x, 0.1, 0.5), (x, 0.1, 0.7)] for x in (0.1, 0.1021)], "'w1' .* too close to the foot"),
    ],
)
def test_bad_contacts_are_named(kind, lines, words):
    with pytest.raises(InputError, match=words):
        attached(shape("box", kind, (1, 1, 1), 0.5), *lines)


def test_a_short_pin_in_a_curved_body_is_not_misled_by_the_tessellation():
    sphere = shape("sphere", "quads", 1.0, 0.4)
    zeros = np.zeros(len(sphere.tiling.patches), int)
    sphere = replace(sphere, regions=Regions(("air", "resin"), zeros, zeros + 1, zeros > 0, (), zeros - 1))
    aims = np.random.default_rng(4).normal(size=(10, 3))
    aims /= np.linalg.norm(aims, axis=1, keepdims=True)
    surface = attached(sphere, *([0.499 * aim, 0.501 * aim] for aim in aims), radius=5e-5)
    assert surface.wires.region.tolist() == [1, 0] * 10 and len(surface.wires.feet) == 10
    assert_rims(surface, 5e-5)
