"""Whole solves far below the first resonance, against the static limits."""

import numpy as np
import pytest
from small_bodies import fin, frame, tube, write_obj
from support import austin, distance, on_ranks

import wavetree as wt
from wavetree.app.solve import frequency
from wavetree.core.comm import Comm
from wavetree.core.constants import SPEED_OF_LIGHT, VACUUM_IMPEDANCE
from wavetree.mom import RWG, frames, matrix_entries
from wavetree.mom.low_frequency.regime import Regime

METHODS = ("lu", "gmres", "mlfma")
LOOK = {"theta": 60, "phi": 20}
SPHERE = {"shape": "sphere", "diameter": 1}


def solve(geometry, size, method="auto", solver=(), **tables):
    """A metre is `size` wavelengths."""
    solver = {"method": method, "formulation": "efie"} | dict(solver)
    tables = {"monostatic": LOOK} | tables
    case = wt.Case(frequency=size * SPEED_OF_LIGHT, geometry=geometry, solver=solver, **tables)
    return wt.solve(case, progress=False)


def solved(result):
    return result.summary["frequencies"][0]


@pytest.mark.parametrize("method", METHODS)
def test_a_sphere_has_the_static_currents_and_fields(method):
    """Its current is 3/2 n × H, and the charges' field at a pole of E is that of a dipole."""
    size, (_, polar, azimuthal) = 1e-8, frames(60, 20)
    result = solve(
        SPHERE, size, method, bistatic={"incident": LOOK} | LOOK, near_field={"points": [polar.tolist()]}
    )
    assert result.converged and not result.summary["warnings"]
    rayleigh = 10 * np.log10(9 * np.pi * 0.25 * (np.pi * size) ** 4)
    assert result.monostatic.vv_dbsm == pytest.approx(rayleigh, abs=0.02)
    centers = result.vertices[result.triangles].mean(axis=1)
    normals = centers / np.linalg.norm(centers, axis=1, keepdims=True)
    assert (
        distance(result.solutions[0].currents[0, 0], 1.5 * np.cross(normals, -azimuthal) / VACUUM_IMPEDANCE)
        < 0.04
    )
    assert distance(result.solutions[0].near_field[0, 0, 0, :3], 2 * 0.5**3 * polar) < 0.01


@pytest.mark.parametrize("body", [frame, tube, fin])
def test_holes_handles_and_junctions_keep_their_loops(body, tmp_path, monkeypatch):
    """The reference is the plain LU, at a size where it still has its digits."""
    geometry = write_obj(tmp_path / "body.obj", body())
    with monkeypatch.context() as plain:
        plain.setattr(Regime, "split", False)
        exact = solve(geometry, 1e-4, "lu").solutions[0]
    for method in METHODS:
        results = {size: solve(geometry, size, method) for size in (1e-4, 1e-10)}
        for size, result in results.items():
            assert result.converged and all("check its units" in one for one in result.summary["warnings"])
            assert distance(result.solutions[0].currents, exact.currents) < 2e-3
            assert distance(result.solutions[0].monostatic * (1e-4 / size) ** 2, exact.monostatic) < 1e-3
        assert solved(results[1e-10])["iterations"] <= solved(results[1e-4])["iterations"] + 1 < 35


@pytest.mark.parametrize("method", ["lu", "gmres"])
def test_a_tiny_part_beside_a_large_one_keeps_its_currents(method, tmp_path):
    """The sheet is edge on to V, which therefore reaches the ring unchanged."""
    ring = write_obj(tmp_path / "ring.obj", frame()) | {"scale": 1e-8, "rotate": {"x": 90}}
    sheet = {"shape": "plate", "size": [0.4, 0.3], "edge": 0.1, "translate": [0, 0, -0.1]}
    look = {"theta": 90, "phi": 0}
    alone, both = (solve(parts, 1, method, monostatic=look) for parts in (ring, [ring, sheet]))
    tiny = abs(both.vertices[both.triangles]).max(axis=(1, 2)) < 1e-6
    assert both.converged and tiny.sum() == len(alone.triangles)
    assert distance(both.solutions[0].currents[0, 0, tiny], alone.solutions[0].currents[0, 0]) < 5e-3


def test_iteration_finds_the_currents_round_a_pinhole(tmp_path):
    geometry = write_obj(tmp_path / "disc.obj", frame(1e-4, 15))
    exact, *others = (solve(geometry, 1e-4, method).solutions[0].currents for method in METHODS)
    assert max(abs(currents - exact).max() for currents in others) < 1e-3 * abs(exact).max()


@pytest.mark.parametrize("method", METHODS)
def test_gaps_drive_an_inductance_and_a_capacitance(method, tmp_path, monkeypatch):
    """A cut across a ring drives a loop, and a cut along it drives charge alone. Their admittances go as
    1 / k and k, and each is found to the tolerance although they lie 1e14 apart."""
    geometry, found, solve_all = write_obj(tmp_path / "ring.obj", frame()), [], frequency.solve_in_batches

    def drive(waves, system, goal):
        basis, k = system.basis, system.problem.wavenumber
        middle, inward = (
            basis.centers(),
            np.diff(basis.vertices[basis.triangles].mean(axis=1)[basis.sides // 3], axis=1)[:, 0],
        )
        across = (abs(middle[:, 1]) < 1e-9) & (middle[:, 0] > 0)
        along = np.isclose(np.linalg.norm(middle, axis=1), np.geomspace(0.2, 0.5, 4)[1] * np.cos(np.pi / 10))
        signs = np.column_stack(
            [across * np.sign(inward[:, 1]), along * np.sign((inward * middle).sum(axis=1))]
        )
        gaps = (signs * basis.lengths()[:, None]).astype(complex)
        plain = RWG(basis.vertices, basis.triangles, basis.sides, basis.on_closed_shell)
        exact = np.linalg.solve(matrix_entries(plain, system.problem.formulation, 1e-3), gaps)
        solution = system.solve(gaps)
        assert solution.converged and across.sum() == 3 and along.sum() == 10
        found.append((gaps * solution.x).sum(axis=0) * [k / 1e-3, 1e-3 / k] / (gaps * exact).sum(axis=0))
        if method != "lu":
            rhs = waves.excitation.excite(waves.sources)
            resumed = system.solve(rhs, system.solve(rhs).x)
            assert resumed.converged and resumed.iterations < 4
        solve_all(waves, system, goal)

    monkeypatch.setattr(frequency, "solve_in_batches", drive)
    solve(geometry, 1e-8, method)
    assert found[0] == pytest.approx(1, abs=1e-3)


def sweep_on_all_ranks(body):
    for geometry in (body, {"shape": "plate", "size": [1, 0.6]}):
        sweep = {"theta": 60, "phi": {"start": 0, "stop": 180, "count": 110}}
        case = wt.Case(frequency=30.0, geometry=geometry, monostatic=sweep, solver={"formulation": "efie"})
        exact = wt.solve(case, Comm(), progress=False).solutions[0]
        for method in METHODS:
            result = wt.solve(case.replace(solver={"method": method}), progress=False)
            assert result.converged and "low_frequency" in result.summary["frequencies"][0]
            for name in ("monostatic", "currents")[: 2 - bool(wt.rank())]:
                ours, theirs = getattr(result.solutions[0], name), getattr(exact, name)
                assert distance(ours, theirs) < 3e-3, (method, name)


@pytest.mark.long
def test_several_ranks_and_a_sweep(tmp_path):
    on_ranks(3, sweep_on_all_ranks, write_obj(tmp_path / "body.obj", tube()))


@pytest.mark.parametrize(
    ("method", "split"), [("auto", "loops"), ("lu", "loops"), ("gmres", "projectors"), ("mlfma", None)]
)
def test_the_forecast_splits_where_the_solve_does(method, split):
    """The speck's elements are tiny although the body is not, which the tree cannot make use of."""
    speck = {"shape": "plate", "size": [1e-5, 1e-5], "edge": 1e-5, "graded": False, "translate": [0, 0, 0.1]}
    sheet = {"shape": "plate", "size": [0.4, 0.4], "edge": 0.05, "graded": False}
    solver = {"method": method, "max_iterations": 3}
    case = wt.Case(frequency=3e8, geometry=[speck, sheet], monostatic=LOOK, solver=solver)
    forecast, (solved,) = wt.check(case), wt.solve(case, progress=False).summary["frequencies"]
    assert forecast.get("low_frequency") == solved.get("low_frequency") == split
    assert (forecast["method"], forecast["precision"]) == (solved["method"], solved["precision"])
    assert forecast["precision"] == "double" or not split


def test_what_cannot_be_right_is_refused_or_marked(tmp_path):
    ring = write_obj(tmp_path / "ring.obj", frame())
    with pytest.raises(wt.InputError, match="lost in rounding"):
        solve(ring, 1e-14)
    sheet = {"shape": "plate", "size": [0.4, 0.3], "edge": 0.1, "translate": [0, 0, -0.1]}
    pinched = write_obj(tmp_path / "pinched.obj", frame(5e-7, 16))
    strip = {"shape": "plate", "size": [1, 0.1], "edge": 0.05}
    marked = {
        "MFIE is unreliable": solve(SPHERE, 1e-4, "lu", {"formulation": "mfie"}),
        "to rounding": solve([ring | {"scale": 1e-8}, sheet], 1, "mlfma", {"max_iterations": 2}),
        "times smaller than the part": solve(pinched, 1e-4, "gmres", {"max_iterations": 2}),
        "leaves of": solve(strip, 0.05, "mlfma", {"max_iterations": 2}, mlfma={"digits": 1}),
    }
    for words, result in marked.items():
        assert any(words in warning for warning in result.summary["warnings"]), words


@pytest.mark.parametrize("basis", [{}, {"kind": "rwg"}])
@pytest.mark.parametrize("name", ["II.A.s1.f1", "I.A.s2.f1"])
def test_austin_at_ten_megahertz_by_default_settings(name, basis):
    files = [austin("reference", f"ref_rcs.{name}.{pair}.txt") for pair in "VH"]
    if name == "II.A.s1.f1":
        cut = {"theta": 80, "phi": {"start": 0, "stop": 90, "step": 5}}
        tables = {"geometry": {"shape": "plate", "size": [0.1778, 0.1016]}, "monostatic": cut}
    else:
        cut = {"incident": {"theta": 90, "phi": 0}, "theta": 90, "phi": {"start": 0, "stop": 360, "step": 5}}
        tables = {"geometry": {"shape": "sphere", "diameter": 0.6}, "bistatic": cut}
    result = wt.solve(wt.Case(frequency=1e7, basis=basis, **tables), progress=False)
    errors = [row["error_db"] for row in wt.compare(result, *files)]
    assert len(errors) == 2 and max(errors) < 0.2, errors
