"""Coatings and films, against the exact series, meshed layers, and limits that they must reach."""

import pytest
from region_bodies import CUT, box
from support import austin, distance, on_ranks

import wavetree as wt
from wavetree.app.geometry.distributed import least_spread
from wavetree.core.constants import SPEED_OF_LIGHT

KINDS = ("rwg", "polynomial")
THIN = {"thickness": 0.01, "backing": "none"}
MATERIALS = {
    "card": {"sheet_impedance": "377+100j"},
    "foil": {"sheet_impedance": 1e-6},
    "veil": {"sheet_impedance": 1e9},
    "skin": {"eps_r": 3} | THIN,
    "magnetic": {"eps_r": "3-1j", "mu_r": "2-1j"} | THIN,
    "sandwich": {
        "layers": [{"material": m, "thickness": 0.004} for m in ("glass", "air", "glass")],
        "backing": "none",
    },
    "glass": {"eps_r": 2.5},
    "ferrite": {"eps_r": "3-1j", "mu_r": "2-1j"},
    "foam": {"eps_r": "2-0.1j", "thickness": 0.02, "model": "surface", "backing": "pec"},
    "coats": {
        "layers": [
            {"material": "glass", "thickness": 0.015},
            {"material": "card"},
            {"material": "ferrite", "thickness": 0.01},
        ],
        "model": "surface",
    },
}


def case(geometry, kind="polynomial", method="lu", **tables):
    tables = {"bistatic": CUT, "basis": {"kind": kind}, "solver": {"method": method}} | tables
    return wt.Case(frequency=SPEED_OF_LIGHT, geometry=geometry, materials=MATERIALS, **tables)


def solved(*arguments, **tables):
    result = wt.solve(case(*arguments, **tables), progress=False)
    assert result is None or result.converged
    return result


def field(*arguments, **tables):
    result = solved(*arguments, **tables)
    return result and result.bistatic.amplitude


def ball(material, diameter=0.4, **keys):
    return {"shape": "sphere", "diameter": diameter, "material": material, **keys}


def plate(material, size, at=(0, 0, 0), **keys):
    return {"shape": "plate", "size": size, "material": material, "translate": list(at), **keys}


SPHERES = {
    "resistive": [ball("card")],
    "dielectric": [ball("skin")],
    "magnetic": [ball("magnetic")],
    "sandwich": [ball("sandwich")],
    "resistive on glass": [ball("card"), ball("glass")],
    "dielectric on glass": [ball("skin"), ball("glass")],
    "magnetic on glass": [ball("magnetic"), ball("glass")],
    "within glass": [ball("skin", 0.25), ball("glass")],
    "round metal": [ball("skin"), ball("pec", 0.2)],
    "foam": [ball("foam", 0.7)],
    "coats": [ball("coats", 0.7)],
}


@pytest.mark.parametrize("kind", ["rwg", pytest.param("polynomial", marks=pytest.mark.long)])
@pytest.mark.parametrize("name", SPHERES)
def test_spheres_match_the_exact_series(name, kind):
    parts = [part | ({"edge": part["diameter"] / 10} if kind == "rwg" else {}) for part in SPHERES[name]]
    result = solved(parts, kind, solver={"method": "lu", "formulation": "efie"})
    assert max(row["error_db"] for row in wt.compare(result, "mie")) < 0.2


def test_the_polarisation_across_a_film_holds_on_curved_triangles():
    rows = wt.compare(solved(ball("skin", elements="triangles")), "mie")
    assert max(row["error_db"] for row in rows) < 0.1


def test_a_film_reflects_as_an_infinite_one_does():
    wave = {"theta": 0, "phi": 0}
    film, metal = (solved(plate(one, [2, 2]), monostatic=wave).monostatic for one in ("card", "pec"))
    wanted = 1 / (1 + 2 * (377 + 100j) / 376.73)
    assert film.amplitude[..., 0, 0] / metal.amplitude[..., 0, 0] == pytest.approx(wanted, rel=0.07)


def test_the_austin_plate_as_a_film():
    film = {"eps_r": "2.61-0.0360j", "thickness": "1.5 mm", "backing": "none"}
    result = wt.solve(
        wt.Case(
            frequency=2.56e9,
            materials={"it": film},
            geometry=plate("it", ["6 in", "10.5 in"], rotate={"y": 90}),
            monostatic={"theta": 90, "phi": {"start": 0, "stop": 90, "step": 0.5}},
        ),
        progress=False,
    )
    for pair in "VH":
        (row,) = wt.compare(result, austin("reference", f"ref_rcs.II.C.sx1.f9.{pair}.txt"))
        assert row["error_db"] < 0.5


@pytest.mark.long
def test_a_magnetic_film_is_a_thin_slab():
    assert distance(field(plate("magnetic", [0.5, 0.4])), field(box([0.5, 0.4, 0.01], "ferrite"))) < 0.05


def through_bodies(film, kind, order):
    """A film from the side of a metal box through a glass one, and another on the glass."""
    keys = {"edge": 0.1 / order} if kind == "rwg" else {"graded": False}
    parts = [box([0.1, 0.2, 0.2], "pec", (-0.15, 0, 0), **keys), box([0.2, 0.2, 0.2], "glass", **keys)]
    films = [plate(film, [0.3, 0.2], (0.05, 0, 0), **keys), plate(film, [0.1, 0.2], (0.05, 0, 0.1), **keys)]
    basis = {"kind": kind} | ({} if kind == "rwg" else {"order": 1 + order})
    return field(parts + (films if film else []), basis=basis)


@pytest.mark.parametrize("kind", KINDS)
def test_a_clear_film_at_junctions_changes_nothing(kind):
    assert distance(through_bodies("veil", kind, 1), through_bodies(None, kind, 1)) < 1e-4


@pytest.mark.long
@pytest.mark.parametrize("kind", KINDS)
def test_a_conducting_film_at_junctions_converges_to_metal(kind):
    """Unlike metal, it lets a magnetic current pass where it crosses the glass."""
    coarse, fine = (
        distance(*(through_bodies(one, kind, order) for one in ("foil", "pec"))) for order in (1, 2)
    )
    assert fine < min(0.7 * coarse, 0.03)


@pytest.mark.parametrize("kind", KINDS)
def test_an_antenna_under_a_lossless_radome_radiates_what_it_takes(kind):
    """The radome stands on the ground plate, and is joined to it."""
    keys = {"edge": 0.08} if kind == "rwg" else {"graded": False}
    tables = {
        "wire": {"points": [[0, 0, 0], [0, 0, 0.22]], "radius": 0.002},
        "port": {"at": [0, 0, 0]},
        "pattern": {"theta": 90, "phi": 0},
    }
    ground = plate("pec", [0.48, 0.48], **keys)
    bare, covered = (
        solved(parts, kind, **tables).summary["frequencies"][0]
        for parts in ([ground], [ground, box([0.32, 0.32, 0.32], "skin", (0, 0, 0.16), **keys)])
    )
    bare, covered = bare["antenna"], covered["antenna"]
    assert covered["efficiency"] == pytest.approx(1, abs=1e-3)
    assert 1.02 < covered["input_power_w"] / bare["input_power_w"] < 1.05


def test_a_film_that_cuts_through_bodies_is_imprinted():
    bodies = [ball("glass", 0.3, edge=0.05), ball("pec", 0.15, edge=0.04, translate=[0.3, 0, 0])]
    veil = plate("veil", [0.8, 0.4], (0.1, 0, 0.03), edge=0.08)
    solver = {"method": "lu", "formulation": "efie"}
    assert distance(field([*bodies, veil], "rwg", solver=solver), field(bodies, "rwg", solver=solver)) < 0.02


def strip(kind, method):
    keys = {"edge": 0.1} if kind == "rwg" else {"graded": False}
    return field(
        [plate("magnetic", [3, 0.2], **keys), plate("foam", [1, 0.2], (1, 0, 0.3), **keys)], kind, method
    )


def strips(kind):
    return [strip(kind, method) for method in ("aca", "gmres", "mlfma")]


@pytest.mark.parametrize(
    ("kind", "ranks"), [pytest.param("rwg", 3, marks=pytest.mark.long), ("polynomial", 2)]
)
def test_every_method_agrees_on_several_ranks(kind, ranks):
    wanted = strip(kind, "lu")
    for found in on_ranks(ranks, strips, kind)[0]:
        assert distance(found, wanted) < 3e-3


def test_the_cfie_takes_a_coating_with_its_slopes():
    result = solved(ball("foam", 1.0), method="mlfma")
    (summary,) = result.summary["frequencies"]
    assert summary["formulation"] == "cfie" and summary["iterations"] < 20
    assert max(row["error_db"] for row in wt.compare(result, "mie")) < 0.1


def test_only_a_surface_without_slopes_is_held_in_parts():
    assert least_spread(case(ball("card"), method="auto"), 2, 1)
    assert least_spread(case(ball("skin"), method="auto"), 2, 1) is None


def tiny(geometry, material, kind):
    tables = {"materials": {"it": material}, "geometry": geometry, "basis": {"kind": kind}, "bistatic": CUT}
    result = wt.solve(wt.Case(frequency=SPEED_OF_LIGHT, **tables), progress=False)
    assert result.converged
    return result


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("size", [pytest.param(1e-3, marks=pytest.mark.long), 1e-6])
@pytest.mark.parametrize("name", ["conductor", "paint", "shell", "skin"])
def test_tiny_spheres_with_impedances_match_the_series(name, size, kind):
    """The loops of the conductor and of the shell have as much resistance as reactance."""
    material = {
        "conductor": {"surface_impedance": 377 * size},
        "paint": {"surface_impedance": "120+60j"},
        "shell": {"sheet_impedance": 377 * size},
        "skin": {"eps_r": 3, "mu_r": 2, "thickness": size / 100, "backing": "none"},
    }[name]
    result = tiny(ball("it", size, edge=size / 6 if kind == "rwg" else None), material, kind)
    assert max(row["error_db"] for row in wt.compare(result, "mie")) < 0.05


@pytest.mark.long
@pytest.mark.parametrize("kind", KINDS)
def test_a_tiny_box_of_a_good_conductor_is_the_metal_one(kind):
    keys = {"edge": 2.5e-6} if kind == "rwg" else {"graded": False}
    good, perfect = (
        tiny(box([1e-5, 1e-5, 5e-6], one, **keys), {"surface_impedance": 1e-7}, kind).bistatic.amplitude
        for one in ("it", "pec")
    )
    assert distance(good, perfect) < 1e-3


def test_a_copper_ball_at_one_megahertz():
    tables = {"materials": {"it": {"conductivity": 5.8e7}}, "monostatic": {"theta": 90, "phi": 0}}
    result = wt.solve(wt.Case(frequency=1e6, geometry=ball("it", 0.05), **tables), progress=False)
    assert result.monostatic.dbsm("vv").item() == pytest.approx(-148.75, abs=0.02)
    for frequency in (1e3, 10):
        result = wt.solve(wt.Case(frequency=frequency, geometry=ball("it", 0.05), **tables), progress=False)
        assert max(row["error_db"] for row in wt.compare(result, "mie")) < 0.05


def test_the_field_inside_a_small_resistive_shell():
    """It shields the electric field, and passes the magnetic one as a ring of its resistance would."""
    size = 0.01
    tables = {"materials": {"it": {"sheet_impedance": 4}}, "near_field": {"points": [[0, 0, 0]]}}
    asked = wt.Case(frequency=SPEED_OF_LIGHT, geometry=ball("it", size), bistatic=CUT, **tables)
    found = wt.solve(asked, progress=False).near_field
    passed = 1 / (1 + 1j * 3.1416 * size * 376.73 / (3 * 4))
    assert distance(found.total[..., 3:], passed * found.incoming[..., 3:]) < 0.01
    assert abs(found.total[..., :3]).max() < 0.01 * abs(found.incoming[..., :3]).max()


@pytest.mark.parametrize("thickness, extra", [(2e-3, 0), (2e-3, 1), (2e-4, 0)])
def test_a_very_thin_slab_on_large_patches_has_the_weak_echoes_of_a_film(thickness, extra):
    def echoes(geometry, material):
        solved = wt.solve(
            wt.Case(
                frequency=SPEED_OF_LIGHT,
                geometry=geometry | {"material": "it"},
                materials={"it": {"eps_r": 2.6} | material},
                basis={"kind": "polynomial", "extra": extra},
                monostatic={"theta": 90, "phi": [0, 30, 60, 90]},
            ),
            progress=False,
        )
        return [*solved.monostatic.vv_dbsm.ravel(), *solved.monostatic.hh_dbsm.ravel()]

    slab = echoes({"shape": "box", "size": [thickness, 1.1, 0.93], "edge": 1.2}, {})
    sheet = {"shape": "plate", "size": [0.93, 1.1], "rotate": {"y": 90}}
    assert slab == pytest.approx(echoes(sheet, {"thickness": thickness, "backing": "none"}), abs=0.35)
