"""Dielectrics, coatings and their junctions, against the Mie series and against bodies that must be alike."""

import numpy as np
import pytest
from region_bodies import box, case
from support import distance

import wavetree as wt
from wavetree.core.constants import VACUUM_IMPEDANCE
from wavetree.core.errors import InputError
from wavetree.mom import Medium, mie_amplitudes

KINDS = ("rwg", "polynomial")


def solved(geometry, kind, method="lu", formulation="auto", **tables):
    solver = {"method": method, "formulation": formulation}
    result = wt.solve(case(geometry, kind, solver=solver, **tables), progress=False)
    assert result.converged
    return result


def decibels(one, other):
    return max(np.abs(one.bistatic.dbsm(pair) - other.bistatic.dbsm(pair)).mean() for pair in ("vv", "hh"))


def sphere(material, diameter=0.4, **keys):
    return {"shape": "sphere", "diameter": diameter, "material": material, **keys}


SPHERES = {
    "dielectric": sphere("glass"),
    "lossy and magnetic": sphere("ferrite"),
    "coated metal": sphere("pec", 0.3, layers=[{"material": "ferrite", "thickness": 0.06}]),
    "nested": sphere("ferrite", 0.25, layers=[{"material": "glass", "thickness": 0.08}]),
    "impedance": sphere("paint", 0.6),
}


@pytest.mark.parametrize("name", SPHERES)
def test_rwg_spheres_match_the_mie_series(name):
    for row in wt.compare(solved(SPHERES[name] | {"edge": 0.07}, "rwg", "lu", "pmchwt"), "mie"):
        assert row["error_db"] < 0.1, row


@pytest.mark.parametrize("name", ["lossy and magnetic", "coated metal", "impedance"])
def test_curved_spheres_match_the_mie_series(name):
    for row in wt.compare(solved(SPHERES[name], "polynomial", "lu", "jmcfie"), "mie"):
        assert row["error_db"] < 0.01, row


def test_a_medium_whose_waves_are_as_short_as_the_edges():
    for row in wt.compare(solved(sphere("brine", 0.6, edge=0.085), "rwg"), "mie"):
        assert row["error_db"] < 0.1, row


def test_iteration_takes_the_jmcfie_and_few_steps():
    result = solved(sphere("glass", 0.8), "polynomial", "mlfma")
    (summary,) = result.summary["frequencies"]
    assert summary["formulation"] == "jmcfie" and summary["iterations"] < 30
    assert max(row["error_db"] for row in wt.compare(result, "mie")) < 0.05


@pytest.mark.parametrize(
    ("kind", "formulation"), [("rwg", "pmchwt"), ("polynomial", "pmchwt"), ("polynomial", "jmcfie")]
)
def test_two_halves_of_one_medium_are_the_whole_sphere(kind, formulation):
    half = {"shape": "hemisphere", "diameter": 0.4} | ({"edge": 0.06} if kind == "rwg" else {})
    halves = solved(
        [half | {"material": "glass"}, half | {"material": "same", "rotate": {"x": 180}}],
        kind,
        "lu",
        formulation,
    )
    assert halves.summary["frequencies"][0]["basis"]["regions"] == 3
    assert decibels(halves, solved(sphere("glass"), "polynomial")) < 0.05


@pytest.mark.parametrize("kind", KINDS)
def test_a_dielectric_of_air_beside_metal_changes_nothing(kind):
    keys = {"edge": 0.1} if kind == "rwg" else {"graded": False}
    metal = box([0.3, 0.3, 0.2], "pec", **keys)
    both = solved([metal, box([0.3, 0.2, 0.2], "nothing", (0.35, 0, 0), **keys)], kind)
    assert decibels(both, solved(metal, kind)) < 0.05


def among_sheets(kind, order="auto", filled=False, **keys):
    """The far field of a metal box and two sheets. If `filled`, a dielectric of air touches the box, carries
    one sheet on its top and holds the other inside."""
    sheet = {"shape": "plate", "size": [0.2, 0.2], **keys}
    parts = [box([0.2, 0.3, 0.2], "pec", (-0.25, 0, 0), **keys), sheet, sheet | {"translate": [0, 0, 0.1]}]
    parts += [box([0.3, 0.3, 0.2], "nothing", **keys)] if filled else []
    return solved(parts, kind, formulation="pmchwt", basis={"kind": kind, "order": order}).bistatic.amplitude


WHOLE_FACES = {"edge": 0.3, "graded": False}


@pytest.fixture(scope="module")
def metal_alone():
    """On graded patches, where the next order changes it by 5e-4."""
    return among_sheets("polynomial", 3)


def test_patches_that_span_whole_faces_gain_only_at_even_orders(metal_alone):
    """The charge at a face's opposite edges is mostly odd across it, and an odd order adds only even charge.
    So orders 2 and 3 are no measure of convergence, even with no dielectric and no junction."""
    second, third, fourth, fifth, sixth = (
        distance(among_sheets("polynomial", order, **WHOLE_FACES), metal_alone) for order in range(2, 7)
    )
    assert third == pytest.approx(second, rel=0.1) and fifth == pytest.approx(fourth, rel=0.1)
    assert fourth < 0.4 * second and sixth < 0.55 * fourth


@pytest.mark.parametrize(
    ("kind", "meshes", "most"),
    [
        ("rwg", [{"edge": 0.1}, {"edge": 0.05}], 0.025),
        ("polynomial", [WHOLE_FACES | {"order": 2}, WHOLE_FACES | {"order": 4}], 0.007),
    ],
    ids=KINDS,
)
@pytest.mark.long
def test_junctions_with_a_dielectric_of_air_converge_to_the_metal_alone(kind, meshes, most, metal_alone):
    """The fields are singular along the junctions, so the gap closes only as fast as the metal's own error.
    The junctions add nothing to that error."""
    gaps, errors = [], []
    for keys in meshes:
        alone, filled = among_sheets(kind, **keys), among_sheets(kind, filled=True, **keys)
        gaps.append(distance(filled, alone))
        errors.append(distance(filled, metal_alone))
        assert errors[-1] < distance(alone, metal_alone)
    assert gaps[1] < min(0.7 * gaps[0], most) and errors[1] < 0.55 * errors[0]


def coated_sheet(kind, extra=0, **keys):
    sheet = {"shape": "plate", "size": [0.4, 0.3], "material": "paint", **keys}
    return solved(sheet, kind, basis={"kind": kind, "extra": extra}).bistatic.amplitude


def coated_box(kind, thickness, **keys):
    return solved(box([0.4, 0.3, thickness], "paint", **keys), kind, formulation="efie").bistatic.amplitude


@pytest.fixture(scope="module")
def thinnest_box():
    """A closed surface, so it owes nothing to the sheet's rim or to the sum over the sheet's two sides. Its
    thickness changes the field by 0.003."""
    return coated_box("polynomial", 1e-4)


def test_a_coated_sheet_of_patches_converges_to_a_thin_coated_box(thinnest_box):
    default, higher = (distance(coated_sheet("polynomial", extra), thinnest_box) for extra in (0, 1))
    assert default < 0.015 and higher < 0.5 * default


def test_a_coated_sheet_of_triangles_converges_to_a_thin_coated_box(thinnest_box):
    """The rim leaves an error in proportion to the edge, which extrapolation takes out."""
    coarse, fine = (coated_sheet("rwg", edge=edge) for edge in (0.05, 0.025))
    assert distance(fine, thinnest_box) < 0.55 * distance(coarse, thinnest_box)
    assert distance(2 * fine - coarse, thinnest_box) < 0.01


@pytest.mark.long
def test_a_coated_box_of_two_millimetres_is_not_yet_a_sheet():
    """Both bases agree on it, and it is over 3 % from the converged sheet."""
    thick = coated_box("polynomial", 0.002)
    assert distance(coated_box("rwg", 0.002, edge=0.04), thick) < 0.015
    assert 0.03 < distance(thick, coated_sheet("polynomial", extra=1)) < 0.04


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("height", [0.1, -0.1])
def test_a_perfect_fin_on_a_coated_sheet_is_the_limit_of_a_good_conductor(kind, height):
    """The magnetic current crosses the junction on the side away from the fin, however the faces are
    numbered, and however nearly perfect the fin is."""
    keys = {"edge": 0.1} if kind == "rwg" else {"graded": False}
    sheet = {"shape": "plate", "size": [0.4, 0.3], "material": "paint", **keys}
    fin = {"shape": "plate", "size": [0.2, 0.3], "rotate": {"y": 90}, "translate": [0, 0, height], **keys}
    foil = fin | {"material": "foil"}
    limit = solved([sheet, foil], kind).bistatic.amplitude
    for parts in ([sheet, fin], [fin, sheet], [foil, sheet]):
        assert distance(solved(parts, kind).bistatic.amplitude, limit) < 1e-5


@pytest.mark.parametrize("kind", KINDS)
def test_the_field_inside_a_small_sphere_is_the_static_one(kind):
    """E is 3 / (εr + 2) of the incident one, and H is 3 / (μr + 2) of it."""
    points = [[0, 0, 0], [0.001, -0.0005, 0.001]]
    result = solved(
        sphere("ferrite", 0.008, edge=0.002 if kind == "rwg" else None), kind, near_field={"points": points}
    )
    factors = np.repeat([3 / (4 - 0.7j), 3 / (3.4 - 0.4j)], 3)
    units = np.repeat([1, VACUUM_IMPEDANCE], 3)
    assert distance(result.near_field.total * units, result.near_field.incoming * factors * units) < 0.01


def test_monostatic_and_bistatic_agree_and_are_reciprocal():
    geometry = [
        box([0.3, 0.2, 0.2], "ferrite", edge=0.07),
        box([0.2, 0.2, 0.2], "pec", (0.25, 0, 0), edge=0.07),
    ]
    there, back = {"theta": 70, "phi": 10}, {"theta": 90, "phi": 130}
    table = {"incident": [there, back], "theta": [70, 90], "phi": [10, 130]}
    result = solved(geometry, "rwg", bistatic=table, monostatic=there)
    seen = result.bistatic.amplitude[0]
    assert distance(result.monostatic.amplitude[0, 0, 0], seen[0, 0, 0]) < 1e-4
    assert distance(seen[0, 1, 1], seen[1, 0, 0].T) < 1e-3


def test_the_mfie_is_refused_on_a_dielectric():
    with pytest.raises(InputError, match="needs closed metal shells"):
        solved(sphere("glass"), "rwg", formulation="mfie")


def test_a_tiny_dielectric_is_right_or_says_so(capsys):
    for kind, size, keys in (
        ("rwg", 1e-4, {"edge": 2.5e-5}),
        ("polynomial", 1e-4, {}),
        ("polynomial", 1e-9, {}),
    ):
        ours = solved(sphere("glass", size, **keys), kind).bistatic
        exact = mie_amplitudes(
            size, ours.frequency[0], ours.incident[0], ours.theta, ours.phi, core=Medium(2.5)
        )
        assert distance(ours.amplitude[0, 0], exact) < 0.01
    assert not capsys.readouterr().err
    solved(sphere("glass", 1e-4), "polynomial", formulation="jmcfie")
    assert "lose accuracy" in capsys.readouterr().err
