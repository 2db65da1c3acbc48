"""With no accuracy: what the geometry has refined, the laws that are checked, and what a shortfall says."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from small_bodies import frame, write_obj
from support import distance, on_ranks

import wavetree as wt
from wavetree.app.geometry import build_surface
from wavetree.app.progress import Progress
from wavetree.app.solve.verdict import marked
from wavetree.core.constants import SPEED_OF_LIGHT, VACUUM_IMPEDANCE

LIT = {"incident": {"theta": 90, "phi": 0}, "theta": 90, "phi": [0, 90, 180]}


def case(size=1.0, **tables):
    """A metre is `size` wavelengths."""
    return wt.Case(frequency=size * SPEED_OF_LIGHT, **tables)


def solve(size=1.0, **tables):
    return wt.solve(case(size, **tables), progress=False)


def level(z, half=0.24):
    return {"points": [[-half, 0.03, z], [half, 0.03, z]], "radius": 1e-3}


@pytest.mark.parametrize("kind", ["rwg", "polynomial"])
def test_a_dipole_close_above_a_plate_is_that_with_its_image(kind):
    ports = [{"at": [0, 0.03, z], "voltage": np.sign(z)} for z in (0.02, -0.02)]
    imaged = solve(wire=[level(0.02), level(-0.02)], port=ports).ports.impedance[0, 0]
    plate = {"shape": "plate", "size": [1.2, 1]}
    found = solve(geometry=plate, basis={"kind": kind}, wire=level(0.02), port=ports[0]).ports.impedance
    assert abs(found.item() - imaged) < 0.5


@pytest.mark.parametrize("kind", ["rwg", "polynomial"])
def test_a_cable_over_a_plate_is_half_of_the_loop_with_its_image(kind):
    def line(low):
        corners = [[-0.4, 0.07, 0], [-0.4, 0.07, 0.025], [0.4, 0.07, 0.025], [0.4, 0.07, 0]]
        back = [[0.4, 0.07, -0.025], [-0.4, 0.07, -0.025], corners[0]] * low
        return {"wire": {"points": corners + back, "radius": 1e-3}, "port": {"at": corners[0]}}

    found = solve(0.1, geometry={"shape": "plate", "size": [1.7, 1.3]}, basis={"kind": kind}, **line(False))
    assert distance(found.ports.impedance.imag, solve(0.1, **line(True)).ports.impedance.imag / 2) < 0.005


def test_a_wire_far_above_a_plate_and_an_even_gap_cost_nothing():
    plate, port = {"shape": "plate", "size": [1.2, 1]}, {"at": [0, 0.03, 0.25]}

    def patches(**tables):
        return len(build_surface(case(bistatic=LIT, **tables), SPEED_OF_LIGHT).tiling.patches)

    assert patches(geometry=plate, wire=level(0.25), port=port) == patches(geometry=plate)
    assert patches(geometry=[plate, plate | {"translate": [0, 0, 0.004]}]) == 2 * patches(geometry=plate)


def test_the_field_between_two_close_spheres_is_lekner_s():
    """J. Lekner, Journal of Electrostatics 68 (2010), for a gap far under the radius."""
    radius, gap = 0.2, 1e-3
    balls = [
        {"shape": "sphere", "diameter": 2 * radius, "translate": [0, 0, side * (radius + gap / 2)]}
        for side in (1, -1)
    ]
    result = solve(1e-3, geometry=balls, bistatic=LIT, near_field={"points": [[0, 0, 0]]})
    exact = np.pi**2 / 3 * radius / gap / (np.log(4 * radius / gap) / 2 + np.euler_gamma)
    assert abs(result.near_field.total[0, 0, 0, 0, 2]) == pytest.approx(exact, rel=0.01)
    assert "in a gap only 0.001 m wide" in result.summary["warnings"][0]


@pytest.mark.parametrize(("radii", "warned"), [(3, True), (5, True), (12, False)])
def test_a_close_twin_line_says_how_far_off_it_is(radii, warned):
    apart, length = radii * 1e-3, 1.0
    points = [[0, 0, 0], [0, 0, length], [apart, 0, length], [apart, 0, 0], [0, 0, 0]]
    result = solve(0.1, wire={"points": points, "radius": 1e-3}, port={"at": [apart / 2, 0, 0]})
    exact = VACUUM_IMPEDANCE / np.pi * np.arccosh(radii / 2) * np.tan(0.2 * np.pi * length)
    told = [
        int(one.split("about ")[1].split("%")[0]) for one in result.summary["warnings"] if "proximity" in one
    ]
    assert told == pytest.approx([100 * (result.ports.impedance.item().imag / exact - 1)] * warned, abs=1)


@pytest.mark.parametrize("method", ["gmres", "mlfma"])
@pytest.mark.parametrize("basis", [{}, {"order": 1}])
def test_iteration_finds_the_currents_round_a_tiny_hole_in_a_large_disc(method, basis, tmp_path):
    disc = write_obj(tmp_path / "disc.obj", frame(1e-4, 22, 14))
    tables = {"geometry": disc, "basis": basis, "monostatic": {"theta": 60, "phi": 20}}
    exact, found = (
        solve(0.8, solver={"method": one}, **tables).solutions[0].currents for one in ("lu", method)
    )
    assert abs(found - exact).max() < 0.02 * abs(exact).max()


def test_compressed_factors_say_that_they_lose_those_currents(tmp_path):
    disc = write_obj(tmp_path / "disc.obj", frame(1e-4, 22, 14))
    result = solve(0.8, geometry=disc, monostatic={"theta": 60, "phi": 20}, solver={"method": "aca"})
    assert "lose their own currents to the compression" in result.summary["warnings"][-1]


def sphere_on_all_ranks(material, method):
    ball = {"shape": "sphere", "diameter": 0.8, "material": material}
    materials = {"glass": {"eps_r": 2}, "wet": {"eps_r": "2-1j"}}
    return solve(geometry=ball, materials=materials, bistatic=LIT, solver={"method": method})


@pytest.mark.parametrize(
    ("material", "method"), [("pec", "lu"), ("pec", "mlfma"), ("glass", "lu"), ("wet", "lu")]
)
def test_a_sphere_obeys_the_optical_theorem(material, method):
    result = (
        on_ranks(2, sphere_on_all_ranks, material, method)[0]
        if method == "mlfma"
        else sphere_on_all_ranks(material, method)
    )
    extinction, scattered, _ = result.solutions[0].extra["checks/cross_sections"]
    assert max(result.summary["frequencies"][0]["checks"].values()) < 5e-3 and not result.summary["warnings"]
    assert (
        (scattered < 0.6 * extinction).all() if material == "wet" else distance(scattered, extinction) < 5e-3
    )


def test_each_broken_law_is_a_warning_with_its_size():
    pair = {"wire": [level(0), level(0.3)], "port": [{"at": [0, 0.03, z]} for z in (0, 0.3)]}
    across = LIT | {"incident": {"theta": 90, "phi": 270}}
    result = solve(monostatic={"theta": 50, "phi": 20}, bistatic=across, **pair)
    sound, antenna = result.solutions[0], result.solutions[0].antenna
    sections = sound.extra["checks/cross_sections"] * [[1], [1.5], [1]]
    broken = {
        "": sound,
        "change places": replace(sound, monostatic=sound.monostatic * [[1, 1.5], [1, 1]]),
        "coupling": replace(
            sound, antenna=replace(antenna, admittance=antenna.admittance * [[1, 1.5], [1, 1]])
        ),
        "power that the wave loses": replace(sound, extra={"checks/cross_sections": sections}),
        "not to be trusted": replace(sound, antenna=replace(antenna, sphere=0.9 * antenna.sphere)),
    }
    for words, solution in broken.items():
        marked(solution, result.case, progress := Progress(False))
        assert [words in one and "set an accuracy" in one for one in progress.warnings] == [True] * bool(
            words
        )


def test_a_wave_along_a_wire_breaks_no_law():
    assert not solve(wire=level(0), bistatic=LIT, monostatic=LIT["incident"]).summary["warnings"]


def stalling(**solver):
    box = {"shape": "box", "size": [0.9, 0.7, 0.4], "edge": 0.06}
    solver = {"method": "mlfma", "formulation": "efie", "preconditioner": "none", "tolerance": 3e-5} | solver
    result = solve(
        geometry=box, monostatic={"theta": 70, "phi": 10}, solver={"max_iterations": 3000} | solver
    )
    return result.summary["frequencies"][0]


def test_single_precision_gives_way_to_double_or_says_what_would_help():
    solved = stalling()
    assert (
        solved["converged"]
        and solved["precision"] == "double"
        and "stalled" in solved["changes"][0]["reason"]
    )
    stalled = stalling(precision="single")
    assert not stalled["converged"] and 'solver.precision = "auto"' in stalled["shortfall"]
    assert stalling(precision="single", tolerance=float(stalled["shortfall"].split()[-1]))["converged"]
    assert "raise solver.max_iterations" in stalling(max_iterations=3)["shortfall"]


def test_the_log_ends_with_the_answer(wavetree):
    lines, result = wavetree("run", "case.toml", "-o", "out", "--no-figures").err.splitlines(), wt.load("out")
    levels = result.monostatic.vv_dbsm[-1]
    mean = 10 * np.log10(np.mean(10 ** (levels / 10)))
    assert f"150 MHz: monostatic RCS VV peak {levels.max():.2f}, mean {mean:.2f} dBsm" in lines[-1]
    Path("case.toml").write_text(
        "frequency = 3e8\nport = [{at = [0, 0, 0]}]\n"
        "[[wire]]\npoints = [[0, 0, -0.24], [0, 0, 0.24]]\nradius = 1e-3"
    )
    last = wavetree("run", "case.toml", "-o", "fed", "--no-figures").err.splitlines()[-1]
    assert f"impedance {wt.load('fed').ports.impedance.item().real:.4g} + j" in last
    assert "peak gain 2.1" in last and last.endswith("efficiency 100.0%")
