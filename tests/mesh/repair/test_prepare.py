import json
import re

import numpy as np
import pytest
from support import austin

from wavetree.core.errors import InputError
from wavetree.mesh import Mesh, box, merge, place, plate, prepare, read_mesh, sphere
from wavetree.mesh.shapes.grids import grid


def cube(at=(0, 0, 0), side=1.0, cells=4):
    return place(box([side] * 3, 1.138 * side / cells), translate=at)


def sheet(at=(0, 0, 0), cells=4, rotate=None):
    return place(plate([1, 1], 1 / cells), rotate=rotate, translate=at)


def scrambled(mesh, seed=0, noise=0.0):
    """Loose faces in any order and orientation, turned so that nothing lines up with the axes."""
    rng = np.random.default_rng(seed)
    corners = mesh.vertices[rng.permuted(rng.permutation(mesh.triangles), axis=1)].reshape(-1, 3)
    corners += noise * rng.uniform(-1, 1, corners.shape)
    loose = Mesh(corners, np.arange(len(corners)).reshape(-1, 3))
    return place(loose, rotate=dict(zip("xyz", rng.uniform(0, 360, 3), strict=True)))


def place_of(report, words):
    (line,) = (line for line in report.warnings + report.repairs if words in line)
    assert "\n" not in line
    return np.array(re.search(r"near \((.*?)\) m", line)[1].split(","), float)


# The parts, the volume enclosed, and the area that is not closed.
BODIES = {
    "cube": ([cube()], 1, 0),
    "two apart": ([cube(), cube((3, 0, 0))], 2, 0),
    "sheet": ([sheet()], 0, 1),
    "crossed sheets": ([sheet(), sheet(rotate={"x": 90})], 0, 2),
    "fin": ([cube(), sheet((1, 0, 0))], 1, 1),
    "fin on an edge": ([cube(), sheet((1, 0, 0.5))], 1, 1),
    "fin inside": ([cube(side=2, cells=8), sheet((0.5, 0, 0))], 8, 1),
    "partition": ([cube(), sheet()], 1, 1),
    "shared edge": ([cube(), cube((1, 1, 0))], 2, 0),
    "shared face": ([cube(), cube((1, 0, 0))], 2, 1),
    "shared corner": ([cube(), cube((1, 1, 1))], 2, 0),
    "bridge": ([cube(), sheet((1, 0, 0)), cube((2, 0, 0))], 2, 1),
}


@pytest.mark.parametrize("name", BODIES)
def test_closed_faces_point_outward(name, volume):
    parts, enclosed, open_area = BODIES[name]
    for seed in range(4):
        surface = prepare(scrambled(merge(parts), seed, noise=1e-6))
        assert volume(surface) == pytest.approx(enclosed, abs=1e-4)
        assert (~surface.closed).sum() == 32 * open_area
        assert surface.report.warnings == ()


def test_edges_list_the_sides_that_meet():
    surface = prepare(scrambled(merge(BODIES["fin"][0])))
    triangles, edges = surface.mesh.triangles, surface.edges
    expected = {}
    for side in range(triangles.size):
        expected.setdefault(frozenset(np.delete(triangles[side // 3], side % 3)), []).append(side)
    assert sorted(s.tolist() for s in np.split(edges.sides, edges.start[1:-1])) == sorted(expected.values())
    assert (surface.report.free_edges, surface.report.junctions) == (12, 4)
    assert json.loads(json.dumps(surface.report.as_dict())) == surface.report.as_dict()


def test_moebius_strip_is_open():
    u, v = np.meshgrid(np.linspace(0, 2 * np.pi, 41), np.linspace(-0.3, 0.3, 4), indexing="ij")
    radius = 1 + v * np.cos(u / 2)
    surface = prepare(grid(np.stack((radius * np.cos(u), radius * np.sin(u), v * np.sin(u / 2)), axis=-1)))
    assert not surface.closed.any() and surface.report.free_edges == 80
    assert "one side" in surface.report.warnings[0]


@pytest.mark.parametrize("scale", [1e-6, 1, 1e5])
def test_welding_keeps_a_thin_gap(scale, volume):
    thin = prepare(place(scrambled(box([1, 1, 1e-4], 0.1)), scale))
    assert thin.closed.all() and volume(thin) == pytest.approx(1e-4 * scale**3, rel=1e-6, abs=0)
    assert all("sliver" in line for line in thin.report.warnings)
    layers = prepare(place(scrambled(merge([sheet(), sheet((0, 0, 0.25e-3))])), scale)).report
    assert (layers.shells, layers.vertices, layers.warnings) == (2, 50, ())


def test_each_repair_is_counted(volume):
    clean = cube()
    a, b, c = clean.triangles[0]
    n = len(clean.vertices)
    extra = [clean.vertices[[a, b]].T @ [0.7, 0.3], clean.vertices[[a, b]].T @ [0.4, 0.6], [9, 9, 9]]
    # Face 0 is cut in three, and two needles without area close the crack along its side.
    faces = [
        [a, n, c],
        [n, n + 1, c],
        [n + 1, b, c],
        [a, b, n],
        [n, b, n + 1],
        [a, a, b],
        clean.triangles[5, ::-1],
    ]
    surface = prepare(Mesh(np.vstack((clean.vertices, extra)), np.vstack((clean.triangles[1:], faces))))
    report = surface.report
    assert (report.degenerate_faces, report.duplicate_faces, report.unused_nodes) == (3, 1, 1)
    assert (report.free_edges, report.hanging_nodes, report.warnings) == (0, 0, ())
    assert volume(surface) == pytest.approx(1) and len(report.repairs) == 3


def test_groups_follow_their_faces():
    whole = cube()
    top = whole.vertices[whole.triangles].mean(axis=1)[:, 2] > 0.49
    doubled = Mesh(whole.vertices, whole.triangles, top.astype(int), ("rest", "top")).select(np.r_[:9, :192])
    mesh = prepare(doubled).mesh
    assert np.array_equal(mesh.tags == 1, mesh.vertices[mesh.triangles].mean(axis=1)[:, 2] > 0.49)


@pytest.mark.parametrize("cells", [1, 3, 8, 37])
def test_hanging_nodes_are_joined(cells):
    report = prepare(merge([sheet(), sheet((1, 0, 0), cells)])).report
    assert (report.shells, report.free_edges, report.warnings) == (1, 12 + 3 * cells, ())
    assert place_of(report, "hanging node")[0] == 0.5 and report.area == pytest.approx(2)


@pytest.mark.parametrize(
    ("parts", "words", "x"),
    [
        ([sheet(), sheet((1.002, 0, 0))], "crack", 0.5),
        ([sheet(), sheet((1, 0, 0.002))], "crack", 0.5),
        ([cube(), sheet((1.002, 0.1, 0.1))], "crack", 0.5),
        ([cube(), sheet((1, 0.03, 0.1))], "without sharing nodes", 0.5),
        ([cube(), cube((0.65, 0.02, 0.07), side=0.3)], "without sharing nodes", 0.5),
        ([sheet(), sheet((0.9, 0.1, 0))], "overlap", 0.45),
        ([sphere(1, 0.1), place(sphere(1, 0.1), translate=[0.8, 0, 0])], "shells intersect", 0.4),
        ([sphere(3, 0.3), cube((0.6, 0, 0), side=0.1)], "inside", 0.6),
        ([sphere(1, 0.1).select(np.s_[1:])], "holes", None),
        ([place(box([1, 1, 1e-3], 1), translate=[0, 0, 0])], "sliver", None),
    ],
)
def test_defects_are_found_with_their_place(parts, words, x):
    found = place_of(prepare(merge(parts)).report, words)
    assert x is None or found[0] == pytest.approx(x, abs=0.1)
    assert any(words in line for line in prepare(scrambled(merge(parts))).report.warnings)


def test_mfie_is_kept_off_faces_that_cross():
    surface = prepare(merge([sphere(1, 0.1), place(sphere(1, 0.1), translate=[0.8, 0, 0])]))
    x = surface.mesh.vertices[surface.mesh.triangles][..., 0]
    assert surface.closed[np.abs(x - 0.4).min(axis=1) > 0.1].all()
    assert not surface.closed[(x.min(axis=1) < 0.39) & (x.max(axis=1) > 0.41)].any()

    dented = sphere(1, 0.1)
    dented.vertices[dented.vertices[:, 0].argmax(), 0] = -0.8
    surface = prepare(dented)
    assert not surface.closed.any() and "intersects itself" in surface.report.warnings[0]


def test_a_body_in_the_hollow_of_another_is_not_inside_it():
    u, v = np.meshgrid(np.linspace(0, 2 * np.pi, 31), np.linspace(0, 2 * np.pi, 13), indexing="ij")
    ring = grid(np.stack(((2 + np.cos(v)) * np.cos(u), (2 + np.cos(v)) * np.sin(u), np.sin(v)), axis=-1))
    surface = prepare(merge([ring, cube((0, 0, -0.3), side=0.5)]))
    assert surface.closed.all() and surface.report.warnings == ()


@pytest.mark.parametrize(
    ("vertices", "triangles", "cause"),
    [
        (np.eye(3), np.empty((0, 3), int), "no faces"),
        (np.eye(3), [[0, 1, 3]], "face 1 refers"),
        (np.eye(3), [[0, 1, -1]], "face 1 refers"),
        (np.eye(3), [[0.0, 1, 2]], "integers"),
        (np.eye(3) * [1, np.nan, 1], [[0, 1, 2]], "NaN"),
        (np.eye(3) * 1e200, [[0, 1, 2]], "finite"),
        (np.zeros((3, 3)), [[0, 1, 2]], "area"),
        (np.arange(9).reshape(3, 3), [[0, 1, 2]], "area"),
    ],
)
def test_bad_meshes_are_refused(vertices, triangles, cause):
    with pytest.raises(InputError, match=f"hull: .*{cause}"):
        prepare(Mesh(vertices, triangles), "hull")


@pytest.mark.parametrize(
    ("name", "faces"),
    [("AA.unv", 10404), ("AB.unv", 20360), ("BB.unv", 43528), ("AA.inp", 10404), ("CC.inp", 155432)],
)
def test_aircraft_raise_no_alarm(name, faces, volume):
    mesh = read_mesh(austin("meshes", f"Closed-Duct_PRIME_model_mesh{name}"))
    surface = prepare(place(mesh, 0.0254 if name.endswith("unv") else 1))
    assert surface.closed.sum() == faces and surface.report.warnings == () and volume(surface) > 0
    assert surface.report.size[0] == pytest.approx(592.763 * 0.0254, rel=1e-4)
