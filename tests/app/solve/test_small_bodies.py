"""Dielectrics, metal, wires and ports far below a wavelength, against the formulas of statics."""

import numpy as np
import pytest
from small_bodies import tube, write_obj
from support import distance, on_ranks

import wavetree as wt
from wavetree.core.constants import SPEED_OF_LIGHT, VACUUM_IMPEDANCE

K = 2 * np.pi
MATERIALS = {"glass": {"eps_r": 4}, "same": {"eps_r": 4}, "ferrite": {"eps_r": 2, "mu_r": 10}}
CUT = {"incident": {"theta": 70, "phi": 10}, "theta": 90, "phi": {"start": 0, "stop": 330, "step": 30}}
SQUARE = np.array([(0.5, -0.5, 0), (0.5, 0.5, 0), (-0.5, 0.5, 0), (-0.5, -0.5, 0), (0.5, -0.5, 0)])
ARCH = np.array([(0, 0, 0), (0, 0, 0.5), (1, 0, 0.5), (1, 0, 0)])


def solved(size=1.0, **tables):
    """A metre is `size` wavelengths."""
    tables = tables if "port" in tables else {"bistatic": CUT} | tables
    result = wt.solve(
        wt.Case(frequency=size * SPEED_OF_LIGHT, **{"materials": MATERIALS} | tables), progress=False
    )
    assert result.converged and result.summary["frequencies"][0]["low_frequency"] == "loops"
    return result


def fed(points, radius, at):
    return {"wire": {"points": np.asarray(points).tolist(), "radius": radius}, "port": {"at": list(at)}}


def balance(result):
    return result.summary["frequencies"][0]["antenna"]["efficiency"]


def loop_resistance(area):
    """For an area in square wavelengths."""
    return VACUUM_IMPEDANCE * K**4 * area**2 / (6 * np.pi)


@pytest.mark.parametrize("method", ["lu", "aca"])
@pytest.mark.parametrize(
    "material",
    [
        {"eps_r": 4},
        {"eps_r": "4-1j", "mu_r": 3},
        {"conductivity": 1e-2},
        {"conductivity": 1e4},
        {"conductivity": 1e7},
    ],
)
def test_spheres_of_a_millionth_of_a_wavelength_match_the_series(material, method):
    ball = {"shape": "sphere", "diameter": 1, "material": "it"}
    result = solved(1e-6, geometry=ball, materials={"it": material}, solver={"method": method})
    assert max(row["error_db"] for row in wt.compare(result, "mie")) < 0.05
    assert not result.summary["warnings"]


def halves(method="lu"):
    half = {"shape": "hemisphere", "diameter": 1, "material": "glass"}
    parts = [half, half | {"material": "same", "rotate": {"x": 180}}]
    return solved(1e-6, geometry=parts, solver={"method": method}).bistatic.amplitude


def test_loops_cross_a_junction_of_regions_on_any_number_of_ranks():
    whole = solved(1e-6, geometry={"shape": "sphere", "diameter": 1, "material": "glass"}).bistatic.amplitude
    assert distance(alone := halves(), whole) < 2e-3
    assert distance(on_ranks(3, halves)[0], alone) < 1e-8


def test_a_square_loop_has_its_inductance_and_its_radiation_resistance():
    result = solved(1e-6, **fed(SQUARE, 0.01, (0.5, 0, 0)))
    impedance = result.ports.impedance.item()
    assert impedance.real == pytest.approx(loop_resistance(1e-12), rel=2e-3)
    # Grover's inductance of a square of side s is 2 μ s (ln(s / a) − 0.774) / π.
    assert impedance.imag == pytest.approx(4e-6 * VACUUM_IMPEDANCE * (np.log(100) - 0.774), rel=0.01)


def test_a_short_dipole_keeps_its_capacitance_and_its_resistance():
    low, high = (solved(size, **fed([(0, 0, -0.5), (0, 0, 0.5)], 0.002, (0, 0, 0))) for size in (1e-6, 1e-2))
    ratio = low.ports.impedance.item().real / high.ports.impedance.item().real
    assert ratio == pytest.approx(1e-8, rel=1e-3) and balance(low) == pytest.approx(1, abs=1e-3)
    assert low.ports.impedance.item().imag == pytest.approx(1e4 * high.ports.impedance.item().imag, rel=1e-3)


@pytest.mark.parametrize("body", ["ring", "block"])
def test_a_wire_through_ferrite_follows_the_laws_of_statics(body, tmp_path):
    """It links the ring, whose loops then couple, and it pierces the block."""
    geometry = {
        "ring": write_obj(tmp_path / "ring.obj", tube()) | {"rotate": {"x": 90}, "translate": [-1, 0, 0]},
        "block": {"shape": "box", "size": [0.4, 0.4, 0.4], "translate": [-0.5, 0.02, 0.03], "graded": False},
    }[body] | {"material": "ferrite"}
    antenna = fed(SQUARE, 0.01, (0.5, 0, 0))
    low, high = (solved(size, geometry=geometry, **antenna).ports.impedance.item() for size in (1e-6, 1e-3))
    assert low.imag == pytest.approx(1e-3 * high.imag, rel=1e-3)
    assert low.real == pytest.approx(1e-12 * high.real, rel=5e-3)
    assert low.imag > 1.1 * solved(1e-6, **antenna).ports.impedance.item().imag


@pytest.mark.parametrize("edge", [0.1, pytest.param(None, marks=pytest.mark.long)])
def test_a_tiny_arch_on_a_large_plate_is_half_of_a_loop_with_its_image(edge):
    size, place = 1e-6, np.array([0.11, 0.23, 0])
    plate = {"shape": "plate", "size": [1.5, 1.5], "edge": edge}
    result = solved(geometry=plate, **fed(size * ARCH + place, size / 100, place.tolist()))
    whole = solved(size, **fed(SQUARE, 0.01, (0.5, 0, 0))).ports.impedance.item()
    assert result.ports.impedance.item().imag == pytest.approx(whole.imag / 2, rel=0.03)
    assert result.ports.impedance.item().real == pytest.approx(whole.real / 2, rel=0.05)
    assert balance(result) == pytest.approx(1, abs=0.03)


def test_a_grain_beside_a_large_body_has_the_static_field_inside():
    place, metal = [0, 0, 0.7], {"shape": "sphere", "diameter": 1}
    grain = {"shape": "sphere", "diameter": 1e-6, "material": "ferrite", "translate": place}
    tables = {"near_field": {"points": [place]}, "bistatic": CUT}
    outside = wt.solve(wt.Case(frequency=SPEED_OF_LIGHT, geometry=metal, **tables), progress=False).near_field
    inside = solved(geometry=[metal, grain], **tables).near_field
    for field, constant in ((slice(0, 3), 2), (slice(3, 6), 10)):
        assert distance(inside.total[..., field], 3 / (constant + 2) * outside.total[..., field]) < 0.01


def test_an_iteration_that_loses_a_tiny_antenna_s_resistance_says_so():
    loop = fed(1e-3 * SQUARE + (0, 0, 0.6), 1e-5, (5e-4, 0, 0.6))
    tables = {"geometry": {"shape": "sphere", "diameter": 1}, "solver": {"method": "gmres"}} | loop
    (warning,) = wt.solve(wt.Case(frequency=SPEED_OF_LIGHT, **tables), progress=False).summary["warnings"]
    assert "not to be trusted" in warning
