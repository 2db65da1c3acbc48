"""Files read in slices, against the same files read whole."""

import meshio
import numpy as np
import pytest
from support import on_ranks
from surface_parts import assert_alike, outcome

from wavetree.core.launch import world
from wavetree.mesh import read_mesh, sphere
from wavetree.mesh.distributed.io import gmsh as sliced_gmsh
from wavetree.mesh.distributed.io.claims import claimed_triangles
from wavetree.mesh.distributed.io.read import read_part
from wavetree.mesh.distributed.mesh_part import NeedsOneRank

BALL = sphere(1.0, 0.07)
NUMBERS = 10 * np.random.default_rng(0).permutation(len(BALL.vertices)) + 10


def lines(rows):
    return "".join(", ".join(map(repr, row)) + "\n" for row in rows)


def abaqus(sets=""):
    nodes = lines(
        [number, *point] for number, point in zip(NUMBERS.tolist(), BALL.vertices.tolist(), strict=True)
    )
    faces = [[i + 1, *face] for i, face in enumerate(NUMBERS[BALL.triangles].tolist())]
    return (
        f"*Node\n{nodes}*Element, type=S3, elset=a\n{lines(faces[:50])}** more\n{lines(faces[50:90])}"
        f"*Element, type=B31\n9001, 10, 20\n9002, 20, 30\n  *ELEMENT,\nTYPE=S3R\n{lines(faces[90:])}{sets}"
    )


def write_texts(folder):
    sets = (
        f"*Elset, elset=long\n{lines(np.arange(1, 1401).reshape(-1, 10).tolist())}** Section: é\n"
        "*Elset, elset=some, generate\n1000, 9001, 3\n*Elset, elset=both\nsome, 9002\n*Nset, nset=n\n10\n"
        "*Elset,\n** continued\n elset=BOTH\nA, Long\n*Elset, elset=A\n1500\n"
    )
    assembly = (
        "*Part, name=none\n*End Part\n*Assembly\n*Instance, name=1, part=p\n*End Instance\n"
        "*Instance, name=2, part=p\n3, 0, 0\n0, 0, 0, 1, 2, 3, 40\n*End Instance\n"
        "*Instance, name=3, part=none\n*End Instance\n"
        f"*Elset, elset=far, instance=2\n{lines(np.arange(1, 1201).reshape(-1, 10).tolist())}"
        "*Elset, elset=picked, instance=2, internal\n7\n*Elset, elset=mix\n1.some, far, no\n*End Assembly\n"
    )
    counts, points = f"{len(BALL.vertices)} {len(BALL.triangles)}", lines(BALL.vertices.tolist())
    tagged = lines(np.c_[BALL.triangles + 1, BALL.triangles[:, 0] % 2].tolist())
    texts = {
        "plain.inp": abaqus()[:-1],
        "sets.inp": "\ufeff" + abaqus(sets).replace("\n", "\r\n"),
        "parts.inp": f"*Heading\nwords\n*Part, name=p\n{abaqus(sets)}*End Part\n{assembly}",
        "counted.inp": f"# a ball\n{counts}\n{points}! faces\n{lines((BALL.triangles + 1).tolist())}"[:-1],
        "tagged.inp": f"{counts} 1\n{points}{tagged}",
    }
    for name, text in texts.items():
        (folder / name).write_bytes(text.encode())
    (folder / "nan.odd.inp").write_text(abaqus().replace("*Element", "5, 0, nan, 0\n*Element", 1))
    (folder / "twice.odd.inp").write_text(abaqus().replace("*Element", "10, 0, 0, 0\n*Element", 1))
    (folder / "missing.odd.inp").write_text(abaqus("*Element, type=S3\n9003, 10, 20, 31\n"))
    (folder / "quad.odd.inp").write_text(abaqus("*Element, type=S4\n9003, 10, 20, 30, 40\n"))
    (folder / "wide.odd.inp").write_bytes(abaqus().encode("utf-16"))
    (folder / "returns.odd.inp").write_bytes(abaqus(sets).replace("\n*Elset", "\r*Elset").encode())


def write_gmsh(gmsh, folder):
    gmsh.model.occ.addCylinder(0, 0, 0, 0, 0, 1, 0.4)
    gmsh.model.occ.synchronize()
    gmsh.option.setNumber("Mesh.MeshSizeMax", 0.08)
    gmsh.model.mesh.generate(2)

    def save(kind, versions=(2.2, 4.1), **options):
        for key, value in options.items():
            gmsh.option.setNumber(f"Mesh.{key}", value)
        for version in versions:
            for binary in (0, 1):
                gmsh.option.setNumber("Mesh.MshFileVersion", version)
                gmsh.option.setNumber("Mesh.Binary", binary)
                gmsh.write(str(folder / f"{version}-{binary}-{kind}.msh"))

    save("all")
    save("parametric", [4.1], SaveParametric=1)
    for dimension, entities, name in (
        (2, [1, 2, 3], "skin"),
        (2, [2], "lid"),
        (1, [1], "rim"),
        (1, [1, 3], ""),
    ):
        gmsh.model.addPhysicalGroup(dimension, entities, name=name)
    gmsh.model.mesh.setOrder(2)
    save("groups", SaveParametric=0)
    gmsh.model.removePhysicalGroups([(2, 1)])
    gmsh.model.addPhysicalGroup(2, [1])
    save("open", [4.1])
    gmsh.model.mesh.recombine()
    save("quads.odd", [2.2])


def write_binaries(folder):
    faces = np.random.default_rng(0).permutation(BALL.triangles)
    cells = [("triangle", faces[:700]), ("line", faces[:5, :2]), ("triangle", faces[700:])]
    meshio.write(folder / "blocks.msh", meshio.Mesh(BALL.vertices, cells), "gmsh22", binary=True)
    meshio.write(folder / "ball.stl", meshio.Mesh(BALL.vertices, [("triangle", faces)]), binary=True)
    meshio.write(folder / "text.odd.stl", meshio.Mesh(BALL.vertices, [("triangle", faces)]), binary=False)
    data = (folder / "ball.stl").read_bytes()
    (folder / "nan.odd.stl").write_bytes(data[:-6] + np.float32("nan").tobytes() + data[-2:])


def damage(folder):
    """Copies that are cut off, or have lost or changed some bytes."""
    for path in [
        path for path in folder.iterdir() if path.stem.endswith(("all", "plain", "counted", "ball"))
    ]:
        data, at = path.read_bytes(), path.stat().st_size * 4 // 5
        copies = (data[:at], data[:-1], data[:at] + data[at + 45 :], data[:at] + b"x" + data[at + 1 :])
        for number, copy in enumerate(copies):
            path.with_stem(f"{path.stem}-{number}.odd").write_bytes(copy)


def check_files(folder):
    """Only an odd file may be left to one rank. Gives how many were refused, and how many were left."""
    comm, refused, left = world(), 0, 0
    sliced_gmsh.LINES_AT_ONCE = 50
    names = sorted(map(str, folder.iterdir()))
    for name, every_group in [
        *((name, False) for name in names),
        *((n, True) for n in names if ".odd." not in n),
    ]:
        whole = outcome(read_mesh, name, every_group)
        try:
            part = outcome(read_part, name, comm, every_group)
        except NeedsOneRank:
            assert ".odd." in name, name
            left += 1
            continue
        if isinstance(whole, str) or isinstance(part, str):
            assert part == whole and ".odd." in name, (name, part, whole)
            refused += 1
            continue
        own = slice(comm.rank, comm.rank + 2)
        assert part.notes == whole.notes, (name, part.notes, whole.notes)
        assert (part.vertex_count, part.triangle_count) == (len(whole.vertices), len(whole.triangles))
        assert part.vertices.tobytes() == whole.vertices[slice(*part.vertex_bounds[own])].tobytes(), name
        assert np.array_equal(part.triangles, whole.triangles[slice(*part.triangle_bounds[own])]), name
        tags = None if whole.tags is None else whole.tags[slice(*part.triangle_bounds[own])]
        assert_alike((part.names, part.tags, part.lines), (whole.names, tags, whole.lines))
    return refused, left


@pytest.mark.long
def test_slices_are_the_whole_file(gmsh, tmp_path):
    write_texts(tmp_path)
    write_gmsh(gmsh, tmp_path)
    write_binaries(tmp_path)
    for path in tmp_path.iterdir():
        if ".odd." not in path.name and path.name != "parts.inp":
            assert claimed_triangles(path) == pytest.approx(len(read_mesh(path).triangles), rel=0.1), (
                path.name
            )
    damage(tmp_path)
    (outcomes,) = set(on_ranks(3, check_files, tmp_path))
    assert outcomes == on_ranks(1, check_files, tmp_path)[0] and min(outcomes) >= 4
