"""Quadrilaterals, curved elements and CAD as patches."""

import math

import numpy as np
import pytest
from patch_checks import assert_sound, enclosed, points_on

from wavetree.core.errors import InputError
from wavetree.mesh import Mesh, prepare, prepare_patches, read_cad_patches, read_mesh, read_patches


def meshed_ball(gmsh, order, hollow):
    """Triangles and quadrilaterals on the unit sphere."""
    gmsh.model.occ.addSphere(0, 0, 0, 1)
    gmsh.model.occ.synchronize()
    gmsh.model.addPhysicalGroup(2, [1], name="skin")
    options = {
        "MeshSizeMax": 0.6,
        "RecombineAll": 1,
        "RecombinationAlgorithm": 0,
        "SecondOrderIncomplete": hollow,
    }
    for option, value in options.items():
        gmsh.option.setNumber(f"Mesh.{option}", value)
    gmsh.model.mesh.generate(2)
    gmsh.model.mesh.setOrder(order)


@pytest.mark.parametrize("hollow", [0, 1])
@pytest.mark.parametrize("order", [1, 2, 3, 4, 5, 7])
def test_gmsh_elements_are_the_surfaces_that_gmsh_evaluates(gmsh, tmp_path, order, hollow):
    meshed_ball(gmsh, order, hollow)
    gmsh.option.setNumber("Mesh.MshFileVersion", 2.2 if order % 2 else 4.1)
    gmsh.option.setNumber("Mesh.Binary", hollow)
    gmsh.write(str(tmp_path / "a.msh"))
    found = read_patches(tmp_path / "a.msh")
    assert found.names == ("skin",) and not found.tags.any() and not found.notes
    codes = gmsh.model.mesh.getElementTypes(2)
    assert len(codes) == 2
    for code in codes:
        triangle = gmsh.model.mesh.getElementProperties(code)[0].startswith("Triangle")
        # Inside a hollow triangle the surface is a matter of convention.
        uv = np.array([[-0.3, -1.0 if triangle and hollow else -0.6]])
        local = [*((uv[0] + 1) / 2 if triangle else uv[0]), 0]
        theirs = gmsh.model.mesh.getJacobians(code, local)[2].reshape(-1, 3)
        ours = found.patches.select(found.patches.is_triangle == triangle).evaluate(uv)[0][:, 0]
        assert ours == pytest.approx(theirs, abs=1e-9)


@pytest.mark.parametrize("suffix", ["msh", "bdf", "unv", "inp", "vtk"])
def test_parabolic_elements_in_each_format(gmsh, tmp_path, suffix, volume):
    meshed_ball(gmsh, 2, 1)
    gmsh.write(str(path := tmp_path / f"a.{suffix}"))
    surface = prepare_patches(read_patches(path), spacing=0.2)
    assert_sound(surface)
    report = surface.report.patches
    assert 0 < report.quadrilaterals < report.count == report.curved == report.closed
    assert enclosed(surface.tiling.patches) == pytest.approx(4 / 3 * math.pi, rel=0.002)
    halves = prepare_patches(read_patches(path, quads=False)).tiling.patches
    assert halves.is_triangle.all() and enclosed(halves) == pytest.approx(enclosed(surface.tiling.patches))
    assert volume(prepare(read_mesh(path))) < 0.97 * 4 / 3 * math.pi
    assert prepare_patches(read_patches(path, curved=False)).report.patches.curved == 0
    assert isinstance(read_patches(path, curved=False, quads=False), Mesh)


def test_vtk_lagrange_quadrilateral(tmp_path):
    import meshio

    inner = [(i, j) for j in (1, 2, 3) for i in (1, 2, 3)]
    sides = (
        [(i, 0) for i in (1, 2, 3)]
        + [(4, j) for j in (1, 2, 3)]
        + [(i, 4) for i in (1, 2, 3)]
        + [(0, j) for j in (1, 2, 3)]
    )
    x, y = np.array([(0, 0), (4, 0), (4, 4), (0, 4), *sides, *inner]).T / 4
    cells = [("VTK_LAGRANGE_QUADRILATERAL", np.arange(25)[None])]
    meshio.write(tmp_path / "a.vtu", meshio.Mesh(np.column_stack((x, y, x**4 * y**3)), cells))
    x, y, z = points_on(read_patches(tmp_path / "a.vtu").patches).T
    assert z == pytest.approx(x**4 * y**3, abs=1e-12)


NODES = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (2, 0, 0), (2, 1, 0), (1, 0.5, 0.2), (0.5, 1.5, 0)]


def nastran(tmp_path, *cards):
    grids = [f"GRID,{n},,{x:.1f},{y:.1f},{z:.1f}" for n, (x, y, z) in enumerate(NODES, 1)]
    (tmp_path / "a.bdf").write_text("\n".join([*grids, *cards, ""]))
    return tmp_path / "a.bdf"


def test_a_flat_element_is_bent_to_meet_a_curved_one(tmp_path):
    surface = prepare_patches(read_patches(nastran(tmp_path, "CQUAD8,1,1,1,2,3,4,,7", "CQUAD4,2,1,2,5,6,3")))
    assert_sound(surface)
    assert "bent 1 patch, the first near (1.5, 0.5, 0)" in surface.report.repairs[0]
    assert surface.tiling.patches.evaluate(np.zeros((1, 2)))[0][:, 0, 2] == pytest.approx([0.1, 0.1])


def test_bad_curved_elements_are_named_and_do_not_trouble_flat_triangles(tmp_path):
    path = nastran(tmp_path, "CTRIA6,1,1,1,2,4,99")
    with pytest.raises(InputError, match=r"a.bdf: the element near \(0.33333, 0.33333, 0\).*does not define"):
        read_patches(path)
    assert len(read_mesh(path).triangles) == 1
    with pytest.raises(InputError, match="1 folded patch, the first near"):
        prepare_patches(read_patches(nastran(tmp_path, "CQUAD8,1,1,1,2,3,4,8")))


def test_an_obj_keeps_its_quadrilaterals_and_groups(tmp_path):
    nodes = "".join(
        f"v {x} {y} {z}\n" for x, y, z in [*NODES[:6], (3, 0, 0), (0, 2, 0), (0.5, 3, 0), (1, 2, 0)]
    )
    (tmp_path / "a.obj").write_text(f"{nodes}g a\nf 5 7 6\nf 4 3 10 9 8\ng b\nf 1 2 3 4\nf 2 5 6 3\n")
    found = read_patches(tmp_path / "a.obj")
    assert [found.names[tag] for tag in found.tags] == ["a" if t else "b" for t in found.patches.is_triangle]
    surface = prepare_patches(found, spacing=0.4)
    assert surface.report.area == pytest.approx(4) and surface.report.patches.quadrilaterals == 2
    assert (surface.mesh.tags == found.tags[surface.tiling.patch]).all()


BODIES = {
    "ball": (lambda occ: occ.addSphere(0, 0, 0, 1), 4 / 3 * math.pi),
    "can": (lambda occ: occ.addCylinder(0, 0, 0, 0, 0, 3, 0.4), 0.48 * math.pi),
    "cone": (lambda occ: occ.addCone(0, 0, 0, 0, 0, 3, 0.5, 0), 0.25 * math.pi),
    "ring": (lambda occ: occ.addTorus(0, 0, 0, 1, 0.3), 0.18 * math.pi**2),
    "drilled": (
        lambda occ: occ.cut(
            [(3, occ.addBox(-2, -2, 0, 4, 4, 1))], [(3, occ.addCylinder(0, 0, -1, 0, 0, 3, 0.2))]
        ),
        16 - 0.04 * math.pi,
    ),
}


@pytest.mark.parametrize("body", BODIES)
def test_cad_gives_curved_patches(gmsh, tmp_path, body):
    make, expected = BODIES[body]
    make(gmsh.model.occ)
    gmsh.model.occ.synchronize()
    gmsh.write(str(tmp_path / "a.step"))
    surface = prepare_patches(read_cad_patches(tmp_path / "a.step", 1.0))
    assert_sound(surface)
    report = surface.report.patches
    assert (
        report.closed == report.count < 600 and not surface.report.warnings and not surface.report.junctions
    )
    assert body in ("ball", "cone") or report.quadrilaterals > report.count / 2
    assert enclosed(surface.tiling.patches) == pytest.approx(expected, rel=5e-5)
