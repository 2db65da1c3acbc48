"""Imprinted bodies, held against where points lie by plain geometry."""

from dataclasses import replace

import numpy as np
import pytest

from wavetree import mesh
from wavetree.core.errors import InputError
from wavetree.mesh import MaterialMesh, Placement, box, imprint, merge, place, plate, sphere
from wavetree.mesh.geometry.measures import cone_volumes, measure
from wavetree.mesh.model.notes import Mendable
from wavetree.mesh.uniting import cutting


def cube(side, *at, edge=0.3):
    return place(box((side,) * 3, edge * side), translate=at or None)


def named(body, name):
    return replace(body, tags=np.zeros(body.face_count, np.int32), names=(name,))


def volumes(surface):
    """Of each material but the air, and of the solid metal."""
    regions, cones = surface.regions, cone_volumes(surface.mesh, np.zeros(3))
    assert not [words for words in surface.report.warnings if isinstance(words, Mendable)]
    found = {
        name: cones[regions.back == number].sum() - cones[regions.front == number].sum()
        for number, name in [*enumerate(regions.materials), (-1, "pec")][1:]
    }
    return {name: volume for name, volume in found.items() if volume}


def imprinted(*bodies, **keys):
    return imprint([MaterialMesh(*body) for body in bodies], **keys)


CORNER = 0.2 * 0.3 * 0.4


@pytest.mark.parametrize("edge", [None, 0.12])
@pytest.mark.parametrize(
    ("large", "small", "expected"),
    [
        ("a", "b", {"a": 1 - CORNER, "b": 0.216}),
        ("a", "a", {"a": 1.216 - CORNER}),
        ("a", "air", {"a": 1 - CORNER}),
        ("a", "pec", {"a": 1 - CORNER, "pec": 0.216}),
        ("pec", "a", {"pec": 1, "a": 0.216 - CORNER}),
    ],
)
def test_metal_and_then_the_smaller_body_has_the_space(large, small, expected, edge):
    bodies = (cube(1), large), (cube(0.6, 0.6, 0.5, 0.4), small)
    for order in (1, -1):
        assert volumes(imprinted(*bodies[::order], edge=edge)) == pytest.approx(expected, rel=2e-3)


def test_of_two_of_one_size_the_later_has_it():
    one, other = (sphere(1, 0.1), "a"), (place(sphere(1, 0.12), translate=(0.5, 0, 0)), "b")
    lens = 5 / 16 * np.pi / 6
    for first, second in ((one, other), (other, one)):
        surface = imprinted(first, second)
        expected = {first[1]: np.pi / 6 - lens, second[1]: np.pi / 6}
        assert volumes(surface) == pytest.approx(expected, rel=0.03)
        assert any("a smaller body has the space" in words for words in surface.report.repairs)


def test_bodies_that_touch_share_a_face():
    top = place(box((0.5, 0.4, 0.2), 0.13), rotate={"z": 25}, translate=(0.1, 0, 0.6))
    for name in ("b", "pec"):
        surface = imprinted((cube(1), "a"), (top, name))
        assert volumes(surface) == pytest.approx({"a": 1, name: 0.04}, rel=2e-3)
        assert surface.report.area == pytest.approx(6.56, rel=1e-3) and surface.report.shells == 1


def test_sheets_lie_on_and_pass_through_a_dielectric_and_keep_their_groups():
    patch = place(plate((0.4, 0.3), 0.11), rotate={"z": 30}, translate=(0, 0, 0.5))
    sheets = merge([named(patch, "patch"), named(place(plate((2, 0.4), 0.17), rotate={"x": 10}), "strip")])
    surface = imprint(
        [MaterialMesh(cube(1), "a"), MaterialMesh(sheets, groups={"patch": "tin"})], impedances=["tin"]
    )
    regions, areas = surface.regions, measure(surface.mesh)[1]
    assert volumes(surface) == pytest.approx({"a": 1}, rel=1e-3) and regions.coatings == ("tin",)
    for name, beside, area in (("patch", 1, 0.12), ("strip", 0, 0.4), ("strip", 2, 0.4)):
        chosen = (surface.mesh.tags == surface.mesh.names.index(name)) & (
            regions.front + regions.back == beside
        )
        assert areas[chosen].sum() == pytest.approx(area, rel=0.01) and regions.metal[chosen].all()
        assert (regions.coating[chosen] == (0 if name == "patch" else -1)).all()


def test_shells_of_one_group_that_cross_are_one_body_and_one_within_is_a_hollow():
    crossing = merge([cube(1), cube(0.6, 0.6, 0.5, 0.4)])
    assert volumes(imprinted((crossing, "a"))) == pytest.approx({"a": 1.216 - CORNER}, rel=2e-3)
    ribbed = merge([cube(1), cube(0.7), box((1.4, 0.2, 0.2), 0.15)])
    assert volumes(imprinted((ribbed, "a"))) == pytest.approx({"a": 1 - 0.343 + 1.1 * 0.04}, rel=2e-3)


def test_an_open_dielectric_is_closed_by_the_metal_that_it_stands_on_or_in():
    cap = cube(0.4, 0.1, 0, 0.7)
    cap = cap.select(cap.vertices[cap.triangles, 2].mean(axis=1) > 0.501)
    for sunk in (0, 0.1):
        surface = imprinted((cube(1), "pec"), (place(cap, translate=(0, 0, -sunk)), "a"))
        assert volumes(surface) == pytest.approx({"pec": 1, "a": 0.16 * (0.4 - sunk)}, rel=2e-3)


def test_faces_between_two_materials_are_cut_by_metal():
    groups = {"outer": {"between": ["a", "air"]}, "core": {"between": ["a", "b"]}}
    nest, rod = merge([named(cube(1), "outer"), named(cube(0.5), "core")]), box((1.4, 0.2, 0.2), 0.15)
    surface = imprint([MaterialMesh(nest, groups=groups), MaterialMesh(rod)])
    assert volumes(surface) == pytest.approx({"a": 0.875 - 0.02, "b": 0.125 - 0.02, "pec": 0.056}, rel=2e-3)


def test_a_crack_in_a_dielectric_is_closed():
    whole = box((1, 1, 1), 0.25)
    upper = whole.vertices[whole.triangles, 2].mean(axis=1) > 0
    cracked = merge([whole.select(~upper), place(whole.select(upper), translate=(0, 0, 1e-3))])
    assert volumes(imprinted((cracked, "a"), wavelength=1.0)) == pytest.approx({"a": 1}, rel=2e-3)
    with pytest.raises(InputError, match="not closed"):
        imprinted((cracked, "a"), wavelength=0.1)


@pytest.mark.parametrize("edge", [None, 0.1])
def test_a_thin_layer_keeps_its_thickness(edge):
    layer = place(box((0.6, 1.2, 1e-3), 0.17), rotate={"z": 20}, translate=(0, 0, 0.5005))
    found = volumes(imprinted((cube(1), "pec"), (layer, "a"), edge=edge, wavelength=1.0))
    assert found["a"] == pytest.approx(0.72e-3, rel=0.01)


def test_what_cannot_be_imprinted_is_named(monkeypatch):
    buried = merge([cube(0.5), cube(0.3, 0.2, 0.1, 0)])
    with pytest.raises(InputError, match="window is buried in solid metal near"):
        imprint([MaterialMesh(cube(1)), MaterialMesh(buried, "a", label="the window")])
    with pytest.raises(InputError, match="none of its 'a' is left, near"):
        imprinted((cube(1), "a"), (cube(1, edge=0.4), "b"))
    with pytest.raises(InputError, match="only triangles"):
        imprinted((mesh.as_patches(cube(1)), "a"))
    monkeypatch.setattr(cutting, "MOST_SECONDS", -1e3)
    with pytest.raises(InputError, match="too many faces cross or overlap near"):
        imprinted((cube(1), "a"), (cube(1, 0.4, 0.3, 0.2), "b"))


def random_bodies(seed):
    """Boxes and sheets, of which many touch, with their sizes and placements. All boxes differ in size."""
    random, bodies, sizes = np.random.default_rng(seed), [], []
    while len(bodies) < 5:
        size, edge = (
            random.integers(1, 5, 3) * [0.2, 0.2, 0.2 * (random.random() > 0.2)],
            random.uniform(0.1, 0.3),
        )
        turn = {"xyz"[random.integers(3)]: random.choice([0, 90, 90, random.uniform(10, 80)])}
        off = random.choice([0, 1e-9, 1e-7, 2e-6]) * random.normal(size=3)
        where = Placement.of(1, turn, random.integers(-3, 4, 3) * 0.1 + off)
        if not size[2]:
            bodies.append((plate(size[:2], edge).placed(where), "pec", size, where))
        elif round(size.prod(), 6) not in sizes:
            sizes.append(round(size.prod(), 6))
            bodies.append(
                (box(size, edge).placed(where), random.choice(["a", "b", "air", "pec"]), size, where)
            )
    return bodies


def materials_at(points, bodies):
    """And which of the points are clear of all faces."""
    found, clear = np.full(len(points), "air"), np.ones(len(points), bool)
    for _, name, size, where in sorted(bodies, key=lambda body: (body[1] == "pec", -body[2].prod())):
        origin = where.points(np.zeros((1, 3)))
        depth = (size / 2 - np.abs((points - origin) @ (where.points(np.eye(3)) - origin).T)).min(axis=1)
        found[depth > 0], clear = name, clear & (np.abs(depth) > 0.01)
    return found, clear


@pytest.mark.parametrize("seed", range(10))
def test_random_bodies_have_their_materials_where_the_rule_puts_them(seed):
    bodies, points = random_bodies(seed), np.random.default_rng(seed).uniform(-0.7, 0.7, (40_000, 3))
    # A dielectric of which nothing is left is refused.
    for number in reversed(range(len(bodies))):
        marked = [(*one[:1], one[1] if one[1] == "pec" else str(i), *one[2:]) for i, one in enumerate(bodies)]
        if bodies[number][1] != "pec" and str(number) not in materials_at(points, marked)[0]:
            del bodies[number]
    surface = imprinted(*(body[:2] for body in bodies), edge=0.1 if seed % 2 else None)
    expected, clear = materials_at(points, bodies)
    found = np.array([*surface.regions.materials, "pec"])[mesh.locate(surface, points[clear])]
    assert (found == expected[clear]).all()
    assert not [words for words in surface.report.warnings if isinstance(words, Mendable)]
