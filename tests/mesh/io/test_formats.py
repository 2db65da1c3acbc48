"""Files written by gmsh, by meshio and by hand must all give the body that was written."""

import struct

import meshio
import numpy as np
import pytest

from wavetree.core.errors import InputError
from wavetree.mesh import box, prepare, read_mesh

# A pyramid on a 2 × 1 base, 1.5 high, whose volume is one.
POINTS = [(0, 0, 0), (2, 0, 0), (2, 1, 0), (0, 1, 0), (1, 0.5, 1.5)]
BASE, SIDES = (1, 4, 3, 2), [(1, 2, 5), (2, 3, 5), (3, 4, 5), (4, 1, 5)]
FACES = [(1, 4, 3), (1, 3, 2), *SIDES]


def rows(items, before="", between=" ", first=None, shift=0):
    """Lines of numbers, each after its own number if `first` is given."""
    items = [[value + shift for value in item] for item in items]
    items = items if first is None else [[first + i, *item] for i, item in enumerate(items)]
    return "".join(before + between.join(map(str, item)) + "\n" for item in items)


def card(*fields, width=8):
    return f"{fields[0]:<8}" + "".join(f"{field:>{width}}" for field in fields[1:]) + "\n"


def stl_solid(name, faces):
    loops = [rows([POINTS[i - 1] for i in face], "vertex ") for face in faces]
    facets = "".join(f"facet normal 0 0 0\nouter loop\n{loop}endloop\nendfacet\n" for loop in loops)
    return f"solid {name}\n{facets}endsolid {name}\n"


def ply_header(encoding):
    return (
        f"ply\nformat {encoding} 1.0\ncomment café\nelement vertex 5\nproperty float x\nproperty float y\n"
        "property float z\nelement face 5\nproperty list uchar int vertex_indices\nend_header\n"
    )


NASTRAN_FACES = card("CQUAD4", 9, 1, *BASE) + "".join(
    card("CTRIA3", i + 1, 2, *f) for i, f in enumerate(SIDES)
)
TEXTS = {
    "solids.stl": stl_solid("base", FACES[:2]) + stl_solid("café vertex", SIDES).upper(),
    "plain.obj": "# café\n"
    + rows(POINTS, "v ")
    + "g base\nf 1/1/1 4//2 -3 \\\n2\ng sides\n"
    + rows(SIDES, "f "),
    "plain.off": "OFF\n# café\n5 5 0\n"
    + rows(POINTS)
    + rows([BASE], "4 ", shift=-1)
    + rows(SIDES, "3 ", shift=-1),
    "plain.ply": ply_header("ascii")
    + rows(POINTS)
    + rows([BASE], "4 ", shift=-1)
    + rows(SIDES, "3 ", shift=-1),
    "counts.inp": "5 6\n" + rows(POINTS).replace("1.5", "0.15D+001") + rows(FACES),
    "tagged.inp": "5 6 2\n" + rows(POINTS) + rows([(*face, 1 + (5 in face)) for face in FACES]),
    "abaqus.inp": "** café\n*Heading\nx\n*Node\n"
    + rows(POINTS, between=", ", first=1)
    + "*Element, type=S4R, elset=base\n9, 1, 4,\n3, 2\n*ELEMENT, TYPE=S3\n"
    + rows(SIDES, between=",", first=1)
    + "*Elset, elset=sides, generate\n1, 4, 1\n",
    "small.nas": "SOL 101\nCEND\nTITLE = café\nBEGIN BULK\n"
    + NASTRAN_FACES
    + "".join(card("GRID", i + 1, "", *map(float, p)) for i, p in enumerate(POINTS)).replace(
        "     1.5", "1500.0-3"
    )
    + "ENDDATA\n",
    "large.bdf": "$ café\n"
    + "".join(
        card("GRID*", i + 1, 0, *p[:2], width=16) + card("*", p[2], width=16) for i, p in enumerate(POINTS)
    )
    + NASTRAN_FACES,
    "sorted.bdf": "".join(card(f"*G{i}", p[2], width=16) for i, p in enumerate(POINTS))
    + NASTRAN_FACES
    + "".join(card("GRID*", i + 1, 0, *p[:2], width=16)[:-1] + f"*G{i}\n" for i, p in enumerate(POINTS)),
    "free.dat": "".join(f"grid,{i + 1},,{x},{y},{z / 10}+1\n" for i, (x, y, z) in enumerate(POINTS))
    + "CPYRAM,1,1,1,2,+A\n".replace("2,+A", "2,3,4,5,,+A\n+A,,"),
    "parts.facet": "FACET FILE V3.0\n1\npyramid\n0, 0 1 0 0\n5\n"
    + rows(POINTS)
    + f"2\ncafé\n1 4\n{rows([(*BASE, 0, 1, 1)])}sides\n3 4 0 0 0 0 0\n"
    + rows([(*face, 0) for face in SIDES]),
    "gaps.msh": '$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n1\n2 7 "café"\n$EndPhysicalNames\n'
    + f"$Nodes\n5\n{rows(POINTS, first=101)}$EndNodes\n$Elements\n7\n1 15 0 101\n2 1 2 7 1 101 102\n"
    + rows([BASE], "3 3 2 7 1 ", shift=100)
    + rows(SIDES, "4 2 0 ", shift=100)
    + "$EndElements\n",
    "groups.unv": "    -1\n  2411\n"
    + "".join(f"{i + 1} 1 1 11\n{x}D+00 {y}D+00 {z}D+00\n" for i, (x, y, z) in enumerate(POINTS))
    + f"    -1\n    -1\n  2412\n8 11 1 1 7 2\n0 0 0\n1 2\n9 94 1 1 7 4\n{rows([BASE])}"
    + "".join(f"{i + 1} 91 1 1 7 3\n{rows([face])}" for i, face in enumerate(SIDES))
    + "    -1\n    -1\n  2467\n1 0 0 0 0 0 0 2\ncafé\n8 9 0 0 7 1 0 0\n    -1\n",
}
FILES = {name: text.encode() for name, text in TEXTS.items()} | {
    "binary.stl": b"solid but binary".ljust(80)
    + struct.pack("<I", 6)
    + b"".join(struct.pack("<12x9f2x", *(x for i in face for x in POINTS[i - 1])) for face in FACES),
    "big.ply": ply_header("binary_big_endian").encode()
    + np.array(POINTS, ">f4").tobytes()
    + b"".join(bytes([len(face)]) + (np.array(face) - 1).astype(">i4").tobytes() for face in [*SIDES, BASE]),
}
GROUPS = {
    "solids.stl": {"base": 2, "CAFÉ VERTEX": 4},
    "plain.obj": {"base": 2, "sides": 4},
    "abaqus.inp": {"base": 2, "sides": 4},
    "tagged.inp": {"1": 2, "2": 4},
    "small.nas": {"1": 2, "2": 4},
    "gaps.msh": {"café": 2},
    "parts.facet": {"café": 2, "sides": 4},
    "groups.unv": {"café": 2},
}
# These mark neither their length nor their end, so a cut between two records leaves a valid file.
UNMARKED = ("plain.obj", "abaqus.inp", "large.bdf", "sorted.bdf", "free.dat", "solids.stl")


def read(tmp_path, name, data):
    (tmp_path / name).write_bytes(data.encode() if isinstance(data, str) else data)
    return read_mesh(tmp_path / name)


@pytest.mark.parametrize("name", FILES)
def test_samples_however_they_are_saved(tmp_path, name, volume):
    mesh = read(tmp_path, name, FILES[name])
    assert volume(prepare(mesh)) == pytest.approx(1) and len(mesh.triangles) == 6
    if name in GROUPS:
        assert {group: (mesh.tags == i).sum() for i, group in enumerate(mesh.names)} == GROUPS[name]
    for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "latin-1") if name in TEXTS else ():
        for text in (TEXTS[name].replace("\n", "\r\n"), TEXTS[name].replace("\n", "\r"), TEXTS[name][:-1]):
            again = read(tmp_path, f"pièce 1 {name.upper()}", text.encode(encoding))
            assert np.array_equal(again.vertices[again.triangles], mesh.vertices[mesh.triangles])
            assert again.names == mesh.names


@pytest.mark.parametrize("name", [name for name in FILES if name not in UNMARKED])
def test_no_cut_gives_part_of_the_body(tmp_path, name):
    whole = read(tmp_path, name, FILES[name])
    for length in range(len(FILES[name])):
        try:
            mesh = read(tmp_path, name, FILES[name][:length])
        except InputError as error:
            assert name in str(error)
        else:
            assert np.array_equal(mesh.vertices[mesh.triangles], whole.vertices[whole.triangles]), length


def test_a_cut_inside_the_last_number_is_noticed(tmp_path):
    mesh = box([1, 1, 1], 0.2)
    text = rows(mesh.vertices.tolist(), "v ") + rows(mesh.triangles.tolist(), "f ", shift=1)
    assert len(read(tmp_path, "a.obj", text[:-1]).triangles) == len(mesh.triangles)
    with pytest.raises(InputError, match="cut off"):
        read(tmp_path, "a.obj", text[:-2])


def damaged(data, rng):
    words = [
        b"",
        b"-1",
        b"0",
        b"nan",
        b"1e999",
        b"1000000000000",
        b"9" * 30,
        b"\n",
        b"\xff\xff\xff\x7f",
        b",",
        b"*",
    ]
    for _ in range(rng.integers(1, 4)):
        at = rng.integers(len(data))
        choices = (words[rng.integers(len(words))], rng.bytes(1), data[rng.integers(len(data)) :][:20])
        new = choices[rng.integers(3)]
        data = data[:at] + new + data[at + (len(new) if rng.random() < 0.5 else rng.integers(4)) :]
    return data


def survives_damage(path, data, trials):
    """Every damaged copy gives a usable surface or a one-line InputError."""
    rng, refused = np.random.default_rng(len(data)), 0
    for _ in range(trials):
        path.write_bytes(damaged(data, rng))
        try:
            assert np.isfinite(prepare(read_mesh(path), str(path)).report.area)
        except InputError as error:
            assert str(error).startswith(str(path)) and "\n" not in str(error)
            refused += 1
    return refused > 0


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", FILES)
def test_fuzz(tmp_path, name):
    assert survives_damage(tmp_path / name, FILES[name], 150)


@pytest.mark.filterwarnings("error")
def test_fuzz_of_numeric_marks(tmp_path):
    text = "".join(
        card("GRID*", i, "", *p[:2], width=16)[:-1] + f"{i:>8}\n*{i:>7}{p[2]:>16}\n"
        for i, p in enumerate(POINTS, 1)
    )
    assert survives_damage(tmp_path / "a.nas", (text + NASTRAN_FACES).encode(), 100)


@pytest.mark.filterwarnings("error")
def test_fuzz_of_mirrors_and_further_lists(tmp_path):
    text = (
        f"\nFACET FILE V3.4\n2\n\n1 0 1 0 2\n5\n{rows(POINTS)}1\n(null)\n3 1 0 1 0 0 0 1 2 PEC\n1 2 5 0 3\n"
        f"b\n0\n5 0 0\n{rows(POINTS, shift=-9)}1\nrim\n2 1 0 0 0 0 0\n1 2 0\n1\nbase\n1 4\n{rows([BASE])}"
    )
    assert len(read(tmp_path, "a.facet", text).triangles) == 4
    assert survives_damage(tmp_path / "a.facet", text.encode(), 300)


@pytest.mark.filterwarnings("error")
def test_fuzz_of_sets_and_volumes(tmp_path):
    nodes = rows([*POINTS, (1, 0.5, -1)], between=",", first=1)
    text = (
        f"*Part,name=p\n*Node\n{nodes}*Element,type=C3D5,\nelset=Up\n1,1,2,3,4,5\n*Element,type=C3D8\n"
        "2,4,3,2,1,6,6,6,6\n*Element,type=S3\n3,1,2,5\n*Elset,elset=down,generate\n2,3,1\n*End Part\n"
        '*Instance,name=i,part=p\n*End Instance\n*Elset,elset="a b",instance=i\nUP\n'
        '*Elset,elset=c\ni.down,"a b"\n'
    )
    assert survives_damage(tmp_path / "a.inp", text.encode(), 150)


@pytest.mark.parametrize(
    "name", ["parts.facet", "plain.off", "plain.ply", "counts.inp", "gaps.msh", "groups.unv"]
)
def test_no_lost_line_loses_a_face_in_silence(tmp_path, name):
    whole, lines = read(tmp_path, name, FILES[name]), FILES[name].splitlines(keepends=True)
    for lost in range(len(lines)):
        try:
            mesh = read(tmp_path, name, b"".join(lines[:lost] + lines[lost + 1 :]))
        except InputError as error:
            assert name in str(error)
        else:
            assert np.array_equal(mesh.vertices[mesh.triangles], whole.vertices[whole.triangles]), lost


@pytest.mark.parametrize(
    ("name", "data", "cause"),
    [
        ("a.stl", bytes(80) + b"\xff" * 4 + bytes(100), "claims 4,294,967,295"),
        ("a.ply", TEXTS["plain.ply"].replace("face 5", f"face {10**12}"), "claims"),
        ("a.inp", TEXTS["counts.inp"].replace("5 6", f"5 {10**12}"), "claims"),
        ("a.msh", TEXTS["gaps.msh"].replace("Nodes\n5", f"Nodes\n{10**12}"), "claims"),
        ("a.off", TEXTS["plain.off"].replace("5 5 0", f"5 {10**12} 0"), "cut off"),
        (
            "a.vtk",
            f"# vtk DataFile Version 4.2\nx\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS {10**12} float\n",
            "meshio",
        ),
        ("a.vtu", "<VTKFile", "meshio"),
        ("a.obj", TEXTS["plain.obj"].replace("1.5", "nan"), "NaN"),
        ("a.obj", TEXTS["plain.obj"].replace("1.5", "1,5"), "line 6"),
        ("a.obj", TEXTS["plain.obj"] + "f 1 2 77\n", "node 77"),
        ("a.obj", rows(POINTS, "v ") + "l 1 2\n", "no faces, only 1 line"),
        ("a.nas", TEXTS["small.nas"].replace("1500.0-3", "15x0.0-3"), "line 14"),
        ("a.nas", "INCLUDE 'more.bdf'\n" + TEXTS["large.bdf"], "INCLUDE"),
        ("a.nas", TEXTS["free.dat"].replace("1,,", "1,4,", 1), "coordinate system 4"),
        ("a.nas", TEXTS["free.dat"] + "GRID,1,,5.,5.,5.\n", "twice"),
        ("a.inp", TEXTS["abaqus.inp"].replace("S4R", "U99"), "U99"),
        ("a.xyz", "1 2 3", "ending"),
        ("a.unv", "", "empty"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 25 else "",
)
def test_refusals_name_the_cause(tmp_path, capfd, name, data, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, name, data)
    assert capfd.readouterr() == ("", "")


def test_nothing_is_left_out_in_silence(tmp_path):
    repairs = " ".join(prepare(read(tmp_path, "a.msh", FILES["gaps.msh"])).report.repairs)
    assert all(words in repairs for words in ("1 point element", "1 line element", "1 quadrilateral"))


def test_faces_that_are_not_convex(tmp_path):
    for outline, area in (
        ([0, 2 + 0.1j, 0.2j, 1.8 + 0.1j], 0.02),
        ([0, 1, 2, 2 + 1j, 1 + 1j, 1 + 2j, 2j], 3),
    ):
        for start in range(len(outline)):
            text = rows([(z.real, 0, z.imag) for z in np.roll(outline, start)], "v ")
            report = prepare(read(tmp_path, "a.obj", text + rows([range(1, len(outline) + 1)], "f "))).report
            assert report.area == pytest.approx(area) and report.degenerate_faces == 0


def test_nastran_coordinate_systems(tmp_path):
    text = (
        "CORD2R,1,,10.,0.,0.,10.,0.,1.\n,10.,1.,0.\nCORD2C,2,1,0.,0.,0.,0.,0.,1.\n,1.,0.,0.\n"
        "CORD2S,3,,0.,0.,0.,0.,0.,1.\n,1.,0.,0.\n"
        "GRID,1,1,1.,0.,0.\nGRID,2,2,2.,90.,3.\nGRID,3,3,2.,90.,90.\nCTRIA3,1,1,1,2,3\n"
    )
    assert np.allclose(read(tmp_path, "a.bdf", text).vertices, [[10, 1, 0], [8, 0, 3], [0, 2, 0]])


def test_abaqus_instances(tmp_path, volume):
    part = TEXTS["abaqus.inp"].partition("x\n")[2]
    text = (
        f"*Part, name=P\n{part}*End Part\n*Assembly\n*Instance, name=A, part=P\n*End Instance\n"
        "*Instance, name=B, part=P\n5., 0., 0.\n0., 0., 0., 0., 0., 1., 90.\n*End Instance\n*End Assembly\n"
    )
    surface = prepare(read(tmp_path, "a.inp", text))
    assert volume(surface) == pytest.approx(2) and surface.report.size == pytest.approx((3, 7, 1.5))


@pytest.mark.parametrize("cells", ["triangles", "quadrilaterals", "tetrahedra", "hexahedra", "wedges"])
@pytest.mark.parametrize("order", [1, 2])
def test_files_from_gmsh(gmsh, tmp_path, cells, order, volume):
    occ, option = gmsh.model.occ, gmsh.option.setNumber
    layers = {"numElements": [2], "recombine": True} if cells in ("hexahedra", "wedges") else {}
    occ.extrude([(2, occ.addRectangle(0, 0, 0, 1, 2))], 0, 0, 3, **layers)
    occ.synchronize()
    option("Mesh.RecombineAll", cells in ("quadrilaterals", "hexahedra"))
    option("Mesh.MeshSizeMin", 0.9)
    option("Mesh.SecondOrderIncomplete", 1)
    solid = cells not in ("triangles", "quadrilaterals")
    gmsh.model.mesh.generate(3 if solid else 2)
    gmsh.model.mesh.setOrder(order)
    writes = [("msh", {"MshFileVersion": v, "Binary": b}) for v in (2.2, 4.1) for b in (1, 0)]
    writes += [("bdf", {"BdfFieldFormat": f}) for f in range(3)] + [("unv", {}), ("inp", {})]
    for grouped in (False, True):
        if grouped:
            gmsh.model.addPhysicalGroup(2, [1], 5, "floor")
            gmsh.model.addPhysicalGroup(*((3, [1]) if solid else (2, [2, 3, 4, 5, 6])), 6, "rest")
        for suffix, options in writes:
            for key, value in options.items():
                option(f"Mesh.{key}", value)
            gmsh.write(str(path := tmp_path / f"a.{suffix}"))
            surface = prepare(read_mesh(path))
            assert surface.closed.all() and volume(surface) == pytest.approx(6), (suffix, options)
            if grouped and suffix != "bdf":
                mesh = surface.mesh
                on_floor = mesh.vertices[mesh.triangles][..., 2].max(axis=1) == 0
                assert np.array_equal(mesh.tags == mesh.names.index("floor"), on_floor), (suffix, options)
            if grouped and suffix == "msh" and (cells, order) == ("tetrahedra", 1):
                assert survives_damage(path, path.read_bytes(), 100)


@pytest.mark.parametrize("name", ["a.stl", "a.ply", "a.obj", "a.nas", "a.inp", "a.vtk", "A.VTU", "a.mesh"])
def test_files_from_meshio(tmp_path, name, volume):
    source, path = box([1, 2, 3], 0.5), tmp_path / name
    meshio.write_points_cells(path, source.vertices.round(6), [("triangle", source.triangles)])
    assert volume(prepare(read_mesh(path))) == pytest.approx(6)
    if name not in ("a.obj", "a.inp"):
        with pytest.raises(InputError):
            read(tmp_path, name, path.read_bytes()[: path.stat().st_size * 9 // 10])


def test_text_for_meshio_in_utf16(tmp_path, volume):
    text = "# vtk DataFile Version 4.2\ncafé\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS 5 float\n" + rows(
        POINTS
    )
    text += "CELLS 1 6\n5 0 1 2 3 4\nCELL_TYPES 1\n14\n"
    assert volume(
        prepare(read(tmp_path, "a.vtk", text.replace("\n", "\r\n").encode("utf-16")))
    ) == pytest.approx(1)
