"""The layouts in which programs write .facet files."""

import numpy as np
import pytest

from wavetree.core.errors import InputError
from wavetree.mesh import prepare, read_mesh
from wavetree.mesh.io.solids import groups_in

POINTS = [(0, 0, 0), (2, 0, 0), (2, -1, 0), (0, -1, 0), (1, -2, 0)]
NODES = "5\n" + "".join(f"{x} {y} {z}\n" for x, y, z in POINTS)
START = f"FACET FILE V3.4\n1\nplate\n0\n{NODES}"
HALVES = "1\nsheet\n2 3\n1 2 3 0 1 1\n1 3 4 0 1 2\n"


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "a.facet").write_text(text)
        return read_mesh(tmp_path / "a.facet", every_group=True)

    return read


@pytest.mark.parametrize(("more", "warned"), [("0", False), ("0 0 0", False), ("0 2 PEC", True)])
def test_regions_after_the_marks_of_acad(read, more, warned):
    report = prepare(read(f"{START}1\nsheet\n3 2 0 0 0 0 0 {more}\n1 2 3 0\n1 3 4 0\n")).report
    assert report.area == 2 and ["'sheet'" in words for words in report.warnings] == [True] * warned


def test_edges_and_two_sided_faces_of_acad(read):
    mesh = read(f"{START}2\nrim\n2 1 0 0 0 0 0\n1 2 0\nsheet\n3 2 0 1 0 0 0\n1 2 3 0 7\n1 3 4 0 0\n")
    assert [groups_in(mesh.names[tag])[2:] for tag in mesh.tags] == [
        ["material 0", "material 7"],
        ["material 0"],
    ]
    assert mesh.area() == 2 and "on 1 face" in mesh.notes[0] and "1 line element" in mesh.notes[1]


def test_each_kind_of_face_may_have_a_list_of_its_own(read):
    mesh = read(f"{START}1\nQuadrilaterals\n1 4\n1 2 3 4 0 0001 0\n\n1\nTriangles\n1 3\n4 3 5 0 0001 1\n")
    assert {mesh.names[tag].split("\0")[1]: mesh.select(mesh.tags == tag).area() for tag in mesh.tags} == {
        "Quadrilaterals": 2,
        "Triangles": 1,
    }


@pytest.mark.parametrize(
    "rest", ["4 3 5 0 1 3\n", "0\n", "1\n", f"fin\n0\n{NODES}{HALVES}", f"1\n0\n{NODES}"]
)
def test_nothing_after_the_last_face_is_passed_over(read, rest):
    with pytest.raises(InputError, match=r"a.facet: line \d+"):
        read(START + HALVES + rest)


@pytest.mark.parametrize("form", ["{:.3e}{: .3e} {:.3e}\n", "{:6.3f}{:6.3f}{:6.3f}\n", "{}, {}, {}\n"])
@pytest.mark.parametrize("title", ["", "a title", "\n \na title"])
def test_coordinates_and_titles(read, form, title):
    nodes = "".join(form.format(*np.divide(point, 4)) for point in POINTS)
    mesh = read(f"{title}\n1\nplate\n0, 0.00, 0.00, 0.00, 0.00\n5 0 0\n{nodes}{HALVES}")
    assert (4 * mesh.vertices[mesh.triangles] == np.array(POINTS)[[[0, 1, 2], [0, 2, 3]]]).all()


def test_a_decimal_comma_is_no_separator(read):
    with pytest.raises(InputError, match="line 7"):
        read(START.replace("2 0 0", "2,5 0 0") + HALVES)


@pytest.mark.parametrize("d", [0, 3])
def test_a_mirror_plane_off_the_origin_is_warned_of(read, d):
    mesh = read(START.replace("plate\n0", f"plate\n1 0 1 0 {d}") + HALVES)
    assert mesh.vertices[mesh.triangles, 1].max() == 2 * d + 1
    assert ["sign of d" in words for words in prepare(mesh).report.warnings] == [True] * bool(d)
