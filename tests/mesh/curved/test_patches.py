"""Built-in patches, their repairs and their tessellation, against closed forms."""

import math

import numpy as np
import pytest
from patch_checks import assert_sound, bilinear, enclosed, points_on

from wavetree import mesh as meshes
from wavetree.core.errors import InputError
from wavetree.mesh import Patches, merge, place, prepare_patches, sphere_patches
from wavetree.mesh.curved.sides import measure_sides
from wavetree.mesh.model.patches import TRIANGLE
from wavetree.mesh.shapes.almond import half_width

SHAPES = {
    "sphere": ({"diameter": 3.0}, 4.5 * math.pi),
    "box": ({"size": [2.0, 3.0, 0.1]}, 0.6),
    "almond": ({"length": 5.0}, None),
    "ship": ({"length": 16.7}, None),
}


@pytest.mark.parametrize("elements", ["quads", "triangles"])
@pytest.mark.parametrize("shape", SHAPES)
def test_shapes_are_watertight_outward_and_need_no_repair(shape, elements, volume):
    dimensions, expected = SHAPES[shape]
    patches = getattr(meshes, f"{shape}_patches")(edge=1.2, elements=elements, **dimensions)
    surface = prepare_patches(patches, spacing=0.3)
    assert_sound(surface)
    assert not surface.report.repairs and not surface.report.warnings and surface.closed.all()
    assert 0.7 < surface.report.patches.longest_side < 1.25
    assert patches.is_triangle.all() if elements == "triangles" else patches.is_triangle.mean() < 0.15
    if shape == "almond":
        t = np.linspace(-0.416667, 0.583333, 200_001)
        expected = 125 * np.trapezoid(np.pi / 3 * half_width(t) ** 2, t)
    expected = expected or volume(meshes.prepare(meshes.ship(16.7, 0.08), trusted=True))
    assert enclosed(patches) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("elements", ["quads", "triangles"])
def test_the_sphere_converges_exponentially(elements):
    errors = [
        np.abs(np.linalg.norm(points_on(sphere_patches(2, 0.8, elements, degree)), axis=1) - 1).max()
        for degree in (2, 4, 6, 8, 10)
    ]
    assert (np.diff(np.log10(errors)) < -1.3).all() and errors[4] < 1e-8


def test_the_almond_lies_on_its_formula():
    x, y, z = points_on(meshes.almond_patches(1, 0.2)).T
    width = half_width(x)
    assert np.abs(np.hypot(y, 3 * z) - width)[x > -0.4].max() < 5e-5


def test_a_graded_plate_has_a_thin_layer():
    patches = meshes.plate_patches([6, 3], 1.5)
    widths = np.diff(np.unique(patches.evaluate(np.array([[-1.0, -1.0], [1.0, 1.0]]))[0][..., 0].round(12)))
    assert widths[:2] / widths[1:3] == pytest.approx([0.06, 1]) and widths.max() <= 1.5
    report = prepare_patches(patches).report
    assert report.area == pytest.approx(18) and not report.warnings and report.closed_triangles == 0
    assert len(meshes.plate_patches([6, 3], 1.5, graded=False)) == 8


def test_flat_patches_are_the_triangles():
    surface = meshes.prepare(meshes.sphere(1, 0.3))
    corners = meshes.flat_patches(surface).evaluate(TRIANGLE)[0]
    assert corners == pytest.approx(surface.mesh.vertices[surface.mesh.triangles])
    tiled = prepare_patches(surface.mesh)
    assert (tiled.mesh.triangles == surface.mesh.triangles).all() and tiled.closed.all()


def test_loose_turned_and_repeated_patches_of_unlike_degree_are_mended():
    rng = np.random.default_rng(1)
    ball = place(sphere_patches(2, 0.8, degree=5), 2, {"z": 30, "x": 10}, [9, 0, 0])
    body = merge(
        [
            ball,
            sphere_patches(2, 1, "triangles", 4),
            place(meshes.box_patches([1, 1, 1], 1), 1, None, [0, 5, 0]),
        ]
    )
    whole = enclosed(body)
    assert whole == pytest.approx(9 * 4 / 3 * math.pi + 1, rel=1e-4)
    loose = body.select(np.append(rng.permutation(len(body)), [0, 30]))
    flip = rng.random(len(loose)) < 0.5
    coefficients = np.where(flip[:, None, None, None], loose.coefficients.swapaxes(1, 2), loose.coefficients)
    coefficients[:, 0, 0] += 1e-7 * rng.standard_normal((len(loose), 3))
    corners = np.where(loose.corners < 0, -1, np.arange(4 * len(loose)).reshape(-1, 4))
    surface = prepare_patches(Patches(coefficients, corners, ~loose.closed), spacing=0.4)
    assert_sound(surface)
    report = surface.report
    assert (report.shells, report.duplicate_faces, report.flipped_faces) == (3, 2, flip[:-2].sum())
    assert surface.closed.all() and enclosed(surface.tiling.patches) == pytest.approx(whole, rel=1e-6)


def test_a_fin_makes_a_junction_and_leaves_the_box_closed():
    fin = place(meshes.plate_patches([1, 1], 1, graded=False), 1, None, [1, 0, 0.5])
    surface = prepare_patches(merge([meshes.box_patches([1, 1, 1], 1, graded=False), fin]), spacing=0.3)
    assert (surface.report.junctions, surface.report.free_edges) == (1, 3)
    assert surface.tiling.patches.closed.tolist() == [True] * 6 + [False]


def test_long_patches_are_split_on_the_same_surface():
    almond = meshes.almond_patches(10, 20)
    surface = prepare_patches(almond, longest=0.9)
    assert_sound(surface)
    patches = surface.tiling.patches
    assert measure_sides(patches)[0].max() <= 0.9 and "split" in surface.report.repairs[0]
    assert enclosed(patches) == pytest.approx(enclosed(almond), rel=1e-10) and not surface.report.free_edges
    slivers = prepare_patches(meshes.box([8, 1, 0.3], 50), longest=1.5)
    assert_sound(slivers)
    assert enclosed(slivers.tiling.patches) == pytest.approx(2.4) and not slivers.report.free_edges
    with pytest.raises(InputError, match="check the units"):
        prepare_patches(almond, longest=1e-5)


@pytest.mark.parametrize(
    ("corners", "area", "count", "words"),
    [
        ([(1, 0), (3, -1), (1.5, 0.5), (1, 1)], 1.0, 3, "concave"),
        ([(1, 0), (2, 0), (1.5, 0.5), (1, 1)], 0.5, 3, "concave"),
        ([(1, 0), (2, 0), (2, 0), (1, 1)], 0.5, 2, "collapsed"),
        ([(1, 0), (1, 0), (1, 1), (1, 1)], 0, 1, "degenerate"),
        ([(1, 0), (2, 0), (2, 0.5), (1, 0.5)], 0.5, 4, "hanging"),
    ],
)
def test_bad_quadrilaterals_beside_a_square_are_split_or_dropped(corners, area, count, words):
    surface = prepare_patches(bilinear([(0, 0), (1, 0), (1, 1), (0, 1)], corners), spacing=0.3)
    assert_sound(surface)
    report = surface.report
    assert report.area == pytest.approx(1 + area) and (report.patches.count, report.shells) == (count, 1)
    assert any(words in repair and "near (" in repair for repair in report.repairs)


def test_what_cannot_be_mended_is_named():
    with pytest.raises(InputError, match=r"bow: found 1 folded patch, the first near \(5.5, 0.5, 0\)"):
        prepare_patches(bilinear([(5, 0), (6, 0), (5, 1), (6, 1)]), "bow")
    with pytest.raises(InputError, match="no faces with any area"):
        prepare_patches(bilinear([(0, 0), (1, 0), (2, 0), (3, 0)]))
    for bad in ({"elements": "hexagons"}, {"degree": 11}, {"edge": 1e-9}, {"edge": -1}):
        with pytest.raises(InputError):
            sphere_patches(**{"diameter": 1, "edge": 1} | bad)
    crossing = merge([sphere_patches(2, 1), place(sphere_patches(2, 1), 1, None, [1, 0.1, 0.2])])
    assert "intersect" in prepare_patches(crossing).report.warnings[0]
