"""Files of which meshio alone would lose faces or groups."""

import meshio
import numpy as np
import pytest
from patch_checks import points_on

from wavetree.core.errors import InputError
from wavetree.mesh import read_mesh, read_patches

POINTS = np.array([(0, 0, 0), (1, 0, 0), (0, 1, 0), (1, 1, 0)], float)


def test_med_families(gmsh, tmp_path):
    gmsh.model.occ.addBox(0, 0, 0, 1, 2, 3)
    gmsh.model.occ.synchronize()
    gmsh.model.addPhysicalGroup(2, [1, 2, 3, 4, 5, 6], name="skin")
    gmsh.model.addPhysicalGroup(2, [5], name="côté")
    gmsh.option.setNumber("Mesh.MeshSizeMin", 3)
    gmsh.option.setNumber("Mesh.RecombineAll", 1)
    gmsh.model.mesh.generate(2)
    gmsh.model.mesh.setOrder(2)
    gmsh.write(str(tmp_path / "a.med"))
    mesh = read_mesh(tmp_path / "a.med", every_group=True)
    areas = {name: mesh.select(mesh.tags == tag).area() for tag, name in enumerate(mesh.names)}
    assert areas == pytest.approx({"skin": 20, "côté\0skin": 2})


def test_the_pieces_strips_and_voxels_of_a_vtu(tmp_path):
    def piece(points, nodes, ends, types):
        def array(name, values, kind="Int64", more=""):
            return f'<DataArray Name="{name}" type="{kind}" {more}>{" ".join(map(str, values))}</DataArray>'

        return (
            f'<Piece NumberOfPoints="{len(points)}" NumberOfCells="{len(types)}"><Points>'
            + array("p", points.ravel(), "Float64", 'NumberOfComponents="3"')
            + f"</Points><Cells>{array('connectivity', nodes)}{array('offsets', ends)}{array('types', types)}"
            + "</Cells></Piece>"
        )

    cube = np.vstack([POINTS, POINTS + np.array([0, 0, 1])]) + 5
    pieces = piece(POINTS, [0, 1, 2, 3, 0, 1, 3], [4, 7], [6, 4]) + piece(cube, range(8), [8], [11])
    pieces += piece(POINTS + 2, [0, 1, 2, 3, 0, 1, 2, 3], [4, 8], [8, 99])
    (tmp_path / "a.vtu").write_text(
        f'<VTKFile type="UnstructuredGrid"><UnstructuredGrid>{pieces}</UnstructuredGrid></VTKFile>'
    )
    mesh = read_mesh(tmp_path / "a.vtu")
    assert mesh.area() == 8 and "type 99" in mesh.notes[0] and "2 line elements" in " ".join(mesh.notes)


def test_every_zone_of_a_tecplot_file(tmp_path):
    text = 'VARIABLES = "X", "Y", "Z"\n'
    for size, name in enumerate(("wing", "fin"), 1):
        text += f'ZONE T="{name}", N=4, E=1, DATAPACKING=POINT,\nZONETYPE=FEQUADRILATERAL\n'
        text += "".join(f"{x} {y} {size}\n" for x, y, _ in size * POINTS) + "1 2 4 3\n"
    (tmp_path / "a.dat").write_text(text)
    mesh = read_mesh(tmp_path / "a.dat")
    assert mesh.names == ("wing", "fin") and [mesh.select(mesh.tags == tag).area() for tag in (0, 1)] == [
        1,
        4,
    ]


def test_numbered_groups(tmp_path):
    cells, labels = [("triangle", np.array([(0, 1, 2), (1, 3, 2)]))], {"netgen:index": [np.array([3, 8])]}
    meshio.write(tmp_path / "a.vol", meshio.Mesh(POINTS, cells, cell_data=labels))
    assert read_mesh(tmp_path / "a.vol").names == ("3", "8")


@pytest.mark.parametrize(("kind", "faces"), [(2, 6), (3, 7)])
def test_fluent_keeps_the_face_between_two_cells_only_if_it_is_a_wall(tmp_path, kind, faces):
    nodes = "0 0 0\n1 0 0\n0 1 0\n0 0 1\n0 0 -1\n"
    walls = "".join(f"{a} {b} {tip} {tip - 3} 0\n" for tip in (4, 5) for a, b in ((1, 2), (2, 3), (3, 1)))
    (tmp_path / "a.msh").write_text(
        f"(2 3)\n(10 (0 1 5 0))\n(13 (0 1 7 0))\n(10 (1 1 5 1 3)(\n{nodes}))\n(12 (2 1 2 1 2))\n"
        f"(13 (3 1 1 {kind} 3)(\n1 2 3 1 2\n))\n(13 (4 2 7 3 3)(\n{walls}))\n"
    )
    mesh = read_mesh(tmp_path / "a.msh")
    assert mesh.face_count == faces and mesh.area() == pytest.approx(2 + 3**0.5 + (faces - 6) / 2)


def counted_vtk(path, points, cells, groups=()):
    """A file before version 5, with cells of a type and nodes."""
    rows = [[len(nodes), *nodes] for _, nodes in cells]
    text = f"# vtk DataFile Version 2.0\nx\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS {len(points)} double\n"
    text += "".join(f"{x} {y} {z}\n" for x, y, z in points) + f"CELLS {len(rows)} {sum(map(len, rows))}\n"
    text += "".join(" ".join(map(str, row)) + "\n" for row in rows) + f"CELL_TYPES {len(rows)}\n"
    text += "".join(f"{kind}\n" for kind, _ in cells)
    if groups:
        text += f"CELL_DATA {len(rows)}\nSCALARS CellEntityIds int 1\nLOOKUP_TABLE default\n"
    path.write_text(text + "".join(f"{group}\n" for group in groups))
    return path


def test_old_vtk_keeps_the_groups_of_polygons_strips_and_lagrange_cells(tmp_path):
    points = np.vstack([size * POINTS + (0, 0, size) for size in (1, 2, 3)])
    cells = [(7, [0, 1, 3, 2]), (6, [4, 5, 6, 7]), (69, [8, 9, 10])]
    for count in (1, 3):
        mesh = read_mesh(counted_vtk(tmp_path / "a.vtk", points, cells[:count], [5, 6, 7][:count]))
        areas = [(name, mesh.select(mesh.tags == tag).area()) for tag, name in enumerate(mesh.names)]
        assert sorted(areas) == [("5", 1), ("6", 4), ("7", 4.5)][:count]
    with pytest.raises(InputError, match="damaged"):
        read_mesh(counted_vtk(tmp_path / "a.vtk", points, [cells[2], (9, [0, 1, 2])]))


def test_the_rarer_cells_of_vtk(tmp_path):
    """Further nodes lie anywhere here, since only the corners count."""
    cube = np.vstack([POINTS, POINTS + np.array([0, 0, 1])])
    shapes = [
        (34, 7, [0, 1, 2], 0.5),
        (30, 6, [0, 1, 3, 2], 1),
        (31, 12, [0, 1, 2, 4, 5, 6], 3 + 2**0.5),
        (33, 24, [0, 1, 3, 2, 4, 5, 7, 6], 6),
        (37, 19, [0, 1, 3, 2, 4], 2 + 2**0.5),
    ]
    cells = [
        (kind, [8 * i + node for node in corners] + [40] * (count - len(corners)))
        for i, (kind, count, corners, _) in enumerate(shapes)
    ]
    points = np.vstack([*(cube + 2 * i for i in range(5)), (9, 0, 0)])
    mesh = read_mesh(counted_vtk(tmp_path / "a.vtk", points, cells))
    assert mesh.area() == pytest.approx(sum(area for *_, area in shapes))


@pytest.mark.parametrize(("p", "q"), [(3, 2), (1, 3), (2, 2)])
def test_a_lagrange_quadrilateral_with_two_orders_in_version_2(tmp_path, p, q):
    us, vs = range(1, p), range(1, q)
    places = [(0, 0), (p, 0), (p, q), (0, q), *((u, 0) for u in us), *((p, v) for v in vs)]
    places += [*((u, q) for u in us), *((0, v) for v in vs), *((u, v) for v in vs for u in us)]
    x, y = (np.array(places) / (p, q)).T
    cells = [("VTK_LAGRANGE_QUADRILATERAL", np.arange(len(x))[None])]
    data = {"HigherOrderDegrees": [np.array([[p, q, 0]])]}
    meshio.write(path := tmp_path / "a.vtu", meshio.Mesh(np.c_[x, y, x**p * y**q], cells, cell_data=data))
    path.write_text(path.read_text().replace('version="0.1"', 'version="2.2"'))
    x, y, z = points_on(read_patches(path).patches).T
    assert z == pytest.approx(x**p * y**q, abs=1e-12)
