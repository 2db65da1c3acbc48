"""Unions against exact areas, and against gmsh's."""

from dataclasses import replace

import numpy as np
import pytest

from wavetree import mesh
from wavetree.core.errors import InputError
from wavetree.mesh import Mesh, box, merge, place, plate, prepare, sphere, unite
from wavetree.mesh.geometry.measures import measure, quality
from wavetree.mesh.model.notes import Mendable
from wavetree.mesh.uniting import cutting

CUBE = box((1, 1, 1), 0.25)


def moved(body, *by):
    return place(body, translate=by)


def named(body, name):
    return replace(body, tags=np.zeros(body.face_count, np.int32), names=(name,))


def united(*parts, **keys):
    surface = prepare(unite(merge(parts), **keys))
    assert not [warning for warning in surface.report.warnings if isinstance(warning, Mendable)]
    return surface.report


@pytest.mark.parametrize(
    ("other", "area"),
    [
        (moved(box((1, 1, 1), 0.3), 0.4, 0.3, 0.2), 12 - 2 * (0.6 * 0.7 + 0.6 * 0.8 + 0.7 * 0.8)),
        (moved(box((1, 1, 1), 0.3), 0.4, 0, 0), 2 + 4 * 1.4),
        (moved(box((1, 1, 1), 0.3), 1, 0.5, 0), 11),
        (moved(box((1, 1, 1), 0.3), 1 + 2e-5, 0.5, 0), 11),
        (box((1, 1, 1), 0.4), 6),
        (sphere(0.5, 0.1), 6),
        (moved(plate((0.7, 0.3), 0.2), 0, 0, 0.5), 6),
    ],
    ids=["crossing", "flush", "touching", "nearly", "the same", "inside", "a sheet on it"],
)
def test_a_cube_and_another_body_become_one_closed_shell(other, area):
    report = united(CUBE, other)
    assert report.area == pytest.approx(area, rel=1e-3)
    assert (report.shells, report.closed_triangles, report.junctions) == (1, report.triangles, 0)


def test_sheets_are_joined_to_what_they_pass_through():
    wing = united(CUBE, moved(plate((3, 0.6), 0.2), 0, 0, 0.1))
    assert wing.area == pytest.approx(6 + 2 * 0.6) and wing.shells == 1
    assert wing.junctions and 0 < wing.closed_triangles < wing.triangles
    cross = united(plate((1, 1), 0.2), place(plate((1, 0.5), 0.3), rotate={"y": 70}))
    assert (cross.area, cross.shells) == (pytest.approx(1.5), 1)
    lapped = united(plate((1, 1), 0.2), moved(plate((1, 1), 0.3), 0.35, 0.35, 0))
    assert (lapped.area, lapped.shells, lapped.junctions) == (pytest.approx(2 - 0.65**2, rel=1e-3), 1, 0)


def test_a_shell_that_crosses_itself_keeps_its_outside():
    # A rod that is bent through more than a full turn is a torus.
    rod = place(mesh.cylinder(0.6, 7.0, 0.08), rotate={"y": 90})
    turn, radius = rod.vertices[:, 0], 1 + rod.vertices[:, 1]
    height = rod.vertices[:, 2] + 0.001 * turn
    report = united(
        replace(rod, vertices=np.column_stack((radius * np.cos(turn), radius * np.sin(turn), height)))
    )
    assert report.closed_triangles == report.triangles and report.shells == 1
    assert report.area == pytest.approx(4 * np.pi**2 * 0.3, rel=0.01)


def test_groups_survive_and_the_first_of_two_faces_stays():
    union = unite(merge([named(CUBE, "first"), named(moved(box((1, 1, 1), 0.3), 0.4, 0, 0), "second")]))
    areas = dict(zip(union.names, np.bincount(union.tags, measure(union)[1]), strict=True))
    assert areas == pytest.approx({"first": 5, "second": 1 + 4 * 0.4}, rel=0.01)
    assert "the area went from 12 to 7.6 m², by -36.67%" in union.notes


def test_what_needs_no_uniting_is_given_back():
    thin = merge([plate((1, 1), 0.1), moved(plate((1, 1), 0.1), 0, 0, 2e-4)])
    slot = merge([plate((1, 1), 0.1), moved(plate((1, 1), 0.1), 1.01, 0, 0)])
    for body in (CUBE, merge([CUBE, moved(CUBE, 2, 0, 0)]), box((1, 1, 2e-4), 0.1), thin, slot):
        assert unite(body, wavelength=1.0) is body
    assert unite(thin, weld=0.01) is thin


def tube(facets, first, last):
    """With a lid at its `first` end."""
    turn = 2 * np.pi * np.arange(facets) / facets
    rings = [np.column_stack((np.cos(turn), np.sin(turn), np.full(facets, z))) for z in (first, last)]
    a, b = np.arange(facets), np.roll(np.arange(facets), 1)
    faces = [(a, b, a + facets), (b, b + facets, a + facets), (a, b, np.full(facets, 2 * facets))]
    return Mesh(np.vstack([*rings, [0, 0, first]]), np.vstack([np.column_stack(one) for one in faces]))


def test_seams_are_closed_up_to_weld():
    for other in (tube(40, 1, 1e-3), tube(31, 1, 0)):
        report = united(tube(40, -1, 0), other, wavelength=5.0)
        assert report.closed_triangles == report.triangles
        assert report.area == pytest.approx(6 * np.pi, rel=0.01)
    cracked = merge([tube(40, -1, 0), tube(40, 1, 1e-3)])
    assert unite(cracked, wavelength=0.1) is cracked and unite(cracked, weld=5e-4) is cracked
    assert united(tube(40, -1, 0), tube(40, 1, 0.05), weld=0.06).free_edges == 0


def test_a_fin_that_stops_short_is_joined_and_a_pinhole_is_closed():
    fin = place(plate((0.4, 0.6), 0.2), rotate={"y": 90}, translate=(0.1, 0, 0.701))
    assert united(CUBE, fin, wavelength=1.0).shells == 1
    corners = CUBE.triangles[0]
    middle, count = CUBE.vertices[corners].mean(axis=0), len(CUBE.vertices)
    inner, turned = count + np.arange(3), np.roll(np.arange(3), -1)
    ring = np.r_[np.c_[corners, corners[turned], inner], np.c_[corners[turned], inner[turned], inner]]
    holed = Mesh(
        np.r_[CUBE.vertices, middle + 4e-3 * (CUBE.vertices[corners] - middle)],
        np.r_[CUBE.triangles[1:], ring],
    )
    assert prepare(holed).report.free_edges == 3 and united(holed, wavelength=1.0).free_edges == 0


def test_a_union_is_remeshed_as_a_whole_and_without_slivers():
    wing = moved(box((0.3, 1.0, 0.05), 2.0), 0, 0.7, 0.01)
    union = unite(merge([mesh.cylinder(0.5, 2.0, 0.05), wing]), edge=0.04)
    report = prepare(union).report
    assert (report.shells, report.closed_triangles, report.warnings) == (1, report.triangles, ())
    assert report.mean_edge == pytest.approx(0.04, rel=0.15) and quality(*measure(union)).min() > 0.05


@pytest.mark.parametrize("seed", range(12))
def test_triangles_at_random_are_united_and_gain_no_area(seed):
    """Anywhere, between the points of a small grid, in one plane, and a little off that grid."""
    random, shape = np.random.default_rng(seed), (30, 3)
    anywhere, grid = random.random(shape), random.integers(0, 3, shape) / 2
    points = [anywhere, grid, anywhere * [1, 1, 0], grid + 1e-6 * random.normal(size=shape)][seed % 4]
    soup = Mesh(points + 1000 * (seed % 2), np.arange(30, dtype=np.int32).reshape(-1, 3))
    report = prepare(unite(soup)).report
    area = report.area
    assert not [words for words in report.warnings if "intersect" in words or "touch" in words]
    assert measure(soup)[1].max() <= area <= 1.01 * soup.area()
    assert seed % 4 or area == pytest.approx(soup.area(), rel=0.01)


def test_parts_that_are_too_tangled_stay_as_they_are_with_a_warning(monkeypatch):
    monkeypatch.setattr(cutting, "MOST_GROWTH", 1)
    monkeypatch.setattr(cutting, "MOST_ADDED", 10)
    parts = merge([CUBE, moved(CUBE, 0.4, 0.3, 0.2)])
    report = prepare(unite(parts)).report
    assert report.triangles == parts.face_count
    assert "are not united" in report.warnings[0] and isinstance(report.warnings[1], Mendable)


def test_bad_lengths_are_refused():
    for keys in ({"edge": 0}, {"weld": -1}, {"weld": np.nan}):
        with pytest.raises(InputError, match=next(iter(keys))):
            unite(CUBE, **keys)


def random_parts(seed, occ):
    """Their sizes and places are tenths, so that many touch. Some are turned, and all are a little off."""
    random, meshes, solids, sheets = np.random.default_rng(seed), [], [], []
    for kind in random.choice(["box", "box", "cylinder", "sheet"], 5):
        (x, y, z), edge = random.integers(1, 5, 3) * 0.2, random.uniform(0.1, 0.3)
        if kind == "box":
            body, exact = box((x, y, z), edge), (3, occ.addBox(-x / 2, -y / 2, -z / 2, x, y, z))
        elif kind == "cylinder":
            body, exact = mesh.cylinder(x, z, x / 12), (3, occ.addCylinder(0, 0, -z / 2, 0, 0, z, x / 2))
        else:
            body, exact = plate((2 * x, y), edge), (2, occ.addRectangle(-x, -y / 2, 0, 2 * x, y))
        axis, turn = random.integers(3), random.choice([0, 90, 90, random.uniform(10, 80)])
        shift = random.integers(-3, 4, 3) * 0.1
        occ.rotate([exact], 0, 0, 0, *np.eye(3)[axis], np.radians(turn))
        occ.translate([exact], *shift)
        off = random.choice([0, 1e-9, 1e-7, 2e-6]) * random.normal(size=3)
        meshes.append(place(body, rotate={"xyz"[axis]: turn}, translate=shift + off))
        (sheets if kind == "sheet" else solids).append(exact)
    return meshes, solids, sheets


def exact_area(gmsh, solids, sheets):
    occ = gmsh.model.occ
    solids = occ.fuse(solids[:1], solids[1:])[0] if len(solids) > 1 else solids
    sheets = occ.cut(sheets, solids, removeTool=False)[0] if sheets and solids else sheets
    sheets = occ.fuse(sheets[:1], sheets[1:])[0] if len(sheets) > 1 else sheets
    occ.synchronize()
    return sum(occ.getMass(*face) for face in {*gmsh.model.getBoundary(solids, oriented=False), *sheets})


@pytest.mark.parametrize("seed", [*range(8), 69, 147, 195])
def test_random_parts_have_the_area_of_their_exact_union(seed, gmsh):
    meshes, solids, sheets = random_parts(seed, gmsh.model.occ)
    assert united(*meshes).area == pytest.approx(exact_area(gmsh, solids, sheets), rel=0.01)


def test_gores_between_unlike_facets_are_filled_and_a_slot_as_wide_is_not():
    # The rims share every other node of the coarser one, and are up to 0.02 m apart between those.
    gored = merge([tube(16, -1, 0), tube(24, 1, 0)])
    union = unite(gored, wavelength=1.0)
    report = prepare(union).report
    assert report.closed_triangles == report.triangles and any("unlike facets" in one for one in union.notes)
    for keys in ({"wavelength": 0.1}, {"wavelength": 1.0, "weld": 1e-3}):
        assert prepare(unite(gored, **keys)).report.free_edges
    sheet = plate((1, 0.2), 0.02)
    middles = sheet.vertices[sheet.triangles].mean(axis=1)
    slotted = sheet.select(~(np.abs(middles - [0, 0.01, 0]) < [0.3, 0.01, 1]).all(axis=1))
    sliver = Mesh(np.array([[0, 0, 0], [1, 0, 0], [0.5, 0.01, 0]]), np.array([[0, 1, 2]]))
    assert unite(slotted, wavelength=1.0) is slotted and unite(sliver, wavelength=1.0) is sliver


def test_a_gore_along_one_long_edge_is_filled():
    rim = np.column_stack((np.linspace(0, 1, 9), 0.02 * np.sin(np.linspace(0, np.pi, 9)) ** 0.5, np.zeros(9)))
    fan = np.column_stack((np.arange(8), np.arange(1, 9), np.full(8, 9)))
    sheet = Mesh(np.vstack((rim, [[0.5, 1, 0], [0.5, -1, 0]])), np.vstack((fan, [0, 10, 8])))
    assert united(sheet, wavelength=1.0).area == pytest.approx(1, rel=1e-3)


def lattice_mast(random):
    """Thin legs and braces on a deck, in the single precision of STL. Some are drawn twice, a little off."""
    parts = [moved(box((6, 6, 1), 9), 0, 0, -0.45)]
    for turn in range(4):
        rods = [place(box((0.1, 0.1, 12), 20), rotate={"x": 3}, translate=(0.8, 0.8, 6))]
        for level in range(5):
            for lean in (-40, 40):
                brace = place(box((0.06, 0.06, 2.9), 20), rotate={"y": lean})
                rods.append(
                    place(brace, rotate={"x": 3}, translate=(0, 1.04 - 0.115 * level, 1.4 + 2.2 * level))
                )
        parts += [place(rod, rotate={"z": 90 * turn + 20}) for rod in rods]
    whole = merge([*parts, *(moved(part, *random.normal(0, 1e-3, 3)) for part in parts[1::3])])
    return replace(whole, vertices=(whole.vertices + 30).astype(np.float32))


def test_a_lattice_of_thin_rods_stays_whole():
    mast = lattice_mast(np.random.default_rng(0))
    union = unite(mast, edge=2.5, wavelength=30.0)
    report, above = prepare(union).report, union.vertices[union.triangles, 2].min(axis=1) > 30.1
    assert report.shells == 1 and report.size[2] == pytest.approx(12.95, abs=0.3)
    assert measure(union)[1][above].sum() == pytest.approx(4 * (4 * 0.1 * 12 + 40 * 0.06 * 2.9), rel=0.1)


def test_detail_that_is_lost_to_the_count_of_triangles_is_warned_of():
    parts = lattice_mast(np.random.default_rng(0))
    assert any("smoothed away detail" in words for words in united(parts, edge=2.5, wavelength=30.0).warnings)
    assert not any("smoothed away" in words for words in united(parts, wavelength=30.0).warnings)


def test_a_small_union_gets_a_shorter_edge_but_none_under_a_twentieth_of_a_wavelength():
    parts = merge([CUBE, moved(CUBE, 0.4, 0.3, 0.2)])
    for edge in (None, 0.2):
        assert united(parts, edge=edge, wavelength=1.0, fewest=2000).triangles == pytest.approx(
            2000, rel=0.15
        )
        assert united(parts, edge=edge, wavelength=3.0, fewest=2000).mean_edge == pytest.approx(
            0.15, rel=0.15
        )
    assert united(parts, wavelength=100.0, fewest=2000) == united(parts, wavelength=100.0)
    cracked = merge([tube(40, -1, 0), tube(40, 1, 1e-3)])
    assert united(cracked, wavelength=5.0, fewest=2000).triangles == cracked.face_count


def test_parts_that_share_one_short_edge_stay_joined():
    assert united(CUBE, moved(CUBE, 1, 1, 0.9985), wavelength=1.0).shells == 1
