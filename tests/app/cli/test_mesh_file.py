"""`wavetree mesh`: its files read back as the surface, and cost no other file."""

from pathlib import Path

import meshio
import numpy as np
import pytest
from matplotlib.image import imread

import wavetree as wt
from wavetree.app.geometry import build_surface
from wavetree.mesh import read_mesh
from wavetree.mesh.model.notes import near, places_in

FAR_OFF = """
frequency = "300 MHz"
basis.kind = "rwg"
materials."gl<a>ss & é" = { eps_r = 2 }
wire = [{ name = 'a "whip"', points = [[1e5, 0, 0.3], [1e5, 0, 0.6]], radius = 1e-3 }]
port = [{ at = [1e5, 0, 0.4] }]
geometry = [
  { shape = "box", size = [0.3, 0.2, 0.1], translate = [1e5, 0, 0], graded = false },
  { shape = "sphere", diameter = 0.1, translate = [1e5, 0.3, 0], material = "gl<a>ss & é" },
]
"""
# A square in two groups, of which the second has its face twice.
SQUARE = "v 0 0 0\nv 3 0 0\nv 3 3 0\nv 0 3 0\ng left\nf 1 3 4\ng right\nf 1 2 3\nf 1 2 3\n"
OF_FILE = (
    'frequency = 1e7\ngeometry = { file = "square.obj", units = "m" }\nmonostatic = { theta = 0, phi = 0 }\n'
)


def corners(vertices, triangles):
    return sorted(vertices[triangles].reshape(-1, 9).tolist())


@pytest.fixture
def square(here):
    Path("square.obj").write_text(SQUARE)
    Path("case.toml").write_text(OF_FILE)


@pytest.mark.filterwarnings("ignore:overflow:RuntimeWarning:meshio")  # as it tries STL text as binary
@pytest.mark.parametrize("ending", ["stl", "msh", "VTU"])
def test_a_file_reads_back_to_the_last_digit(wavetree, ending):
    Path("case.toml").write_text(FAR_OFF, "utf-8")
    said = wavetree("mesh", "case.toml", "-o", name := f"new/body.{ending}")
    assert said.out.split() == [name] and ("lacks the wires" in said.err) == (ending == "stl")
    surface = build_surface(wt.Case.load("case.toml"), 3e8)
    ours, theirs = read_mesh(name), meshio.read(name, "gmsh" if ending == "msh" else ending.lower())
    solved = corners(surface.mesh.vertices, surface.mesh.triangles)
    assert corners(ours.vertices, ours.triangles) == solved
    assert corners(theirs.points, theirs.cells_dict["triangle"]) == solved
    if ending == "VTU":
        on_ball = theirs.points[theirs.cells_dict["triangle"][:, 0], 1] > 0.2
        for array, key in (("back_material", "material"), ("group", "group")):
            glass = theirs.field_data[f"{key} gl<a>ss & é"]
            assert np.array_equal(theirs.cell_data_dict[array]["triangle"] == glass, on_ball)
    else:
        on_ball = ours.vertices[ours.triangles[:, 0], 1] > 0.2
        assert np.array_equal(np.array(ours.names)[ours.tags], np.where(on_ball, "gl<a>ss & é", "pec"))
    if ending != "stl":
        ends = theirs.points[theirs.cells_dict["line"]]
        assert np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1).sum() == pytest.approx(0.3)


def test_groups_are_kept_and_a_repair_is_marked_in_its_place(wavetree, square):
    assert "duplicate" in wavetree("mesh", "case.toml", "-o", "out.vtu").err
    grid = meshio.read("out.vtu")
    assert grid.points[grid.cells_dict["vertex"]].tolist() == [[[2, 1, 0]]]
    assert grid.cell_data_dict["mark_kind"]["vertex"].tolist() == [1]
    wavetree("mesh", "case.toml", "-o", "out.msh")
    mesh = read_mesh("out.msh")
    middles = mesh.vertices[mesh.triangles].mean(axis=1).tolist()
    assert dict(zip(np.array(mesh.names)[mesh.tags], middles, strict=True)) == {
        "left": [1, 2, 0],
        "right": [2, 1, 0],
    }


def test_a_port_on_a_named_line_is_found_again_in_the_msh(wavetree):
    points = [[x, y, 0] for x in (-0.1, 0, 0.1) for y in (0, 0.02)]
    cells = [("triangle", [[0, 2, 3], [0, 3, 1], [2, 4, 5], [2, 5, 3]]), ("line", [[2, 3]])]
    tags = {key: [[1] * 4, [2]] for key in ("gmsh:physical", "gmsh:geometrical")}
    strip = meshio.Mesh(points, cells, cell_data=tags, field_data={"strip": [1, 2], "feed": [2, 1]})
    strip.write("strip.msh", "gmsh22")
    Path("case.toml").write_text(
        'frequency = 1e8\ngeometry = { file = "strip.msh", units = "m" }\nport = [{ group = "feed" }]\n'
    )
    wavetree("mesh", "case.toml", "-o", "once.msh")
    wavetree("mesh", "case.toml", "-o", "twice.msh", "--set", "geometry.file=once.msh")
    mesh = read_mesh("twice.msh")
    assert (mesh.names, len(mesh.vertices)) == (("strip",), 6)
    assert sorted(mesh.lines["feed"].reshape(-1, 3).tolist()) == points[2:4]


def test_a_mesh_too_coarse_to_solve_is_drawn_with_its_marks(wavetree, square):
    assert "would be refused" in wavetree("mesh", "case.toml", "-o", "out.png", "--set", "frequency=1e9").err
    views = (255 * imread("out.png")[50:450, :, :3]).round()
    for colour in ([0, 0x50, 0xC8], [0xE0, 0, 0x30]):
        assert (views == colour).all(axis=2).sum() > 10


def test_no_other_file_is_lost(wavetree, square, contents):
    for _ in range(2):
        for ending in ("stl", "msh", "vtu", "png"):
            wavetree("mesh", "case.toml", "-o", f"own.{ending}")
    Path("link.stl").symlink_to("own.stl")
    Path("other.stl").write_text("someone's work")
    Path("folder.png").mkdir()
    Path("wire.toml").write_text(FAR_OFF.partition("geometry")[0].replace("materials", "#"), "utf-8")
    before = contents(".")
    for words, *arguments in (
        ("own mesh file", "case.toml", "-o", "link.stl", "--force", "--set", "geometry.file=own.stl"),
        ("add --force", "case.toml", "-o", "other.stl"),
        ("must end in", "case.toml", "-o", "case.toml"),
        ("not a plain file", "case.toml", "-o", "folder.png"),
        ("not a folder", "case.toml", "-o", "square.obj/a.stl"),
        ("only wires", "wire.toml", "-o", "own.stl"),
    ):
        assert words in wavetree("mesh", *arguments, status=2).err
    assert contents(".") == before
    wavetree("mesh", "case.toml", "-o", "other.stl", "--force")
    assert len(read_mesh("other.stl").triangles) == 2


def test_places_are_read_back_from_their_words():
    points = np.array([[1.5, -2e-7, 0], [-1.2345e6, 30, 0.25]])
    assert np.array_equal(places_in(f"a gap {near(points[0])}, and one {near(points[1])}; mend"), points)
    assert places_in("nothing near (here) m").shape == (0, 3)
