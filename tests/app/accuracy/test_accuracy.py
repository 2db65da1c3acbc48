"""Solves to an accuracy, against series, statics and far finer solves."""

import json
from functools import cache
from pathlib import Path

import meshio
import pytest
from small_bodies import write_obj
from support import distance, on_ranks

import wavetree as wt
from wavetree import mesh
from wavetree.app import stopping
from wavetree.app.accuracy import corrector, scattering
from wavetree.app.methods import selection
from wavetree.app.solve import adaptive
from wavetree.core.comm import Comm
from wavetree.core.constants import SPEED_OF_LIGHT

CUT = {"theta": 70, "phi": {"start": 0, "stop": 180, "step": 6}}
LIT = {"bistatic": {"incident": {"theta": 70, "phi": 10}} | CUT}
SHEET = {"shape": "plate", "size": [1.1, 0.7], "graded": False}
DIPOLE = {"wire": {"points": [[-0.23, 0, 0.2], [0.23, 0, 0.2]], "radius": 2e-3}, "port": {"at": [0, 0, 0.2]}}
CASE = """
frequency = "299.792458 MHz"
accuracy = "0.1 dB"
[geometry]
shape = "plate"
size = [1.1, 0.7]
graded = false
[monostatic]
theta = 70
phi = { start = 0, stop = 180, step = 6 }
"""
RUN = ("run", "case.toml", "-o", "out")


def solve(comm=None, **tables):
    return wt.solve(wt.Case(frequency=SPEED_OF_LIGHT, **tables), comm, progress=False)


def entry(result):
    return result.summary["frequencies"][0]


def error_db(result, reference):
    return max(row["error_db"] for row in wt.compare(result, reference))


@cache
def fine_sheet():
    """Graded by the shape's own rule, and far above the orders that any test here reaches."""
    return solve(Comm(), geometry=SHEET | {"graded": True}, basis={"extra": 6}, monostatic=CUT, **LIT)


@pytest.fixture
def smoothing(monkeypatch):
    """Problems as small as these would be solved outright."""
    monkeypatch.setattr(corrector.DenseLU, "preferred", lambda *_: None)
    monkeypatch.setattr(corrector, "_rank", lambda _, option: option.method.direct)


@pytest.mark.parametrize("way", ["outright", "smoothing"])
@pytest.mark.parametrize("material", ["pec", "glass"])
def test_the_estimate_is_the_error_against_the_series(material, way, request):
    if way == "smoothing":
        request.getfixturevalue(way)
    ball = {
        "shape": "sphere",
        "diameter": 1.3 if material == "pec" else 0.8,
        "material": material,
        "edge": 0.5,
    }
    tables = {"materials": {"glass": {"eps_r": 2}}, "basis": {"order": 3}, "mlfma": {"digits": 5}} | LIT
    result = solve(accuracy=5, geometry=ball, **tables)
    assert len(entry(result)["accuracy"]["passes"]) == 1
    assert 0.7 < entry(result)["estimated_error_db"] / error_db(result, "mie") < 1.4


@pytest.mark.parametrize("method", ["lu", "aca", "gmres", "mlfma"])
def test_a_sheet_is_graded_until_it_meets_the_accuracy(method, smoothing):
    result = solve(accuracy=0.1, geometry=SHEET, monostatic=CUT, solver={"method": method})
    first, *_, last = entry(result)["accuracy"]["passes"]
    true = error_db(result, fine_sheet())
    assert result.converged and first["estimated_error_db"] > 0.3 and last["estimated_error_db"] <= 0.1
    assert true < 0.15 and 0.5 < last["estimated_error_db"] / true < 2
    gaps = abs(result.monostatic.amplitude - fine_sheet().monostatic.amplitude)
    assert 0.5 < result.monostatic.error.sum() / gaps.sum() < 2


def test_an_imported_mesh_begins_at_the_order_of_rwg_and_is_graded(tmp_path):
    geometry = write_obj(tmp_path / "sheet.obj", mesh.plate((1.1, 0.7), 0.12))
    plain, result = (solve(geometry=geometry, monostatic=CUT, **more) for more in ({}, {"accuracy": 0.2}))
    assert entry(result)["accuracy"]["passes"][0]["unknowns"] == entry(plain)["unknowns"]
    assert error_db(result, fine_sheet()) < 0.3 < 0.5 * error_db(plain, fine_sheet())
    assert len(result.mesh_of(0).triangles) > len(result.triangles)


def test_a_sheet_of_one_patch_is_graded_too():
    small = SHEET | {"size": [0.2, 0.1]}
    fine = solve(geometry=small | {"graded": True}, basis={"extra": 6}, monostatic=CUT)
    result = solve(accuracy=0.1, geometry=small, monostatic=CUT)
    assert result.converged and error_db(result, fine) < 0.15


def test_a_sample_of_directions_stands_for_a_sweep_that_is_too_wide(monkeypatch):
    whole = entry(solve(accuracy=5, geometry=SHEET, monostatic=CUT, **LIT))["accuracy"]["errors_db"]
    monkeypatch.setattr(scattering, "MOST_COLUMNS", 4)
    monkeypatch.setattr(scattering, "SAMPLED_DIRECTIONS", 12)
    result = solve(accuracy=5, geometry=SHEET, monostatic=CUT, **LIT)
    assert entry(result)["accuracy"]["errors_db"] == pytest.approx(whole, rel=0.35)
    assert result.monostatic.error.shape == result.monostatic.amplitude.shape


def test_the_last_answer_is_the_next_solve_s_first_iterate():
    result = solve(accuracy=0.1, geometry=SHEET, solver={"method": "gmres", "preconditioner": "none"}, **LIT)
    assert len(entry(result)["accuracy"]["passes"]) > 1 and result.solutions[0].history[0] < 0.3


def test_impedance_and_gain_meet_it():
    tables = {"pattern": {"theta": {"start": 0, "stop": 180, "step": 10}, "phi": 30}} | DIPOLE
    fine = solve(geometry=SHEET | {"graded": True}, basis={"extra": 6}, **tables)
    result = solve(accuracy=0.02, geometry=SHEET, **tables)
    assert result.converged and len(entry(result)["accuracy"]["passes"]) > 1
    assert abs(result.pattern.gain_dbi - fine.pattern.gain_dbi).mean() < 0.03
    assert distance(result.ports.impedance, fine.ports.impedance) < 0.03 / 8.686


def test_a_gap_across_a_strip_is_left_as_it_is():
    strip = {"shape": "plate", "size": [0.46, 0.02], "graded": False}
    result = solve(accuracy=0.1, geometry=strip, port={"line": [[0, -0.01, 0], [0, 0.01, 0]]})
    assert result.converged and 60 < result.ports.impedance.item().real < 90


def test_a_near_field_beside_an_edge_meets_it():
    tables = {"near_field": {"points": [[0.56, 0.1, 0.02]]}} | LIT
    fine = solve(geometry=SHEET | {"graded": True}, basis={"extra": 4}, **tables).near_field.total
    result = solve(accuracy=0.1, geometry=SHEET, **tables)
    assert "near_field" in entry(result)["accuracy"]["errors_db"]
    assert distance(result.near_field.total[..., :3], fine[..., :3]) < 0.15 / 8.686


def on_all_ranks(method):
    corrector.DenseLU.preferred = lambda *_: None
    corrector._rank = lambda _, option: option.method.direct != (method == "lu")
    result = solve(accuracy=0.1, geometry=SHEET, monostatic=CUT, solver={"method": method}, **LIT, **DIPOLE)
    return entry(result)["estimated_error_db"], result.monostatic.amplitude


@pytest.mark.parametrize("method", ["lu", "mlfma"])
def test_three_ranks_give_what_one_does(method):
    (one, alone), (three, shared) = (on_ranks(ranks, on_all_ranks, method)[0] for ranks in (1, 3))
    assert three <= 0.1 and three == pytest.approx(one, rel=0.3) and distance(shared, alone) < 5e-3


def test_the_log_says_that_the_faces_of_a_file_are_taken_as_they_are(wavetree):
    Path("square.obj").write_text("v 0 0 0\nv .1 0 0\nv .1 .1 0\nv 0 .1 0\nf 1 2 3\nf 1 3 4\n")
    rough = CASE.replace("0.1 dB", "10 dB")
    shape = rough[rough.index("shape") : rough.index("[monostatic]")]
    for geometry, said in ((shape, False), ('file = "square.obj"\nunits = "m"\n', True)):
        Path("case.toml").write_text(rough.replace(shape, geometry))
        assert (adaptive.AS_GIVEN in wavetree(*RUN, "--no-figures", "--force").err) == said


def test_the_estimate_is_in_the_log_the_summary_and_the_currents(wavetree):
    Path("case.toml").write_text(CASE)
    said = wavetree(*RUN).err
    (solved,) = json.loads(Path("out/summary.json").read_text())["frequencies"]
    assert f"estimated error {solved['estimated_error_db']:.2g} dB" in said.splitlines()[-1]
    cells = meshio.read("out/currents.vtu")
    (shares,), centres = cells.cell_data["error_db"], cells.points[cells.cells[0].data].mean(axis=1)
    assert shares.sum() == pytest.approx(solved["estimated_error_db"], rel=1e-3)
    assert shares[(abs(centres[:, :2]) > [0.45, 0.25]).any(axis=1)].sum() > 0.5 * shares.sum()
    assert Path("out/monostatic.png").exists() and wt.load("out").monostatic.error.max() > 0


def stop_at(monkeypatch, call, cause):
    asked, calls = stopping.Stopper.__call__, iter(range(10**6))

    def stop(self, comm):
        self.cause = self.cause or cause * (next(calls) >= call)
        return asked(self, comm)

    monkeypatch.setattr(stopping.Stopper, "__call__", stop)


@pytest.mark.parametrize("call", [5, 11, 16, 22])
def test_a_stop_at_any_point_resumes_to_the_accuracy(call, wavetree, monkeypatch):
    Path("case.toml").write_text(CASE + '[solver]\nmethod = "gmres"\npreconditioner = "block"\n')
    with monkeypatch.context() as stopped:
        stop_at(stopped, call, 15)
        wavetree(*RUN, "--no-figures", status=75)
    wavetree(*RUN, "--no-figures", "--resume")
    assert entry(wt.load("out"))["estimated_error_db"] <= 0.1 and error_db("out", fine_sheet()) < 0.15


def test_the_time_limit_ends_with_the_best_answer_which_a_resumed_run_improves(wavetree, monkeypatch):
    Path("case.toml").write_text(CASE)
    with monkeypatch.context() as late:
        late.setattr(stopping.Stopper, "leaves", lambda *_: False)
        assert "time limit" in wavetree(*RUN, "--no-figures", status=3).err
    first = entry(wt.load("out"))
    assert first["accuracy"]["limit"] == "time" and first["estimated_error_db"] > 0.3
    assert "resuming: 1 pass done" in wavetree(*RUN, "--no-figures", "--resume").err
    last = entry(wt.load("out"))
    assert last["converged"] and last["accuracy"]["passes"][0] == first["accuracy"]["passes"][0]


@pytest.mark.parametrize(("most", "estimated"), [(60, False), (170, True)])
def test_the_memory_ends_it_with_the_best_answer(most, estimated, wavetree, monkeypatch):
    Path("case.toml").write_text(CASE)
    monkeypatch.setattr(selection, "fits_in", lambda decision, *_: decision.problem.unknowns <= most + 50)
    said, solved = wavetree(*RUN, "--no-figures", status=3).err, entry(wt.load("out"))
    assert solved["accuracy"]["limit"] == "memory" and "of memory" in said and not solved["converged"]
    assert (solved["estimated_error_db"] is not None) == estimated and Path("out/monostatic.csv").exists()


def test_a_refinement_that_gains_nothing_ends_it(monkeypatch):
    monkeypatch.setattr(adaptive, "STALLED", 0.0)
    monkeypatch.setattr(adaptive, "FURTHEST", 0.8)
    result = solve(accuracy=0.001, geometry=SHEET, monostatic=CUT)
    assert not result.converged and entry(result)["accuracy"]["limit"] == "model"
    assert "no longer lowers" in result.summary["warnings"][0] and entry(result)["estimated_error_db"] > 0.001


@pytest.mark.parametrize("value", [0, -1, "0.1 m", True, 50, [0.1]])
def test_a_bad_accuracy_is_refused(value):
    with pytest.raises(wt.InputError, match="accuracy: "):
        wt.Case(frequency=1e9, accuracy=value, geometry=SHEET, monostatic=CUT)
