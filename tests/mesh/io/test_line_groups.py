"""Named lines must come out of every format, and stay with the mesh as it is placed and merged."""

import numpy as np
import pytest

from wavetree.mesh import merge, place, read_mesh, read_patches

POINTS = [(0, 0, 0), (1, 0, 0), (2, 0, 0), (0, 1, 0), (1, 1, 0), (2, 1, 0)]
FEED = [[(1, 0, 0), (1, 1, 0)]]


def nodes(pattern):
    return "".join(pattern.format(i, *map(float, point)) for i, point in enumerate(POINTS, 1))


NASTRAN = nodes("GRID,{},,{},{},{}\n") + "CQUAD4,1,1,1,2,5,4\nCQUAD4,2,1,2,3,6,5\n"
ABAQUS = "*NODE\n" + nodes("{},{},{},{}\n") + "*ELEMENT,TYPE=S4,ELSET=strip\n1,1,2,5,4\n2,2,3,6,5\n"
FILES = {
    "a.obj": ("feed", nodes("v {1} {2} {3}\n") + "l 1 2\ng strip\nf 1 2 5 4\nf 2 3 6 5\ng feed\nl 2 -2\n"),
    "bar.nas": ("7", NASTRAN + "CBAR,3,7,2,5,0.,0.,1.\n"),
    "rod.nas": ("7", NASTRAN + "CROD           3       7       2       5\n"),
    "plot.nas": ("PLOTEL", NASTRAN + "PLOTEL,3,2,5\n"),
    "beam.inp": ("feed", ABAQUS + "*ELEMENT,TYPE=B31,ELSET=feed\n3,2,5,1\n"),
    "set.inp": ("feed", ABAQUS + "*ELEMENT,TYPE=T3D2\n3,2,5\n4,1,2\n*ELSET,ELSET=feed,GENERATE\n3,3\n"),
}


@pytest.mark.parametrize("name", FILES)
def test_a_written_file_keeps_its_group_of_lines(tmp_path, name):
    group, text = FILES[name]
    (tmp_path / name).write_text(text)
    for read in (read_mesh, read_patches):
        mesh = read(tmp_path / name)
        assert list(mesh.lines) == [group] and group not in mesh.names
        assert np.array_equal(mesh.lines[group], FEED)
        both = merge([mesh, place(mesh, 2, {"z": 90}, (0, 0, 5))])
        assert np.array_equal(both.lines[group], [*FEED, [(0, 2, 5), (-2, 2, 5)]])


def test_an_instance_takes_its_lines_along(tmp_path):
    assembly = "*INSTANCE,PART=p\n0,0,3\n0,0,0,0,0,1,180\n*END INSTANCE\n"
    (tmp_path / "a.inp").write_text(f"*PART,NAME=p\n{FILES['beam.inp'][1]}*END PART\n{assembly}")
    assert np.allclose(read_mesh(tmp_path / "a.inp").lines["feed"], [[(-1, 0, 3), (-1, -1, 3)]])


@pytest.mark.parametrize("order", [1, 2])
def test_the_physical_curves_of_gmsh(gmsh, tmp_path, order):
    gmsh.model.occ.addRectangle(0, 0, 0, 2, 1)
    gmsh.model.occ.synchronize()
    gmsh.model.addPhysicalGroup(2, [1], 1, "strip")
    gmsh.model.addPhysicalGroup(1, [2], 1, "end")
    gmsh.model.addPhysicalGroup(1, [1, 2], 2, "corner")
    gmsh.model.mesh.generate(2)
    gmsh.model.mesh.setOrder(order)
    gmsh.option.setNumber("Mesh.SaveGroupsOfElements", 1)
    for name, version, binary in [
        ("a.msh", 2.2, 0),
        ("b.msh", 2.2, 1),
        ("c.msh", 4.1, 0),
        ("d.msh", 4.1, 1),
        ("e.unv", 4.1, 0),
        ("f.inp", 4.1, 0),
    ]:
        gmsh.option.setNumber("Mesh.MshFileVersion", version)
        gmsh.option.setNumber("Mesh.Binary", binary)
        gmsh.write(str(tmp_path / name))
        lines = read_mesh(tmp_path / name).lines
        for group, length in (("end", 1), ("corner", 3)):
            assert np.linalg.norm(np.diff(lines[group], axis=1), axis=2).sum() == pytest.approx(length), name
        assert np.allclose(lines["end"][..., 0], 2) and "strip" not in lines
