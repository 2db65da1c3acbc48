"""Each kind of element and statement in a format must give the faces that its description says."""

import re

import numpy as np
import pytest
from support import ROOT, require

from wavetree.core.errors import InputError
from wavetree.mesh import prepare, read_mesh, read_patches
from wavetree.mesh.io.formats.gmsh import TYPES
from wavetree.mesh.io.solids import groups_in

SQUARE = np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)], float)
ABAQUS = "*Node\n1,0,0,0\n2,1,0,0\n3,1,1,0\n4,0,1,0\n"
HALVES = ABAQUS + "*Element, type=S3\n1,1,2,3\n2,1,3,4\n"
IN_SYSTEM = "GRID,1,{0},0.,0.,0.\nGRID,2,{0},1.,0.,0.\nGRID,3,{0},0.,1.,0.\nCTRIA3,1,1,1,2,3\n"
OBJ = "v 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\n"


@pytest.fixture
def read(tmp_path):
    def read(name, text, every_group=True):
        (tmp_path / name).write_text(text)
        return read_mesh(tmp_path / name, every_group)

    return read


def members(mesh):
    """The triangles of each group."""
    found = {}
    for face, tag in enumerate(mesh.tags):
        for name in groups_in(mesh.names[tag]) if tag >= 0 else ():
            found.setdefault(name, []).append(face)
    return found


def ring(corners, step, height=0):
    """Round the first corners of the square, with `step` nodes to a side."""
    ends = SQUARE[:corners] + np.array([0, 0, height])
    return [
        a + (b - a) * i / step for a, b in zip(ends, np.roll(ends, -1, 0), strict=True) for i in range(step)
    ]


def universal(descriptor, points):
    nodes = "".join(f"{i} 1 1 11\n{x} {y} {z}\n" for i, (x, y, z) in enumerate(points, 1))
    listed = " ".join(str(i + 1) for i in range(len(points)))
    element = f"1 {descriptor} 1 1 7 {len(points)}\n{listed}\n"
    return f"    -1\n  2411\n{nodes}    -1\n    -1\n  2412\n{element}    -1\n"


@pytest.mark.parametrize(
    ("corners", "step", "descriptors"),
    [
        (3, 1, (41, 51, 61, 74, 81, 91)),
        (3, 2, (42, 52, 62, 72, 82, 92)),
        (3, 3, (43, 53, 63, 73, 93)),
        (4, 1, (44, 54, 64, 71, 84, 94)),
        (4, 2, (45, 55, 65, 75, 85, 95)),
        (4, 3, (46, 56, 66, 76, 96)),
    ],
)
def test_universal_faces(read, corners, step, descriptors):
    for descriptor in descriptors:
        assert read("a.unv", universal(descriptor, ring(corners, step))).area() == pytest.approx(
            corners / 2 - 1
        )


@pytest.mark.parametrize("step", [1, 2, 3])
def test_universal_thick_shells_and_solids(read, step):
    for corners, thick, solid, area in ((3, 100, 111, 3 + 2**0.5), (4, 103, 114, 6)):
        posts = [point for i in range(1, step) for point in ring(corners, 1, i / step)]
        for descriptor, between in ((thick + step, []), (solid + step, posts)):
            points = [*ring(corners, step), *between, *ring(corners, step, 1)]
            assert read("a.unv", universal(descriptor, points)).area() == pytest.approx(area), descriptor


def test_the_parabolic_pyramid_of_salome(read):
    apex = np.array([0.5, 0.5, 1.2])
    mesh = read("a.unv", universal(114, [*ring(4, 2), *(SQUARE + apex) / 2, apex]))
    assert mesh.area() == pytest.approx(3.6) and not prepare(mesh).report.warnings


def one_element(gmsh, family, order, hollow):
    """Gmsh's reference element, and its corners."""
    mesh = gmsh.model.mesh
    _, dimension, _, count, places, _ = mesh.getElementProperties(code := mesh.getElementType(family, 1))
    corners = np.pad(places.reshape(count, dimension), ((0, 0), (0, 3 - dimension)))
    gmsh.model.addDiscreteEntity(dimension, 1)
    mesh.addNodes(dimension, 1, range(1, count + 1), corners.ravel())
    mesh.addElementsByType(1, code, [1], range(1, count + 1))
    gmsh.option.setNumber("Mesh.SecondOrderIncomplete", hollow)
    mesh.setOrder(order)
    return corners


@pytest.mark.parametrize(("order", "hollow"), [(1, 0), (2, 1), (2, 0)])
@pytest.mark.parametrize(
    ("family", "volume"), [("Tetrahedron", 1 / 6), ("Pyramid", 4 / 3), ("Prism", 1), ("Hexahedron", 8)]
)
def test_solids_as_gmsh_writes_them_face_outwards(gmsh, tmp_path, family, volume, order, hollow):
    corners, suffixes = one_element(gmsh, family, order, hollow), ["msh", "bdf", "inp", "med", "vtk", "unv"]
    if family == "Pyramid":  # it has no types for the others
        suffixes = ["msh", "bdf", "vtk"] + ["inp", "med"] * ((order, hollow) != (2, 0))
    for suffix in suffixes:
        gmsh.write(str(path := tmp_path / f"a.{suffix}"))
        mesh = read_mesh(path)
        triangles = mesh.vertices[mesh.triangles]
        assert {*map(tuple, triangles.reshape(-1, 3))} == {*map(tuple, corners)}, suffix
        assert np.linalg.det(triangles).sum() / 6 == pytest.approx(volume), suffix


@pytest.mark.parametrize("suffix", ["bdf", "inp", "med", "vtk", "unv"])
def test_the_ninth_node_of_a_quadrilateral(gmsh, tmp_path, suffix):
    one_element(gmsh, "Quadrangle", 2, 0)
    numbers, places, _ = gmsh.model.mesh.getNodes()
    for number, (x, y, _) in zip(numbers, places.reshape(-1, 3).round(6), strict=True):
        gmsh.model.mesh.setNode(number, [x, y, (x * x + 2 * x + 3) * (y * y - 3 * y + 1)], [])
    gmsh.write(str(path := tmp_path / f"a.{suffix}"))
    assert read_patches(path).patches.evaluate(np.array([[0.5, -0.5]]))[0][0, 0] == pytest.approx(
        [0.5, -0.5, 4.25 * 2.75]
    )


def test_cubic_faces_under_a_linear_descriptor(gmsh, tmp_path):
    gmsh.model.occ.addRectangle(0, 0, 0, 1, 2)
    gmsh.model.occ.synchronize()
    gmsh.model.mesh.generate(2)
    gmsh.model.mesh.setOrder(3)
    gmsh.write(str(tmp_path / "a.unv"))
    assert read_mesh(tmp_path / "a.unv").area() == pytest.approx(2)


def test_gmsh_agrees_on_the_nodes_of_every_type(gmsh):
    # It takes seconds to set up the largest ones.
    for code, (kind, nodes) in ((code, one) for code, one in TYPES.items() if one[1] <= 70):
        if kind != "wedge" or nodes <= 18:  # it has no such table for the higher prisms
            name, _, _, count, *_ = gmsh.model.mesh.getElementProperties(code)
            assert (name.split()[0].lower(), count) == (kind.replace("wedge", "prism"), nodes), code


def test_gmsh_files_that_lack_surfaces_say_why(gmsh, tmp_path):
    gmsh.model.occ.addBox(0, 0, 0, 1, 1, 1)
    gmsh.model.occ.synchronize()
    gmsh.option.setNumber("Mesh.MeshSizeMin", 1)
    gmsh.model.mesh.generate(2)
    gmsh.model.addPhysicalGroup(3, [1])
    for version in (2.2, 4.1):
        gmsh.option.setNumber("Mesh.MshFileVersion", version)
        gmsh.write(str(tmp_path / "a.msh"))
        with pytest.raises(InputError, match=r"no faces.*add a Physical Surface, or save all elements"):
            read_mesh(tmp_path / "a.msh")
    gmsh.model.addPhysicalGroup(2, [1, 2, 3, 5])
    gmsh.write(str(tmp_path / "a.msh"))
    assert (
        "no elements on 2 surfaces of the model, the first number 4" in read_mesh(tmp_path / "a.msh").notes[0]
    )


@pytest.mark.parametrize(
    ("mark", "head"),
    [
        ("{:>8}", "*{:>7}"),
        ("{:<8}", "*{:<7}"),
        ("*{:<7}", "*{:>7}"),
        ("+G{:<6}", "*G{:<6}"),
        ("XG{:<6}", "*G{:<6}"),
    ],
)
def test_nastran_marks_in_any_order(read, mark, head):
    numbers, points = (2, 12, 112, 1), SQUARE + np.array([0, 0, 7])
    first = [
        f"GRID*   {n:>16}{'':16}{x:16}{y:16}{mark.format(n)}\n"
        for n, (x, y, _) in zip(numbers, points, strict=True)
    ]
    second = [f"{head.format(n)}{n + 0.5:16}\n" for n in numbers]
    points[:, 2] = np.add(numbers, 0.5)
    for lines in ([line for pair in zip(first, second, strict=True) for line in pair], first + second[::-1]):
        mesh = read("a.nas", "".join(lines) + "CQUAD4,1,1,2,12,112,1\n")
        assert sorted(mesh.vertices.tolist()) == sorted(points.tolist())


def test_nastran_free_fields_plane_elements_and_late_cards(read):
    grids = "".join(f"GRID*,{n},,{x},{y},{n}\n*{n},0.5\n" for n, (x, y, _) in enumerate(SQUARE, 1))
    mesh = read("a.nas", grids + "CPLSTN3,1,1,1,2,3,30.\nCTRMEM,2,2,1,3,4\nENDDATA\nCTRIA3,3,1,1,2,4\n")
    assert np.array_equal(mesh.vertices, SQUARE + np.array([0, 0, 0.5]))
    assert members(mesh) == {"1": [0], "2": [1]} and mesh.notes == ("left out 1 element after ENDDATA",)


@pytest.mark.parametrize(
    ("text", "groups"),
    [
        (
            ABAQUS + "*Element,type=S3,elset=Fin\n1,1,2,3\n*Element,type=S3\n2,1,3,4\n*Elset,elset=FIN\n2\n",
            {"Fin": [0, 1]},
        ),
        (
            HALVES + "*Elset,elset=a\n1\n*Elset,elset=B\nA, 2\n*Elset,elset=c\nb,\n",
            {"a": [0], "B": [0, 1], "c": [0, 1]},
        ),
        (HALVES + "*Elset,elset=a\n1\n*Elset,elset=b\na\n*Elset,elset=a\n2\n", {"a": [0, 1], "b": [0]}),
        (
            ABAQUS + "*Element,type=S4,elset=a\n1,1,2,\n** more\n3,4\n*Elset,elset=b\nA\n",
            {"a": [0, 1], "b": [0, 1]},
        ),
        (HALVES + '*Elset,elset="a, b"\n2\n*Elset,elset=c\n"A, B"\n', {"a, b": [1], "c": [1]}),
        ("*Elset,\n** why\nelset=a,\ngenerate\n2,999999999999,2\n*System\n" + HALVES, {"a": [1]}),
        (ABAQUS + "*Element,type=S4,elset=a,\n1,1,2,3,4\n", {"a": [0, 1]}),
    ],
)
def test_abaqus_sets(read, text, groups):
    assert members(read("a.inp", text)) == groups


def test_abaqus_sets_of_the_assembly(read):
    mesh = read(
        "a.inp",
        f"*Part,name=p\n{HALVES}*Elset,elset=Top\n2\n*End Part\n*Part,name=spare\n{HALVES}*End Part\n"
        "*Assembly\n*Instance,name=One,part=P\n*End Instance\n"
        "*Instance,name=Two,part=P\n0,0,1\n*End Instance\n"
        "*Elset,elset=left,instance=TWO\n1\n*Elset,elset=_picked,internal,instance=One\n1\n"
        "*Elset,elset=mixed\none.top, Two.2\n*Elset,elset=most\nLEFT, mixed, typo\n"
        "*Element,type=CONN3D2\n1,One.1,Two.1\n*End Assembly\n",
    )
    assert members(mesh) == {"Top": [1, 3], "left": [2], "mixed": [1, 3], "most": [1, 2, 3]}
    assert "the set 'most', first 'typo'" in mesh.notes[0] and "SPARE, which has no instance" in mesh.notes[1]


def test_bricks_that_repeat_corners_share_their_faces(read):
    points = [*SQUARE, *(SQUARE + np.array([0, 0, 1])), (1, 0, 2)]
    nodes = "".join(f"{n},{x},{y},{z}\n" for n, (x, y, z) in enumerate(points, 1))
    solids = "*Element,type=C3D8\n1,1,2,3,3,5,6,7,7\n*Element,type=C3D4\n2,5,6,7,9\n"
    report = prepare(read("a.inp", f"*Node\n{nodes}{solids}")).report
    assert report.closed_triangles == report.triangles == 10 and not report.junctions


def test_obj_statements(read):
    text = f"# C:\\models\\\nmtllib a\\\n{OBJ}"
    text += "o wing\ng upper skin\nf 1 2 \\ \n3\ng skin\ns off\nf 1 3 4\nf1 2 4\n"
    mesh = read("a.obj", text)
    assert members(mesh) == {"upper skin": [0], "upper": [0], "skin": [0, 1], "wing": [0, 1]}
    assert mesh.area() == 1 and "1 unknown statement" in mesh.notes[0]
    assert read("a.obj", text, every_group=False).names == ("upper skin", "skin")


def test_ply_strips(read):
    header = "ply\nformat ascii 1.0\nelement vertex 6\n" + "".join(f"property float {x}\n" for x in "xyz")
    header += "element tristrips 1\nproperty list int int vertex_indices\nend_header\n"
    mesh = read(
        "a.ply", header + "".join(f"{i // 2} {i % 2} 0\n" for i in range(6)) + "10 0 1 2 3 -1 2 3 4 5 5\n"
    )
    a, b, c = mesh.vertices[mesh.triangles.T]
    assert np.array_equal(np.cross(b - a, c - a), [[0, 0, -1]] * 4)


@pytest.mark.parametrize("header", ["1", "1 3", "3 1 0 0 0 0 0"])
def test_facet_parts_materials_and_mirrors(read, header):
    nodes = "4\n" + "".join(f"{x} {y} {z}\n" for x, y, z in SQUARE)
    mesh = read(
        "a.facet",
        f"\n2\nwing\n1, 0 2 0 -2\n{nodes}2\nupper\n{header}\n1 2 3 0 1 1\n\n{header}\n1 3 4 5 1 2\n"
        f"fin\n0, 0 1 0 0\n{nodes}1\n(null)\n1 4\n1 2 3 4\n",
    )
    assert mesh.area() == 3 and mesh.vertices[:, 1].min() == -3
    assert members(mesh) == {
        "upper": [0, 1],
        "wing": [0, 1, 2, 3],
        "material 5": [2, 3],
        "fin": [4, 5],
        "material 0": [0, 1, 4, 5],
    }


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.inp", "*System\n1,0,0\n" + HALVES, "line 2: \\*SYSTEM is not read"),
        (
            "a.stl",
            "solid\nfacet\nvertex 0 0 0\nvertex 1 0 0\nendfacet\nendsolid\n",
            "line 5: not every facet",
        ),
        ("a.facet", "x\n1\na\n1\n0\n0\n", "line 4: .*lacks its plane"),
        ("a.facet", "x\n1\na\n0\n1\n0 0 0\n1\nb\n1\n1 1 2\n", "line 10: .*not among the 1 of part 1"),
        ("a.facet", "x\n1\na\n0\n0\n1\nb\n3 1 0 0 0 1 0\n", "line 8: .*more than plain triangles"),
        ("a.facet", f"x\n1\na\n0\n{10**12}\n0 0 0\n", "cut off among the nodes of part 1"),
    ],
    ids=lambda value: value if len(value) < 8 else "",
)
def test_refusals_name_the_cause(read, name, text, cause):
    with pytest.raises(InputError, match=cause):
        read(name, text)


@pytest.mark.parametrize(
    ("name", "triangles"), [("jet_100MHz.nas", 9706), ("dihedral.unv", 4), ("yacht.facet", 6526)]
)
def test_public_models(name, triangles):
    path = ROOT.parent / "shared/vehicles" / name
    require(path.exists(), f"{path} is absent")
    assert len(read_mesh(path).triangles) == triangles


@pytest.mark.parametrize(
    ("name", "text", "area", "warning"),
    [
        ("a.unv", universal(91, SQUARE), 1, "number of nodes of 1 element .* type 91 has 4 nodes"),
        ("a.unv", universal(95, SQUARE), 1, "type 95 has 4 nodes"),
        ("a.unv", universal(92, SQUARE[:3]), 0.5, "type 92 has 3 nodes"),
        ("a.unv", universal(92, ring(4, 2)), 1, "type 92 has 8 nodes"),
        ("a.unv", universal(94, [*SQUARE, (9, 9, 9)]), 1, "left out the last nodes of 1 element"),
        ("a.unv", universal(91, SQUARE[:3]).replace("-1\n    -1", "-1"), 0.5, None),
        ("a.unv", universal(91, SQUARE[:3]) + "    -1\nwords\n    -1\n", 0.5, "dataset in line .* no number"),
        ("a.obj", OBJ + "f 1 2 3\ncall more.obj\n", 0.5, "left out 1 called file, the first in line 6"),
        ("a.obj", OBJ + "f 1 2 3\nbzp 1 2 3 4\ncdp 1 2\n", 0.5, "left out 2 free-form surfaces"),
        ("a.off", "4OFF\n3 1 0\n0 0 0 2\n1 0 0 2\n0 3 0 3\n3 0 1 2\n", 0.25, None),
        ("a.off", "4OFF\n3 1 0\n0 0 0 1\n1 0 0 0\n0 1 0 1\n3 0 1 2\n", 0.5, "fourth coordinate of 1 node"),
        ("a.nas", "CORD2R,1,,0.,0.,0.,0.,0.,1.\n" + IN_SYSTEM.format(0), 0.5, None),
        (
            "a.nas",
            "CORD2R,1,,2.,0.,0.,2.,0.,1.\n" + IN_SYSTEM.format(1),
            0.5,
            r"CORD2R 1 .* near \(2, 0, 0\)",
        ),
    ],
)
def test_a_faulty_file_is_read_with_a_warning_of_what_is_not_certain(read, name, text, area, warning):
    report = prepare(read(name, text)).report
    assert report.area == pytest.approx(area) and len(report.warnings) == bool(warning)
    assert all(re.search(warning, found) for found in report.warnings)


def test_an_element_with_too_few_nodes_and_a_system_without_axes(read):
    text = universal(91, SQUARE[:3]) + "    -1\n  2412\n2 94 1 1 7 2\n1 2\n    -1\n"
    (warning,) = prepare(read("a.unv", text)).report.warnings
    assert warning.startswith("left out 1 element") and "element 2 of type 94 has 2 nodes" in warning
    with pytest.raises(InputError, match="second line of CORD2R 1"):
        read("a.nas", "CORD2R,1,,0.,0.,0.,0.,0.,1.\n" + IN_SYSTEM.format(1))
