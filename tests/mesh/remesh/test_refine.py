from dataclasses import replace

import numpy as np
import pytest
from support import austin

from wavetree.core.errors import InputError
from wavetree.mesh import Mesh, almond, box, merge, place, plate, prepare, read_mesh, refine, ship, sphere
from wavetree.mesh.geometry.measures import measure, quality
from wavetree.mesh.shapes.grids import grid


def fit(mesh, edge, worst=0.4):
    """The prepared result, which must need no repair and have about the ideal number of faces."""
    result = refine(mesh, edge)
    surface = prepare(replace(result, notes=()))
    report = surface.report
    assert report.repairs == report.warnings == ()
    assert report.triangles == pytest.approx(report.area / (0.433 * edge**2), rel=0.3)
    assert report.longest_edge < 1.7 * edge and quality(*measure(result)).min() > worst
    return surface


def distances(points, mesh):
    """By brute force, from each point to the nearest face that it lies over."""
    a, b, c = mesh.vertices[mesh.triangles].transpose(1, 0, 2)
    normal = np.cross(b - a, c - a)
    inverse = np.linalg.inv(
        np.stack((b - a, c - a, normal / np.linalg.norm(normal, axis=1)[:, None]), axis=2)
    )
    found = []
    for point in points:
        u, v, height = np.einsum("tij,tj->it", inverse, point - a)
        found.append(np.abs(height[np.minimum(np.minimum(u, v), 1 - u - v) > -1e-3]).min())
    return np.array(found)


def test_fine_meshes_are_left_alone():
    for mesh in (
        sphere(1, 0.1),
        almond(1, 0.1),
        plate([3, 2], 0.1, graded=True),
        ship(10, 0.1),
        sphere(1, 0.03),
    ):
        assert refine(mesh, 0.125) is mesh


@pytest.mark.parametrize("edge", [0.21, 0.13, 0.08])
def test_box_keeps_its_edges_and_corners(edge, volume):
    surface = fit(place(box([1, 2, 3], 10), rotate={"x": 20, "z": 50}), edge)
    assert volume(surface) == pytest.approx(6) and surface.report.area == pytest.approx(22)


def test_junctions_free_edges_and_groups_are_kept(volume):
    body, fin = box([1, 1, 1], 10), place(plate([1, 1], 10), translate=[1, 0, 0.5])
    parts = [
        replace(body, tags=np.zeros(12, int), names=("body",)),
        replace(fin, tags=np.arange(2), names=("a", "b")),
    ]
    surface = fit(merge(parts), 0.1)
    lengths, areas = measure(surface.mesh)
    length, sides = (
        lengths.ravel()[surface.edges.sides[surface.edges.start[:-1]]],
        np.diff(surface.edges.start),
    )
    assert (length[sides == 1].sum(), length[sides == 3].sum()) == pytest.approx((3, 1))
    assert np.bincount(surface.mesh.tags, areas) == pytest.approx([6, 0.5, 0.5])
    assert volume(surface) == pytest.approx(1)


def can(radius, height, segments, tip=0.0):
    """A closed cylinder as CAD tessellates it: long strips and fans."""
    angle = np.linspace(0, 2 * np.pi, segments + 1)
    r, z = np.array([[0, radius, radius, 0], [0, 0, height, height + tip]])[..., None]
    return grid(np.stack(np.broadcast_arrays(r * np.cos(angle), r * np.sin(angle), z), axis=-1))


def test_tessellation_is_coarsened_on_its_own_surface(volume):
    source = prepare(can(0.5, 2, 400, tip=1)).mesh
    surface = fit(source, 0.1)
    assert distances(surface.mesh.vertices[::7], source).max() < 1e-9
    assert surface.report.size[2] == 3 and volume(surface) == pytest.approx(np.pi / 4 * (2 + 1 / 3), rel=0.01)


def test_rod_thinner_than_the_edge_stays_round(volume):
    surface = prepare(refine(can(0.02, 2, 64), 0.1))
    assert surface.closed.all() and surface.report.warnings == () and surface.report.triangles < 1500
    assert volume(surface) == pytest.approx(np.pi * 0.02**2 * 2, rel=0.12)


def test_shallow_fold_between_walls_is_kept():
    points = [[[x, y, 0.1 * abs(x)] for y in (0, 1)] for x in (-1, 0, 1.0)]
    assert fit(grid(np.array(points)), 0.09).report.area == pytest.approx(2 * 1.01**0.5, rel=1e-12)


def test_thin_plate_keeps_both_faces(volume):
    assert volume(prepare(refine(box([1, 1, 1e-3], 10), 0.1))) == pytest.approx(1e-3)


def test_detail_of_a_well_shaped_mesh_is_kept():
    small = place(sphere(0.2, 0.02), translate=[3, 0, 0])
    result = refine(merge([box([2, 2, 2], 1), small]), 0.2)
    assert (result.vertices[:, 0] > 2).sum() == len(small.vertices)


@pytest.mark.parametrize("seed", range(12))
def test_random_convex_bodies_stay_watertight(seed, volume):
    from scipy.spatial import ConvexHull

    rng = np.random.default_rng(seed)
    hull = ConvexHull(rng.normal(size=(rng.integers(4, 300), 3)) * rng.uniform(0.1, 1, 3))
    surface = prepare(refine(Mesh(hull.points, hull.simplices), np.sqrt(hull.area / 600)))
    assert surface.closed.all() and volume(surface) == pytest.approx(hull.volume, rel=0.02)
    heights = surface.mesh.vertices @ hull.equations[:, :3].T + hull.equations[:, 3]
    assert np.abs(heights.max(axis=1)).max() < 1e-9


def test_absurd_edge_is_refused():
    for edge in (1e-9, 1e-300, 0, np.nan):
        with pytest.raises(InputError, match="edge"):
            refine(box([1, 1, 1], 1), edge)


def test_camera_box(volume):
    source = place(read_mesh(austin("meshes", "Cobra-Duct_Camera_Box_s6.stl")), 0.03125)
    surface = fit(source, 0.01, worst=0.3)
    assert surface.closed.all() and distances(surface.mesh.vertices[::40], source).max() < 1e-6
    assert volume(surface) == pytest.approx(volume(prepare(source)), rel=2e-3)
