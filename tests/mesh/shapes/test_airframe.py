"""The built-in airframe."""

import numpy as np
import pytest

from wavetree import mesh as meshes
from wavetree.mesh.shapes import airframe as shape_airframe

SIZE = np.array([55, 47.6, 15.8])


@pytest.mark.parametrize("edge", [10, 0.55, 0.19, 0.06])
def test_triangles_make_one_closed_body_at_any_edge(edge):
    mesh = shape_airframe.build_triangles(edge, 5.5).mesh()
    report = meshes.prepare(mesh, "airframe").report
    assert report.closed_triangles == report.triangles == shape_airframe.count_triangles(edge, 5.5)
    assert (report.shells, report.repairs, report.warnings) == (1, (), ())
    assert report.vertices - report.edges + report.triangles == 2
    assert mesh.vertices.max(axis=0) == pytest.approx(SIZE / 20) == -mesh.vertices.min(axis=0)
    assert report.longest_edge < 1.6 * edge and (edge > 0.2 or report.mean_edge > 0.85 * edge)


@pytest.mark.parametrize(("side", "triangles"), [(40, False), (4, False), (5, True)])
def test_patches_are_the_same_body(side, triangles):
    edge = side * 2**0.5 if triangles else side
    patches = shape_airframe.build_patches(meshes.PatchOptions(edge, triangles, 6, False), 55)
    report = meshes.prepare_patches(meshes.PatchMesh(patches), "airframe", 2.0, np.inf).report
    assert (report.patches.closed, report.shells, report.repairs) == (len(patches), 1, ())
    assert report.size == pytest.approx(SIZE) and (triangles or report.patches.longest_side < 1.01 * side)
    assert report.area == pytest.approx(
        meshes.prepare(shape_airframe.build_triangles(0.7).mesh(), "", True).report.area, rel=3e-3
    )
