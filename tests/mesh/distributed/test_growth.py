"""Meshes that are remeshed coarsely and then subdivided keep what `refine` keeps."""

from dataclasses import replace

import numpy as np
import pytest

from wavetree.core.comm import Comm
from wavetree.core.errors import InputError
from wavetree.mesh import box, merge, place, plate, prepare, refine, sphere
from wavetree.mesh.distributed import growth
from wavetree.mesh.geometry.measures import EQUILATERAL_AREA, measure, quality, unit_normals


@pytest.fixture(autouse=True)
def few(monkeypatch):
    monkeypatch.setattr(growth, "GROWN_TRIANGLES", 10_000)


def grown(mesh, edge):
    """The prepared result, which must need no repair and have about the ideal number of faces."""
    assert growth.grows(mesh, edge, "mesh")
    surface = prepare(replace(growth.grow(mesh, edge, "mesh", Comm()).gathered(), notes=()))
    report = surface.report
    assert report.repairs == report.warnings == () and report.longest_edge < 1.7 * edge
    assert report.triangles == pytest.approx(report.area / (EQUILATERAL_AREA * edge**2), rel=0.15)
    assert quality(*measure(surface.mesh)).min() > 0.4
    return surface


def test_corners_junctions_free_edges_and_groups_are_kept(volume):
    body, fin = box([1, 1, 1], 10), place(plate([1, 1], 10), translate=[1, 0, 0.5])
    parts = [
        replace(body, tags=np.zeros(12, int), names=("body",)),
        replace(fin, tags=np.arange(2), names=("a", "b")),
    ]
    surface = grown(place(merge(parts), rotate={"x": 20, "z": 50}), 0.018)
    assert volume(surface) == pytest.approx(1) and surface.report.junctions
    assert np.bincount(surface.mesh.tags, measure(surface.mesh)[1]) == pytest.approx([6, 0.5, 0.5])


def test_nodes_lie_on_the_given_faces():
    given = sphere(1, 0.08)
    normals = unit_normals(given)
    heights = (normals * given.vertices[given.triangles[:, 0]]).sum(axis=1)
    # A point is on a convex body if it is on one face's plane, and beyond none.
    assert np.abs((grown(given, 0.025).mesh.vertices @ normals.T - heights).max(axis=1)).max() < 1e-12


def test_detail_is_kept_and_not_subdivided():
    given = merge([box([1, 1, 1], 10), place(sphere(0.1, 0.01), translate=[2, 0, 0])])
    small = [(mesh.vertices[:, 0] > 1).sum() for mesh in (grown(given, 0.03).mesh, refine(given, 0.03))]
    assert small[0] == pytest.approx(small[1], rel=0.1)


def test_only_a_large_mesh_that_is_unfit_grows():
    assert not growth.grows(sphere(1, 0.02), 0.02, "mesh") and not growth.grows(sphere(1, 0.3), 0.03, "mesh")
    with pytest.raises(InputError, match=r"hull: an area .* over the limit of 2,000,000,000 triangles"):
        growth.grow(sphere(1, 0.3), 1e-200, "hull", Comm())
