"""A run that a release stopped in the middle of a solve goes on from there."""

import os
import shutil
import signal
import tomllib

import numpy as np
import pytest
from pydantic import Field
from stored import RELEASE
from support import launch

import wavetree as wt
from wavetree.app.case.solver import Solver
from wavetree.app.cli.main import main
from wavetree.app.results import fingerprint
from wavetree.app.solve import driver
from wavetree.app.stopping import SIGNALS

# The key under which each stored run holds its unfinished solve.
UNFINISHED = {"sweep": "guess", "compressed": "mix", "antenna": "port_guess"}


def stopped_copy(name, folder):
    shutil.copytree(RELEASE / name, folder, dirs_exist_ok=True)
    return wt.load(folder / "stopped")


def resume(folder, ranks=1):
    command = ("-m", "wavetree", "run", "case.toml", "-o", "stopped", "--resume", "--no-figures")
    done = launch(ranks, *command, cwd=folder)
    assert done.returncode == 0, done.stderr
    return wt.load(folder / "stopped"), done.stderr


def assert_is_the_whole_run(result, folder):
    assert result.complete and result.converged
    for name in result.tables:
        assert (
            max(
                row["error_db"]
                for row in wt.compare(
                    result,
                    folder / f"{name}.csv",
                )
            )
            < 0.02
        )
    if result.ports:
        table = np.loadtxt(folder / "ports.csv", delimiter=",", skiprows=1, usecols=(2, 3))
        assert np.allclose(result.ports.impedance.ravel(), table @ [1, 1j], rtol=1e-4)


def assert_kept(old, new):
    assert new.summary == old.summary
    for name in ("monostatic", "bistatic", "currents", "residuals", "history"):
        assert np.array_equal(getattr(new, name), getattr(old, name)), name
    for name, array in old.antenna.arrays.items() if old.antenna else ():
        assert np.array_equal(new.antenna.arrays[name], array), name


@pytest.mark.parametrize(("name", "ranks"), [("sweep", 2), ("compressed", 1), ("antenna", 1)])
def test_a_stored_checkpoint_is_resumed(name, ranks, tmp_path):
    before = stopped_copy(name, tmp_path)
    with np.load(tmp_path / "stopped/checkpoint/run-1/state-00001.npz") as state:
        assert UNFINISHED[name] in state
        history = state["history"]
    after, _ = resume(tmp_path, ranks)
    assert_is_the_whole_run(after, tmp_path)
    assert_kept(before.solutions[0], after.solutions[0])
    # It went on from the saved solution, which is better than a first step from nothing.
    resumed = after.solutions[1].history
    assert np.array_equal(resumed[: len(history)], history) and resumed[len(history)] <= history[-1]


def resume_here(folder, capsys, *options):
    """In this process, so that a test can stand for a later release."""
    handlers = {number: signal.getsignal(number) for number in SIGNALS}
    status = main(
        ["run", f"{folder}/case.toml", "-o", f"{folder}/stopped", "--resume", "--no-figures", *options]
    )
    for number, handler in handlers.items():
        signal.signal(number, handler)
    said = capsys.readouterr().err
    assert status == 0, said
    return wt.load(folder / "stopped"), said


@pytest.fixture
def remeshing(monkeypatch):
    """A release that meshes every case more finely."""
    build = driver.geometry.build_surface
    monkeypatch.setattr(driver.geometry, "build_surface", lambda case, frequency: build(case, frequency, 0.7))


@pytest.mark.parametrize("lost", [None, "checkpoint", "results.h5"])
def test_finished_frequencies_outlive_a_better_mesh(lost, remeshing, tmp_path, capsys):
    before = stopped_copy("sweep", tmp_path)
    before.save_currents(tmp_path / "before.vtu")
    if lost:
        (shutil.rmtree if lost == "checkpoint" else os.remove)(tmp_path / "stopped" / lost)
    after, said = resume_here(tmp_path, capsys)
    first, *later = after.solutions
    assert after.complete and after.converged and len(after.triangles) > len(before.triangles)
    assert "another mesh" in after.summary["warnings"][0] and ("starts again" in said) == (
        lost != "checkpoint"
    )
    fresh = wt.solve(after.case, progress=False)
    for index, solution in enumerate(later, 1):
        assert np.allclose(solution.currents, fresh.solutions[index].currents) and solution.mesh is None
        assert np.array_equal(after.mesh_of(index).triangles, after.triangles)
    if lost == "results.h5":
        assert first.currents is None and "currents cannot be shown" in said
        assert np.array_equal(first.bistatic, before.solutions[0].bistatic)
    else:
        assert_kept(before.solutions[0], first)
        after.save_currents(tmp_path / "after.vtu", first.frequency)
        assert (tmp_path / "after.vtu").read_bytes() == (tmp_path / "before.vtu").read_bytes()


def test_a_finished_run_keeps_its_mesh_and_parts_merge_across_meshes(tmp_path, capsys, request):
    shutil.copy(RELEASE / "sweep/case.toml", tmp_path)
    first, _ = resume_here(tmp_path, capsys, "--part", "1/2")
    request.getfixturevalue("remeshing")
    again, _ = resume_here(tmp_path, capsys, "--part", "1/2")
    assert np.array_equal(again.triangles, first.triangles) and again.summary == first.summary
    (tmp_path / "stopped").rename(tmp_path / "first")
    second, _ = resume_here(tmp_path, capsys, "--part", "2/2")
    assert main(["merge", "-o", f"{tmp_path}/all", f"{tmp_path}/first", f"{tmp_path}/stopped"]) == 0
    assert "another mesh" in capsys.readouterr().err
    merged = wt.load(tmp_path / "all")
    for index, (part, place) in enumerate([(first, 0), (second, 0), (first, 1)]):
        assert_kept(part.solutions[place], merged.solutions[index])
        assert np.array_equal(merged.mesh_of(index).vertices, part.vertices)


@pytest.mark.parametrize(("name", "key"), [("sweep", "coefficients"), ("antenna", "port_guess")])
def test_a_state_with_other_unknowns_starts_again(name, key, tmp_path, capsys):
    before, path = stopped_copy(name, tmp_path), tmp_path / "stopped/checkpoint/run-1/state-00001.npz"
    state = dict(np.load(path))
    state[key] = np.ones((7, 7), complex)
    np.savez(path, **state)
    after, said = resume_here(tmp_path, capsys)
    assert "starts again" in said
    assert_is_the_whole_run(after, tmp_path)
    assert_kept(before.solutions[0], after.solutions[0])


def test_new_keys_and_new_defaults_are_no_change_of_case():
    class LaterSolver(Solver):
        precision: str = "mixed"
        restarts: list[int] = Field(default_factory=lambda: [30])

    class LaterCase(wt.Case):
        solver: LaterSolver = LaterSolver()
        accuracy: float = 0.1

    def changed(old, **changes):
        tables = tomllib.loads((RELEASE / "sweep/case.toml").read_text())
        tables["solver"] |= changes
        with pytest.MonkeyPatch.context() as later:
            later.setattr(fingerprint, "Case", LaterCase)
            return fingerprint.differences(old, fingerprint.identify(LaterCase(**tables)))

    stored = wt.load(RELEASE / "sweep/stopped")
    for old in (stored.identity, fingerprint.identify(stored.case)):
        assert changed(old) == changed(old, precision="auto") == ""
        assert changed(old, precision="double") == "solver.precision was 'auto' and is now 'double'"
        assert "solver.restarts" in changed(old, restarts=[5])
