"""Gaps across metal faces: the right edges, the faces of one side, and a sense that follows from the
geometry."""

from dataclasses import replace

import numpy as np
import pytest
from attached_meshes import KINDS, assert_same_surface, attached, curves, shape, substrate

from wavetree import mesh as m
from wavetree.core.errors import InputError
from wavetree.mesh.curved.interpolation import positions
from wavetree.mesh.model.wires import GapSpec
from wavetree.mesh.wires.search import faces_of


def cut(body, **place):
    """The surface, the length of its gap, the middles of the gap's sides, and a point inside each of its
    faces."""
    surface = attached(body, gaps=[GapSpec("feed", **place)])
    found = surface.gaps[0].cut
    sides = curves(surface, found)
    inside = positions(faces_of(surface).select(found.faces), np.array([[-1 / 3, -1 / 3]]))[:, 0]
    return surface, np.linalg.norm(np.diff(sides, axis=1), axis=2).sum(), sides[:, 1], inside


@pytest.mark.parametrize("kind", KINDS)
def test_lines_across_a_plate_follow_its_edges_or_make_their_own(kind):
    plate = shape("plate", kind, (1, 1), 0.25, graded=False)
    for first, last in [(0, 0), (0.1, 0.1), *np.random.default_rng(0).uniform(-0.4, 0.4, (8, 2))]:
        line = np.array([(first, -0.5, 0), (last, 0.5, 0)])
        for points in (line, line[::-1]):
            surface, length, middles, inside = cut(plate, line=points)
            assert length == pytest.approx(np.hypot(1, last - first), rel=0.02)
            assert np.abs(middles[:, 0] - np.interp(middles[:, 1], *line.T[1::-1])).max() < 0.03
            sides = curves(surface, surface.gaps[0].cut)
            assert (sides[:, 2, 1] > sides[:, 0, 1]).all() and len(inside) == len(
                sides
            )  # faces on the -x side
            assert_same_surface(plate, surface)
            assert not surface.report.warnings


@pytest.mark.parametrize("kind", KINDS)
def test_rings(kind):
    square = np.array([(1, 1, 0), (-1, 1, 0), (-1, -1, 0), (1, -1, 0), (1, 1, 0)])
    plate, box = shape("plate", kind, (1, 1), 0.25, graded=False), shape("box", kind, (1, 1, 1), 0.5)
    surface, length, _, inside = cut(plate, line=0.2 * square)
    assert length == pytest.approx(1.6, rel=0.03) and np.abs(inside).max() < 0.2
    assert_same_surface(plate, surface)
    surface, length, _, inside = cut(box, line=0.5 * square + (0, 0, 0.1))
    assert length == pytest.approx(4, rel=0.01) and inside[:, 2].max() < 0.1
    assert_same_surface(box, surface)


@pytest.mark.parametrize("kind", KINDS)
def test_the_equator_of_a_sphere(kind):
    angles = np.linspace(0, 2 * np.pi, 13)
    sphere = shape("sphere", kind, 1.0, 0.12 if kind == "rwg" else 0.4)
    surface, length, middles, inside = cut(
        sphere, line=0.5 * np.column_stack((np.cos(angles), np.sin(angles), 0 * angles))
    )
    assert length == pytest.approx(np.pi, rel=0.02) and np.abs(middles[:, 2]).max() < 0.03
    assert (inside[:, 2] < middles[:, 2]).all()
    assert_same_surface(sphere, surface, 1e-4)


@pytest.mark.parametrize("prepare", [m.prepare, m.prepare_patches])
def test_a_strip_on_a_ground_is_cut_at_its_base(prepare):
    strip = m.place(m.plate((0.5, 0.5), 0.25), rotate={"x": 90}, translate=(0, 0, 0.25))
    _, length, _, inside = cut(
        prepare(m.merge([m.plate((1, 1), 0.25), strip])), line=[(-0.25, 0, 0), (0.25, 0, 0)]
    )
    assert length == pytest.approx(0.5) and (inside[:, 2] > 0.01).all()


def test_a_group_outlasts_placing_refinement_and_a_foot_on_it():
    lines = {"feed": np.array([[(0, 0, 0), (0, 0.5, 0)], [(0, 0, 0), (0, -0.5, 0)]])}
    mesh = m.place(replace(m.plate((1, 1), 0.5), lines=lines), rotate={"z": 90})
    for body in (m.prepare(mesh), m.prepare(m.refine(mesh, 0.11)), m.prepare_patches(mesh, longest=0.3)):
        gaps = [GapSpec("feed", group="feed"), GapSpec("coil", group="feed", kind="load")]
        surface = attached(body, [(0.2, 0.01, 0), (0.2, 0.01, 0.2)], gaps=gaps)
        sides = curves(surface, surface.gaps[0].cut)
        assert (
            np.abs(sides[:, 2, 0] - sides[:, 0, 0]).sum() == pytest.approx(1)
            and np.abs(sides[..., 1]).max() < 0.015
        )
        assert np.array_equal(surface.gaps[0].cut.faces, surface.gaps[1].cut.faces)


def test_a_point_means_its_edge():
    strip = shape("plate", "quads", (1, 0.02), 0.25, graded=False)
    surface, length, middles, inside = cut(strip, at=(0, 0.003, 0))
    assert length == pytest.approx(0.02) and np.allclose(middles, 0) and inside[0, 0] < 0
    assert not surface.report.warnings
    (warning,) = cut(shape("plate", "quads", (1, 1), 0.25, graded=False), at=(0, 0.1, 0))[0].report.warnings
    assert "shorts it" in warning


@pytest.mark.parametrize(
    ("place", "words"),
    [
        ({"at": (0, 0, 1)}, "'feed' is on nothing.* there are no wires"),
        ({"line": [(0, 0, 1), (0, 0.5, 1)]}, r"'feed' is on nothing.* \(0, 0, 1\)"),
        ({"line": [(0, 0, 0.1), (0, 0, 0.1)]}, "no length"),
        ({"line": [(-0.2, 0, 0.1), (-0.2, 0, -0.1)]}, "leaves the surface"),
        ({"line": [(0.25, -0.5, 0.1), (0.25, 0.5, 0.1)]}, "is not on metal"),
        ({"line": [(0, -0.5, 0.1), (0, 0.5, 0.1)]}, "free edge of the metal"),
        ({"group": "metal"}, "'metal' is a group of faces.* has 'apart'"),
        ({"group": "other"}, "'other' is not a group"),
        ({"group": "apart"}, "several pieces"),
    ],
)
def test_bad_gaps_are_named(place, words):
    body = substrate("quads")
    body = replace(body, mesh=replace(body.mesh, lines={"apart": np.arange(12.0).reshape(2, 2, 3)}))
    with pytest.raises(InputError, match=words):
        cut(body, **place)
