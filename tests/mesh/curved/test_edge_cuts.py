"""Local refinement keeps the surface and its conformity, and wedges have their exponents."""

import numpy as np
import pytest

from wavetree import mesh
from wavetree.mesh.curved.edge_cuts import Subdivision
from wavetree.mesh.curved.interpolation import corner_points
from wavetree.mesh.curved.jacobians import is_folded
from wavetree.mesh.curved.sides import find_sides
from wavetree.mesh.curved.subdivision import as_triangles
from wavetree.mesh.curved.wedges import Wedges
from wavetree.mesh.model.regions import Regions

BODIES = {
    "box": lambda: mesh.box_patches((1, 0.8, 0.5), 0.4, graded=False),
    "triangles": lambda: as_triangles(mesh.box_patches((1, 0.8, 0.5), 0.4, graded=False))[0],
    "sphere": lambda: mesh.sphere_patches(1.0, 0.4),
}


@pytest.mark.parametrize("triangles", [False, True])
@pytest.mark.parametrize("body", BODIES)
def test_any_cuts_leave_a_closed_body_closed_and_as_large(body, triangles):
    patches, random = BODIES[body](), np.random.default_rng(0)
    pieces = Subdivision.of(patches)
    for _ in range(2):
        sides = find_sides(pieces.patches)
        pieces = pieces.cut(sides, random.choice([0, 0, 0.25, 0.5, 0.75], len(sides.uses)), triangles)
    assert len(pieces.patches) > 4 * len(patches) and (find_sides(pieces.patches).uses == 2).all()
    assert not is_folded(pieces.patches).any() and (not triangles or pieces.patches.is_triangle.all())
    assert np.bincount(pieces.parent, pieces.patches.areas()) == pytest.approx(patches.areas(), rel=1e-4)
    in_parents = patches.select(pieces.parent).evaluate(pieces.uv[:, :3])[0]
    assert abs(in_parents - corner_points(pieces.patches)[:, :3]).max() < 1e-4


def exponents(patches):
    wedges = Wedges.of(patches, find_sides(patches), Regions.of_metal(patches.closed))
    return sorted(set(wedges.edges.round(6))), sorted(set(wedges.vertices.round(6)))


def test_wedges_have_meixner_s_exponents():
    assert exponents(BODIES["box"]()) == exponents(BODIES["triangles"]()) == ([0.666667, 1], [0.666667, 1])
    assert exponents(mesh.plate_patches((1, 1), 0.4)) == ([0.5, 1], [0.5, 1])
    assert exponents(BODIES["sphere"]()) == ([1], [1])


def test_the_inside_corners_of_a_cavity_are_no_wedges():
    box = BODIES["box"]()
    cavity = mesh.Patches(box.coefficients.swapaxes(1, 2), box.corners[:, [0, 3, 2, 1]], box.closed)
    assert exponents(cavity)[0] == [1]
