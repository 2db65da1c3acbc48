"""When an impedance stands for a body, and what is said where it does so badly."""

import pytest
from small_bodies import tube, write_obj

import wavetree as wt
from wavetree.app.compare.mie import sphere_at
from wavetree.app.geometry import build_surface
from wavetree.app.geometry.quality import describe, judge, report_of
from wavetree.core.constants import SPEED_OF_LIGHT
from wavetree.mom import Medium

BALL = {"shape": "sphere", "diameter": 0.1, "material": "it"}
PLATE = {"shape": "plate", "size": [1.5, 1.5], "material": "it"}
RESONANT = {"eps_r": "10-4j", "thickness": 0.079}
GLASS = {"material": "glass", "thickness": 0.01}


def case(material, geometry=BALL, **tables):
    usual = {
        "frequency": SPEED_OF_LIGHT,
        "bistatic": {"incident": {"theta": 0, "phi": 0}, "theta": 0, "phi": 0},
    }
    materials = {"it": material, "glass": {"eps_r": 2.5}, "card": {"sheet_impedance": 377}}
    return wt.Case(materials=materials, geometry=geometry, **usual | tables)


def surface_of(asked):
    return build_surface(asked, float(asked.frequencies.max()))


def warnings(*arguments, **tables):
    asked = case(*arguments, **tables)
    return judge(asked, surface_of(asked), SPEED_OF_LIGHT)


def echo(asked):
    result = wt.solve(asked, progress=False)
    return result.bistatic.dbsm("vv").item(), max(row["error_db"] for row in wt.compare(result, "mie"))


@pytest.mark.parametrize("conductivity", [20, 500, 999, 1000])
def test_conductors_have_no_cliff_in_their_cost(conductivity):
    asked = case({"conductivity": conductivity})
    assert wt.check(asked)["unknowns"] < 500 and echo(asked)[1] < 0.03


def test_an_opaque_body_is_said_to_be_an_impedance():
    water = case({"eps_r": "78.44-1.225j"}, BALL | {"diameter": 20.5})
    surface = surface_of(water)
    assert surface.regions.coatings == ("it",)
    assert "'it' is opaque" in describe(water, surface, SPEED_OF_LIGHT)
    assert list(report_of(water, surface)["models"]) == ["it"]


@pytest.mark.parametrize(
    ("material", "geometry", "tables"),
    [
        ({"eps_r": "78.44-1.225j"}, BALL, {}),
        ({"conductivity": 20, "model": "volume"}, BALL, {}),
        ({"conductivity": 2000, "model": "volume"}, BALL | {"diameter": 0.005}, {}),
        ({"conductivity": 20}, BALL, {"frequency": [1e5, SPEED_OF_LIGHT]}),
        ({"conductivity": 20}, BALL, {"near_field": {"points": [[0, 0, 0.049]]}}),
        ({"conductivity": 20}, [BALL, BALL | {"diameter": 0.09, "material": "air"}], {}),
        ({"conductivity": 20}, {"shape": "box", "size": [0.05, 0.05, 0.002], "material": "it"}, {}),
        ({"conductivity": 1}, {"shape": "box", "size": [0.5, 0.5, 0.5], "material": "it"}, {}),
    ],
    ids=["clear", "asked", "asked of metal", "sweep", "field inside", "hollow", "thin", "edges"],
)
def test_the_field_inside_is_kept_where_it_counts(material, geometry, tables):
    assert surface_of(case(material, geometry, **tables)).regions.materials == ("air", "it")


def test_a_near_field_outside_leaves_a_body_opaque():
    asked = case({"conductivity": 20}, near_field={"points": [[0.04, 0.04, 0]]})
    assert surface_of(asked).regions.coatings == ("it",)


def test_a_resonant_coating_is_meshed_or_warned_of():
    geometry = BALL | {"diameter": 0.3, "scale": 2}
    asked = case(RESONANT, geometry)
    assert sphere_at(asked, SPEED_OF_LIGHT) == (
        pytest.approx(0.442),
        {"core": 0, "layers": [(Medium(10 - 4j), pytest.approx(0.079))]},
    )
    surface = surface_of(asked)
    assert surface.regions.materials == ("air", "it") and max(surface.report.size) == pytest.approx(
        0.6, rel=1e-3
    )
    kept = RESONANT | {"model": "surface"}
    (warning,) = warnings(kept, geometry)
    error = echo(case(kept, geometry))[1]
    assert error > 3 and "too thick" in warning and f"about {error:.2g} dB" in warning


@pytest.mark.long
def test_a_resonant_coating_gives_its_exact_echo():
    level, error = echo(case(RESONANT, BALL | {"diameter": 0.6}))
    assert level == pytest.approx(-12.8, abs=0.05) and error < 0.01


def test_a_thickness_on_an_open_sheet_needs_its_backing():
    film = {"conductivity": 1000, "thickness": "2.65 um"}
    (warning,) = warnings(film, PLATE)
    assert "metal behind it" in warning and 'backing = "none"' in warning
    assert warnings(film | {"backing": "pec"}, PLATE) == warnings(film, BALL) == []
    clear = case(film | {"backing": "none"}, PLATE)
    assert judge(clear, surface_of(clear), SPEED_OF_LIGHT) == []
    assert wt.solve(clear, progress=False).bistatic.dbsm("vv").item() == pytest.approx(8.5, abs=0.1)


def test_films_that_a_sheet_describes_badly_are_warned_of():
    skin = {"eps_r": 3, "backing": "none"}
    assert warnings(skin | {"thickness": 0.02}, PLATE) == []
    assert "too thick to act as a sheet" in warnings(skin | {"thickness": 0.3}, PLATE)[0]
    assert "rim" in warnings(skin | {"thickness": 0.02}, PLATE, basis={"kind": "rwg"})[0]
    assert "solid metal" in warnings(skin | {"thickness": 0.02}, [BALL, BALL | {"material": "pec"}])[0]


@pytest.mark.parametrize(
    ("material", "geometry", "words"),
    [
        ({"sheet_impedance": -5}, BALL, "negative resistance"),
        ({"sheet_impedance": 5, "thickness": 1}, BALL, "remove it or thickness"),
        ({"eps_r": 2, "backing": "none"}, BALL, "behind a thickness or layers"),
        ({"eps_r": 2, "thickness": 1, "backing": "air"}, BALL, "none"),
        ({"eps_r": 2, "thickness": 1, "model": "volume"}, BALL, "takes no thickness"),
        ({"eps_r": 2, "layers": [GLASS]}, BALL, "remove them or eps_r"),
        ({"layers": []}, BALL, "one layer or more"),
        ({"layers": [GLASS | {"material": "glas"}]}, BALL, "not defined"),
        ({"layers": [GLASS | {"material": "it"}]}, BALL, "cannot be a layer"),
        ({"layers": [GLASS | {"material": "pec"}]}, BALL, "cannot be a layer"),
        ({"layers": [{"material": "glass"}]}, BALL, "needs a thickness"),
        ({"layers": [GLASS | {"material": "card"}]}, BALL, "takes no thickness"),
        ({"layers": [GLASS, {"material": "card"}], "backing": "none"}, BALL, "same from either side"),
        ({"eps_r": 2}, BALL | {"layers": [GLASS | {"material": "card"}]}, "is a film"),
        ({"sheet_impedance": 5}, BALL | {"layers": [GLASS]}, "takes no layers"),
        (
            {"eps_r": 2},
            {"file": "a.msh", "units": "m", "groups": {"a": {"between": ["card", "air"]}}},
            "fills no side",
        ),
    ],
)
def test_bad_coatings_and_films_are_refused(material, geometry, words):
    with pytest.raises(wt.InputError, match=words):
        case(material, geometry)


def test_the_table_of_a_layer_is_checked(tmp_path):
    (table := tmp_path / "ram.csv").write_text("frequency_ghz,eps_r\n1,3\n2,3\n")
    asked = case({"layers": [GLASS]}).replace(materials={"glass": {"table": str(table)}})
    with pytest.raises(wt.InputError, match="outside the table"):
        surface_of(asked)


def test_a_layer_of_a_meshed_coating_does_not_become_an_impedance():
    materials = {"it": {"conductivity": 20}, "coat": {"layers": [GLASS | {"material": "it"}]}}
    bodies = [BALL, BALL | {"material": "coat", "translate": [1, 0, 0]}]
    asked = case({"eps_r": 2}).replace(materials=materials, geometry=bodies)
    assert "it" not in surface_of(asked).regions.coatings


def test_the_series_leaves_out_a_film_on_metal_and_refuses_halves():
    film = {"sheet_impedance": 100, "backing": "none"}
    for name in ("a", "z"):
        bodies = [BALL | {"material": name}, BALL | {"material": "pec"}]
        asked = case(film).replace(materials={name: film}, geometry=bodies)
        assert sphere_at(asked, SPEED_OF_LIGHT) == (0.1, {"core": 0, "layers": []})
    half = BALL | {"shape": "hemisphere"}
    with pytest.raises(wt.InputError, match="the Mie series needs"):
        sphere_at(case(film, [half, half | {"rotate": {"x": 180}}]), SPEED_OF_LIGHT)


def test_an_opaque_mesh_file_is_an_impedance_unless_its_triangles_follow_the_skin(tmp_path):
    def asked(scale):
        ring = write_obj(tmp_path / "ring.obj", tube(around=60, across=16)) | {
            "scale": scale,
            "material": "it",
        }
        return case({"conductivity": 500}, ring)

    assert "is opaque" in describe(asked(0.5), surface_of(asked(0.5)), SPEED_OF_LIGHT)
    assert surface_of(asked(0.5)).regions.coatings == ("it",)
    assert surface_of(asked(0.02)).regions.materials == ("air", "it")


def test_a_metal_that_the_field_enters_is_solved_inside_and_says_so():
    asked = case({"conductivity": 2000}, BALL | {"diameter": 0.002})
    assert "solved inside" in describe(asked, surface_of(asked), SPEED_OF_LIGHT)
    assert echo(asked)[1] < 0.02
