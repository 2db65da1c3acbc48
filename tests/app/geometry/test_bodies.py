"""The regions that a case's bodies give, held against where points lie by plain geometry."""

from pathlib import Path

import numpy as np
import pytest

import wavetree as wt
from wavetree import mesh
from wavetree.app.geometry.build import build_surface, count_triangles, with_fixed_edges
from wavetree.app.geometry.quality import judge
from wavetree.app.media import face_media
from wavetree.app.run.converge import raised
from wavetree.core.constants import SPEED_OF_LIGHT as METRE
from wavetree.mesh.curved.interpolation import corner_points
from wavetree.mesh.curved.sides import find_sides, measure_sides
from wavetree.mesh.curved.welding import centres
from wavetree.mesh.geometry.measures import cone_volumes, measure, unit_normals

MATERIALS = {
    "a": {"eps_r": 2.25},
    "b": {"eps_r": 4},
    "foam": {"eps_r": 1},
    "dense": {"eps_r": 64},
    "wet": {"eps_r": "20-60j", "model": "volume"},
    "paint": {"surface_impedance": "5+20j"},
    "copper": {"conductivity": 5.8e7},
}
both = pytest.mark.parametrize("kind", ["rwg", "polynomial"])
pytestmark = pytest.mark.usefixtures("here")


def case(geometry, kind="rwg", frequency=METRE / 10, **more):
    tables = {"materials": MATERIALS, "monostatic": {"theta": 90, "phi": 0}, "basis": {"kind": kind}} | more
    return wt.Case(frequency=frequency, geometry=geometry, **tables)


def built(*arguments, **keys):
    one = case(*arguments, **keys)
    return build_surface(one, one.frequencies.max())


def warnings(*arguments, **keys):
    one = case(*arguments, **keys)
    return judge(one, build_surface(one, one.frequencies.max()), one.frequencies.max())


def block(low, high, material="pec", **keys):
    """A box, or a plate if it is flat."""
    size, keys = np.subtract(high, low), {"translate": np.add(low, high) / 2, "material": material} | keys
    if size.all():
        return {"shape": "box", "size": size} | keys
    x, y, z = size
    size, rotate = ([x, y], {}) if z == 0 else ([x, z], {"x": 90}) if y == 0 else ([z, y], {"y": 90})
    return {"shape": "plate", "size": size, "rotate": rotate} | keys


def ball(diameter, material="pec", **keys):
    return {"shape": "sphere", "diameter": diameter, "material": material} | keys


def saved(name, **groups):
    """An OBJ file of these meshes, with its faces shuffled and half of them turned over."""
    random, whole = np.random.default_rng(1), mesh.merge(groups.values())
    owner = np.repeat(list(groups), [len(one.triangles) for one in groups.values()])
    lines = ["v {} {} {}".format(*point) for point in whole.vertices]
    for face in random.permutation(len(owner)):
        lines += [
            f"g {owner[face]}",
            "f {} {} {}".format(*whole.triangles[face, :: random.choice([1, -1])] + 1),
        ]
    Path(name).write_text("\n".join(lines) + "\n")
    return {"file": name, "units": "m"}


def cube(side=1.0, at=(0, 0, 0)):
    """Its opposite walls are cut alike."""
    wall = mesh.plate([side, side], side / 2)
    return mesh.merge(
        mesh.place(wall, 1, turn, np.add(at, sign * side / 2 * np.eye(3)[axis]))
        for axis, turn in enumerate(({"y": 90}, {"x": 90}, {}))
        for sign in (-1, 1)
    )


def where(body, test):
    return body.select(test(*body.vertices[body.triangles].mean(axis=1).T))


def middles(surface):
    """A point and the unit normal of each face."""
    if surface.tiling is None:
        return surface.mesh.vertices[surface.mesh.triangles].mean(axis=1), unit_normals(surface.mesh)
    points, along_u, along_v = (
        one[:, 0] for one in surface.tiling.patches.evaluate(np.array([[-0.3, -0.3]]))
    )
    normals = np.cross(along_u, along_v)
    return points, normals / np.linalg.norm(normals, axis=1, keepdims=True)


def check(surface, material_at, step=1e-3):
    """Each side of each face has what `material_at` says, and every region is closed."""
    regions, (points, normals) = surface.regions, middles(surface)
    names = np.array([*regions.materials, "pec"])
    assert names[0] == "air" and len(set(names)) == len(names)
    for side, sign in ((regions.front, 1), (regions.back, -1)):
        assert names[side].tolist() == [material_at(*at) for at in (points + sign * step * normals).tolist()]
    assert (regions.metal | (regions.front != regions.back)).all() and (regions.front >= 0).all()
    closed = surface.tiling.patches.closed if surface.tiling else surface.closed
    assert (closed == (regions.back == -1)).all() and regions.metal[closed].all()
    assert surface.report.warnings == ()
    faces = surface.tiling.patch if surface.tiling else slice(None)
    edge = np.empty(surface.mesh.triangles.size, int)
    edge[surface.edges.sides] = np.repeat(
        np.arange(len(surface.edges.start) - 1), np.diff(surface.edges.start)
    )
    for region in range(len(regions.materials)):
        bounds = ((regions.front == region) ^ (regions.back == region))[faces]
        assert not (np.bincount(edge, np.repeat(bounds, 3)) % 2).any()


def shells(*layers):
    """`material_at` for (diameter, material) from the inside out."""
    return lambda x, y, z: next(
        (name for size, name in layers if 4 * (x * x + y * y + z * z) < size**2), "air"
    )


def cubes(*layers):
    return lambda *point: next((name for size, name in layers if 2 * max(map(abs, point)) < size), "air")


@both
def test_layers_and_nested_spheres(kind):
    layers = [{"material": name, "thickness": 0.1} for name in ("a", "air", "a", "b")]
    surface = built(ball(1, layers=layers, edge=0.2), kind)
    check(surface, shells((1, "pec"), (1.2, "a"), (1.4, "air"), (1.6, "a"), (1.8, "b")), 0.03)
    points = np.outer([0.2, 0.55, 0.65, 0.75, 0.85, 2], [0.6, 0, -0.8])
    assert mesh.locate(surface, points).tolist() == [-1, 1, 0, 1, 2, 0]
    nested = [ball(size, name, edge=0.3) for size, name in ((1, "b"), (2, "a"), (1.5, "a"))]
    check(built(nested, kind), shells((1, "b"), (2, "a")), 0.03)
    box = {"shape": "box", "size": [0.5] * 3, "scale": 2, "layers": layers[:1]}
    check(built(box, kind), cubes((1, "pec"), (1.4, "a")))


@both
def test_a_thin_shell_of_two_parts_does_not_cross_itself(kind):
    surface = built([ball(1, edge=0.3, rotate={"x": 20}), ball(1.002, "a", edge=0.2)], kind)
    assert (surface.regions.metal.mean(), surface.report.warnings) == (0.5, ())


def test_faceted_spheres_of_a_material_have_the_true_volume():
    surface = built(ball(1, "b", translate=[3, 0, 0]))
    assert cone_volumes(surface.mesh, np.zeros(3)).sum() == pytest.approx(np.pi / 6)


@both
@pytest.mark.parametrize("elements", ["quads", "triangles"])
def test_two_hemispheres_make_a_cut_sphere(kind, elements):
    half = {"shape": "hemisphere", "diameter": 1, "elements": elements}
    for upper, lower in (("a", "b"), ("pec", "b"), ("a", "a")):
        surface = built(
            [half | {"material": upper}, half | {"material": lower, "rotate": {"y": 180, "z": 33}}], kind
        )
        check(surface, lambda x, y, z, names=(upper, lower): shells((1, names[z < 0]))(x, y, z), 0.01)
        disc = np.pi / 4 * (upper != lower)
        assert surface.report.area == pytest.approx(np.pi + disc, rel=1e-2 if kind == "rwg" else 1e-5)


@both
def test_a_hemisphere_of_metal_is_closed_and_outward(kind):
    one = case({"shape": "hemisphere", "diameter": 2}, kind, METRE)
    surface = build_surface(one, METRE)
    assert surface.regions is None and surface.closed.all() and judge(one, surface, METRE) == []
    assert cone_volumes(surface.mesh, np.ones(3)).sum() == pytest.approx(2 * np.pi / 3, rel=0.02)


@both
def test_random_stacks_agree_with_the_smallest_box_round_each_point(kind):
    random, accepted = np.random.default_rng(len(kind)), 0
    for _ in range(40):
        bounds = np.sort(random.integers(0, 4, (3, 2, 3)), axis=1)
        bounds[0] = [[0, 0, 0], random.integers(1, 4, 3)]
        bounds = np.unique(bounds[(bounds[:, 0] == bounds[:, 1]).sum(axis=1) < 2], axis=0)
        volumes = np.diff(bounds, axis=1).prod(axis=(1, 2))
        names = [random.choice(["a", "b", "pec"]) if volume else "pec" for volume in volumes]
        solids = [
            (set(map(tuple, bounds[i, 0] + np.argwhere(np.ones(bounds[i, 1] - bounds[i, 0])))), names[i])
            for i in np.lexsort((-np.arange(len(volumes)), volumes))
        ]
        if all(name == "pec" for name in names):
            continue

        def material_at(x, y, z, solids=solids):
            inside = [name for cells, name in solids if (x // 1, y // 1, z // 1) in cells]
            return "pec" if "pec" in inside else [*inside, "air"][0]

        try:
            surface = built(
                [block(*box, name, edge=1.2) for box, name in zip(bounds, names, strict=True)], kind
            )
        except wt.InputError as error:
            hidden = any(
                name != "pec" and all(material_at(*at) != name for at in own) for own, name in solids
            )
            assert hidden, error
            continue
        check(surface, material_at)
        points = random.uniform(-0.5, 3.5, (30, 3))
        found = np.array([*surface.regions.materials, "pec"])[mesh.locate(surface, points)]
        assert found.tolist() == [material_at(*point) for point in points]
        accepted += 1
    assert accepted > 14


@both
def test_a_turned_patch_antenna_has_its_metal_where_it_was_put(kind):
    turn = {"x": 25, "z": -40}
    normal = unit_normals(mesh.place(mesh.plate([1, 1], 1), 1, turn))[0]
    parts = [
        {"shape": "box", "size": [1, 0.8, 0.02], "material": "b", "rotate": turn},
        {"shape": "plate", "size": [1, 0.8], "rotate": turn, "translate": -0.01 * normal},
        {
            "shape": "plate",
            "size": [0.3, 0.2],
            "rotate": turn,
            "translate": 0.01 * normal,
            "material": "copper",
        },
    ]
    surface = built(parts, kind, METRE)
    regions, faces = surface.regions, surface.tiling.patch if surface.tiling else slice(None)
    areas = measure(surface.mesh)[1]
    assert surface.report.warnings == () and surface.report.free_edges == 0 and not surface.closed.any()
    assert areas[regions.metal[faces]].sum() == pytest.approx(0.86)
    assert regions.coatings == ("copper",) and areas[regions.coating[faces] == 0].sum() == pytest.approx(0.06)
    assert areas.sum() == pytest.approx(1.6 + 0.072)


def test_a_small_substrate_leaves_a_large_box_coarse_and_the_count_is_exact():
    one = case([block([-2, -2, -1], [2, 2, 0]), block([0, 0, 0], [0.3, 0.2, 0.02], "b")], frequency=METRE)
    surface = build_surface(one, METRE)
    alone = count_triangles(case(block([-2, -2, -1], [2, 2, 0]), frequency=METRE), METRE)
    assert count_triangles(one, METRE) == len(surface.mesh.triangles) < 1.2 * alone
    assert judge(one, surface, METRE) == []


def test_patches_are_graded_toward_the_edges_of_metal():
    def lines(**keys):
        parts = [
            block([-1, -1, -0.02], [1, 1, 0], "b", graded=False),
            block([-0.2, -0.2, 0], [0.2, 0.2, 0], **keys),
        ]
        patches = built(parts, "polynomial", METRE).tiling.patches
        assert (find_sides(patches).uses == 2).all()
        return np.unique(corner_points(patches)[..., 0].round(9))

    plain, graded = lines(graded=False), lines()
    assert np.diff(plain).min() > 0.39 and len(graded) == len(plain) + 4
    assert np.sort(abs(graded - 0.2))[:3] == pytest.approx([0, 0.06 * 0.4, 0.18 * 0.4])


@both
def test_groups_of_a_file_whatever_its_normals(kind):
    part = saved("nest.obj", outer=cube(3), middle=cube(2), core=cube(1))
    for groups, inside in (
        (("a", "b", "pec"), ("pec", "b", "a")),
        (("a", "a", "b"), ("b", "air", "a")),
        (("a", "b", "a"), ("a", "b", "a")),
        (("a", "air", "pec"), ("pec", "air", "a")),
        (({"between": pair} for pair in (["air", "a"], ["b", "a"], ["pec", "b"])), ("pec", "b", "a")),
        (({"between": ["a", "air"], "metal": True}, "b", "b"), ("a", "b", "a")),
    ):
        surface = built(part | {"groups": dict(zip(("outer", "middle", "core"), groups, strict=True))}, kind)
        check(surface, cubes(*zip((1, 2, 3), inside, strict=True)))
    hollow = built(part | {"material": "b", "groups": {"core": "paint"}}, kind)
    check(hollow, cubes((1, "pec"), (2, "air"), (3, "b")))
    assert (
        hollow.regions.coatings == ("paint",)
        and ((hollow.regions.coating == 0) == hollow.regions.metal).all()
    )
    assert set(hollow.mesh.names) == {"outer", "middle", "core"}


@both
def test_metal_that_takes_the_place_of_a_wall(kind):
    ground, rest = where(cube(), lambda x, y, z: z < -0.49), where(cube(), lambda x, y, z: z > -0.49)
    part = saved("slab.obj", ground=ground, rest=rest, inside=mesh.plate([0.5, 0.5], 0.25))
    for said in (
        "pec",
        {"between": ["air", "a"], "metal": True},
        {"between": ["a", "air"], "metal": "paint"},
    ):
        surface = built(part | {"groups": {"ground": said, "rest": "a", "inside": "pec"}}, kind)
        check(surface, cubes((1, "a")))
        assert surface.regions.metal.sum() == 16 and len(surface.regions.coatings) == ("paint" in str(said))


@both
@pytest.mark.parametrize("edge", [None, 0.3])
def test_a_face_that_two_files_share_is_kept_once(kind, edge):
    left, right = saved("l.obj", all=cube(at=(-0.5, 0, 0))), saved("r.obj", all=cube(at=(0.5, 0, 0)))
    for names, area in ((("a", "b"), 11), (("pec", "a"), 11), (("b", "b"), 10)):
        surface = built([left | {"material": names[0], "edge": edge}, right | {"material": names[1]}], kind)
        check(surface, lambda x, y, z, n=names: cubes((1, n[x > 0]))(x / 2, y, z))
        assert surface.report.area == pytest.approx(area) and surface.report.duplicate_faces == 0
        assert surface.report.longest_edge < (0.6 if edge else 0.8)


@both
def test_a_wall_that_only_one_of_two_groups_has(kind):
    right = where(cube(at=(0.5, 0, 0)), lambda x, y, z: x > 0.01)
    part = saved("two.obj", left=cube(at=(-0.5, 0, 0)), right=right)
    surface = built(part | {"groups": {"left": "a", "right": "b"}}, kind)
    check(surface, lambda x, y, z: cubes((1, "ab"[x > 0]))(x / 2, y, z))


def listed_twice(name, body, sets):
    """A Gmsh or Abaqus file in which faces are in all the `sets` whose masks have them."""
    nodes, faces = (
        list(enumerate(body.vertices.tolist(), 1)),
        list(enumerate((body.triangles + 1).tolist(), 1)),
    )
    if name.endswith(".inp"):
        lines = ["*NODE", *(f"{n}, {x}, {y}, {z}" for n, (x, y, z) in nodes), "*ELEMENT, TYPE=S3"]
        lines += [f"{n}, {a}, {b}, {c}" for n, (a, b, c) in faces]
        for group, mask in sets.items():
            lines += [f"*ELSET, ELSET={group}", *map(str, np.flatnonzero(mask) + 1)]
    else:
        lines = ["$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$PhysicalNames", len(sets)]
        lines += [*(f'2 {n} "{group}"' for n, group in enumerate(sets, 1)), "$EndPhysicalNames"]
        lines += [f"$Entities\n0 0 {len(faces)} 0"]
        for n, member in enumerate(np.transpose(list(sets.values())), 1):
            lines += [f"{n} 0 0 0 0 0 0 {member.sum()}", *np.flatnonzero(member) + 1, 0]
        lines += [f"$EndEntities\n$Nodes\n1 {len(nodes)} 1 {len(nodes)}\n2 1 0 {len(nodes)}"]
        lines += [*(n for n, _ in nodes), *body.vertices.ravel(), "$EndNodes"]
        lines += [f"$Elements\n{len(faces)} {len(faces)} 1 {len(faces)}"]
        lines += [*(f"2 {n} 2 1\n{n} {a} {b} {c}" for n, (a, b, c) in faces), "$EndElements"]
    Path(name).write_text("".join(f"{line}\n" for line in lines))
    return {"file": name, "units": "m"}


@both
@pytest.mark.parametrize("name", ["two.msh", "two.inp"])
def test_a_face_in_several_groups_is_what_they_all_say(kind, name):
    body = mesh.merge([cube(at=(-0.5, 0, 0)), where(cube(at=(0.5, 0, 0)), lambda x, y, z: x > 0.01)])
    x = body.vertices[body.triangles].mean(axis=1)[:, 0]
    part = listed_twice(name, body, {"all": x < 9, "left": x < 0.01, "right": x > -0.01})
    for names in (("a", "pec"), ("pec", "a")):
        surface = built(part | {"groups": dict(zip(("left", "right"), names, strict=True))}, kind)
        check(surface, lambda x, y, z, n=names: cubes((1, n[x > 0]))(x / 2, y, z))
    assert set(mesh.read_mesh(name).names) == ({"all"} if name == "two.msh" else {"left", "right"})


@both
def test_metal_beside_a_dielectric_may_overlap_metal_or_hide_it(kind):
    aside = ball(0.5, "a", translate=[5, 0, 0])
    surface = built([ball(2), ball(1, translate=[0.7, 0.3, 0.2], unite=False), aside], kind)
    assert "intersect" in surface.report.warnings[0] and len(surface.report.warnings) == 1
    assert surface.report.area == pytest.approx(5.25 * np.pi, rel=0.02)
    assert mesh.locate(surface, [[0, 0, 0], [1.1, 0.3, 0.2], [5, 0, 0], [3, 0, 0]]).tolist() == [-1, -1, 1, 0]
    surface = built([ball(2), ball(1), aside], kind)
    assert "left out" in surface.report.warnings[0]
    assert surface.report.area == pytest.approx(4.25 * np.pi, rel=0.02)


@both
def test_plain_metal_has_no_regions_and_keeps_its_mesh_beside_what_equals_air(kind):
    alone = built(ball(1), kind)
    assert alone.regions is None and mesh.locate(alone, [[0, 0, 0.4], [0, 0, 0.6]]).tolist() == [-1, 0]
    beside = built([ball(1), ball(0.5, "foam", translate=[2, 0, 0])], kind)
    assert middles(beside)[0][beside.regions.metal] == pytest.approx(middles(alone)[0])


def test_edges_follow_the_densest_medium_at_its_shortest_wavelength():
    def mean_edge(geometry, **keys):
        return built(geometry, **{"frequency": METRE} | keys).report.mean_edge

    assert mean_edge(ball(1, "b")) == pytest.approx(0.05, rel=0.05)
    assert mean_edge(ball(1, "b", edge="lambda/5")) == pytest.approx(0.1, rel=0.08)
    assert mean_edge([ball(1), ball(1.2, "b")]) == pytest.approx(0.05, rel=0.1)
    Path("falls.csv").write_text(f"frequency_hz,eps_r\n{METRE / 2},16\n{METRE},1\n")
    falling = {"materials": {"b": {"table": "falls.csv"}}, "frequency": [METRE / 2, METRE]}
    assert mean_edge(ball(1, "b"), **falling) == pytest.approx(0.05, rel=0.05)


@both
def test_a_thin_open_layer_takes_a_lower_index(kind):
    def index(thickness, *more):
        parts = [block([0, 0, -0.01], [0.4, 0.4, 0]), block([0, 0, 0], [0.4, 0.4, thickness], "dense"), *more]
        one = case(parts, kind, METRE)
        surface = build_surface(one, METRE)
        assert judge(one, surface, METRE) == []
        found = face_media(one, surface, METRE)[0]
        assert (found[(surface.regions.front == 0) & (surface.regions.back == -1)] == 1).all()
        return found.max(), len(found)

    indices, counts = zip(*(index(thickness) for thickness in (0.001, 0.015, 0.05)), strict=True)
    if kind == "rwg":
        assert indices[0] == pytest.approx(3, abs=0.02) and 4 < indices[1] < 5 and indices[2] == 8
    else:
        # The lowest mode of a slab twice as thick, or else a fifth of the index.
        assert indices[0] == pytest.approx(1.6) and 4 < indices[1] < 5 and 6.5 < indices[2] < 8
    assert sorted(counts) == list(counts) and (kind != "rwg" or 6 * counts[0] < counts[2])
    assert index(0.001, block([0.1, 0.1, 0.001], [0.2, 0.2, 0.001]))[0] == 8


def test_a_mesh_coarse_for_its_medium_is_warned_of_and_then_refused():
    (warning,) = warnings(ball(1, "dense", edge=0.08), frequency=METRE)
    assert "coarse for 'dense'" in warning
    with pytest.raises(wt.InputError, match=r"too coarse for 'dense'.* near .*\[basis\]$"):
        warnings(ball(1, "dense", edge=0.13), frequency=METRE)
    with pytest.raises(wt.InputError, match=r"too coarse for 'wet'.*model = .surface"):
        warnings(ball(1, "wet", edge=0.13), frequency=METRE)
    with pytest.raises(wt.InputError, match="too coarse"):
        warnings(ball(1, "dense", edge=0.4), frequency=METRE, basis={"order": 2})


def test_patches_of_a_file_are_split_for_their_own_medium():
    part = saved("two.obj", wet=cube(), dry=cube(at=(3, 0, 0))) | {"groups": {"wet": "dense", "dry": "pec"}}
    surface = built(part, "polynomial", METRE)
    check(surface, lambda x, y, z: cubes((1, "dense"))(x, y, z) if x < 2 else cubes((1, "pec"))(x - 3, y, z))
    sides = measure_sides(surface.tiling.patches)[0].max(axis=1)
    assert surface.regions.metal.sum() == 48 and sides[~surface.regions.metal].max() < 3 / 8


def test_fixed_edges_and_higher_orders_keep_the_mesh():
    coated = ball(0.3, layers=[{"material": "b", "thickness": 0.02}], translate=[2, 0, 0])
    parts = [block([0, 0, 0], [0.4, 0.4, 0.02], "b"), block([0.1, 0.1, 0.02], [0.2, 0.3, 0.02]), coated]
    one = case(parts, frequency=[METRE / 3, METRE])
    points = middles(build_surface(one, METRE))[0]
    assert np.allclose(middles(build_surface(with_fixed_edges(one), METRE / 3))[0], points)
    assert np.allclose(centres(build_surface(raised(one, 1), METRE).tiling.patches), points)


def test_a_surface_impedance_that_does_not_hold_is_warned_of():
    assert warnings(ball(1, "copper")) == []
    asked = {"copper": {"conductivity": 5.8e7, "model": "surface"}}
    assert "skin depth" in warnings(ball(0.01, "copper"), frequency=100, materials=asked)[0]
    assert warnings(ball(0.01, "copper"), frequency=100) == []
    thick = {"eps_r": 1.2, "thickness": 0.2, "model": "surface"}
    assert "too thick" in warnings(ball(1, "a"), materials={"a": thick})[0]


@both
def test_bad_bodies_are_named_with_their_place(kind):
    nest = saved("nest.obj", outer=cube(3), core=cube(1))
    holed = saved("holed.obj", skin=where(cube(), lambda x, y, z: z < 0.49))
    top, bottom = (where(cube(), lambda x, y, z, sign=sign: sign * z > 0) for sign in (1, -1))
    halves = saved("halves.obj", top=top, bottom=bottom)
    Path("bare.obj").write_text(
        "v 0 0 0\nv 1 0 0\nv 0 1 0\nv 0 0 1\nf 1 2 3\ng skin\nf 1 2 4\nf 2 3 4\nf 1 3 4\n"
    )
    alone = {"unite": False}
    lens = [
        saved(f"{n}.obj", all=cube(at=(x, x, x))) | {"material": n} | alone for n, x in (("a", 0), ("b", 0.5))
    ]
    for geometry, words in (
        (holed | {"material": "a"}, r"'skin' of .*holed.obj .* not closed: it has 8 free edges.* 0.5\) m"),
        (nest | {"groups": {"outer": "a"}}, "group 'core' of .*nest.obj has no material"),
        ({"file": "bare.obj", "units": "m", "groups": {"skin": "a"}}, "in no group, which has no material"),
        (
            nest | {"groups": {"outer": "a", "core": {"between": ["b", "air"]}}},
            "'core'.* between 'b' and 'air'",
        ),
        (
            nest | {"groups": {"outer": {"between": ["a", "b"]}, "core": "pec"}},
            "'outer'.* between 'a' and 'b'",
        ),
        (halves | {"groups": {"top": "a", "bottom": "b"}}, r"should bound '[ab]'.* near .* not closed"),
        (nest | {"groups": {"outer": "pec", "core": "a"}}, "'core'.* buried in solid metal near"),
        ([ball(2), ball(1, "a")], r"sphere \(geometry\[2\]\) is buried in solid metal"),
        (
            [ball(1, "a", name="lens", **alone), ball(1, translate=[0.5, 0.1, 0])],
            r"'lens' overlaps .*geometry\[2\]\) near",
        ),
        ([ball(1, "a"), ball(1, "b")], "overlaps other bodies so that none of its"),
        (lens, "near .* it overlaps another body"),
        (
            [block([0, 0, 0], [1, 1, 1], "a"), block([0.5, 0.5, 0.9], [2, 2, 2], **alone)],
            r"overlaps .* by 0.1 m, near \(0.75, 0.75, 0.95\) m",
        ),
        (
            [
                block([0, 0, 0], [1, 1, 1], "a"),
                block([0.3, 0.3, 1], [0.6, 0.6, 1], rotate={"z": 30}, **alone),
            ],
            "touches the plate .* near .* nodes do not match",
        ),
        (ball(1, "air"), "nothing to solve"),
    ):
        with pytest.raises(wt.InputError, match=words):
            built(geometry, kind)


def test_a_copy_with_dielectric_groups_does_not_make_the_rest_metal():
    metal = case(saved("nest.obj", outer=cube(3), core=cube(1)))
    with pytest.raises(wt.InputError, match="has no material"):
        build_surface(metal.replace(geometry={"groups": {"outer": "a"}}), METRE)
    told = metal.replace(geometry={"groups": {"outer": "a"}, "material": "pec"})
    check(build_surface(told, METRE), cubes((1, "pec"), (3, "a")))
