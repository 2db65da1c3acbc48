"""`wavetree run` and its folder: what is written, what is kept, and what is refused."""

import csv
import json
import os
import resource
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import stand_in
from support import ROOT, launch

import wavetree as wt
from wavetree.app.io.atomic import claim
from wavetree.app.run import resume as run_folder
from wavetree.app.solve.sweep import choose_groups, deal
from wavetree.core.resources import Nodes

RUN = ("run", "case.toml", "-o", "out", "--no-figures")
BISTATIC = "bistatic={ incident = { theta = 90, phi = 0 }, theta = 90, phi = [0, 180] }"
pytestmark = pytest.mark.usefixtures("standing_in")


def test_results_are_never_overwritten_without_force(wavetree, contents):
    wavetree(*RUN)
    before = contents("out")
    assert "--force" in wavetree(*RUN, status=2).err
    wavetree(*RUN, "--force", "--resume", status=2)
    assert contents("out") == before


def test_force_loses_nothing_to_bad_input(wavetree, contents, monkeypatch):
    wavetree(*RUN)
    before = contents("out")
    wavetree(*RUN, "--force", "--set", "frequency=-1", status=2)
    wavetree(*RUN, "--force", "--set", "geometry.edge=lambda/1", "--set", "frequency=1e9", status=2)
    monkeypatch.setenv("CUE_FAIL", "0:input")
    wavetree(*RUN, "--force", status=2)
    assert contents("out") == before
    assert not Path("out/checkpoint").exists()
    wavetree("run", "case.toml", "-o", "new/folder", status=2)
    assert not Path("new").exists()


def test_force_removes_the_old_run_and_nothing_else(wavetree, contents):
    wavetree(*RUN, "--set", BISTATIC)
    Path("out/checkpoint").mkdir()
    for name in ("bistatic.png", "notes.txt", "my figure.png", "checkpoint/mine.npz"):
        Path("out", name).write_text("kept?")
    wavetree(*RUN, "--force")
    left = {str(path.relative_to("out")) for path in contents("out")}
    own = {"results.h5", "summary.json", "monostatic.csv", "currents.vtu"}
    assert left == own | {"notes.txt", "my figure.png", "checkpoint/mine.npz"}


def test_a_folder_that_cannot_be_written_is_found_before_the_solve(wavetree, monkeypatch):
    monkeypatch.setenv("CUE_LOG", "solves.txt")
    for folder in ("case.toml", "case.toml/out"):
        assert folder in wavetree("run", "case.toml", "-o", folder, status=2).err
    with claim(Path("out")):
        assert "in use by another run" in wavetree(*RUN, "--force", status=2).err
    assert not Path("solves.txt").exists()


def test_a_file_system_without_locks_does_not_stop_a_run(wavetree, monkeypatch):
    def refuse(*_):
        raise OSError(38, "Function not implemented")

    monkeypatch.setattr("fcntl.flock", refuse)
    wavetree(*RUN)
    assert wt.load("out").complete


def test_a_solve_that_does_not_converge_exits_3_and_is_marked_everywhere(wavetree, monkeypatch):
    monkeypatch.setenv("CUE_POOR", "3e8")
    said = wavetree(*RUN, "--set", BISTATIC, "--set", "near_field.points=[0, 0, 1]", status=3).err
    assert "not converged at 300 MHz" in said
    summary = json.loads(Path("out/summary.json").read_text())
    assert [entry["converged"] for entry in summary["frequencies"]] == [True, False, True, True]
    assert not summary["converged"] and not wt.load("out").converged
    for name in ("monostatic", "bistatic", "near_field"):
        rows = list(csv.DictReader(Path(f"out/{name}.csv").read_text().splitlines()))
        assert {row["frequency_hz"] for row in rows if row["converged"] == "0"} == {"300000000"}
    assert b'"converged" NumberOfTuples="1" format="ascii">0<' in Path("out/currents.vtu").read_bytes()
    assert "NOT CONVERGED" in wavetree("compare", "out", "out/monostatic.csv").out
    wavetree(*RUN, "--set", BISTATIC, "--set", "near_field.points=[0, 0, 1]", "--resume", status=3)


def test_an_answer_that_is_not_finite_is_marked(wavetree, monkeypatch):
    monkeypatch.setattr("stand_in.STRENGTHS", np.array([np.nan, 0.5]))
    wavetree("run", "case.toml", "-o", "out", "--set", "frequency=1e8", status=3)


def test_a_long_sweep_is_not_rewritten_at_every_frequency(wavetree, monkeypatch):
    sizes, publish = [], run_folder.publish
    monkeypatch.setattr(
        run_folder,
        "publish",
        lambda result, *more: (sizes.append(len(result.solutions)), publish(result, *more)),
    )
    wavetree(*RUN, "--set", "frequency={ start = 1e8, stop = 2e8, count = 100 }")
    assert sizes[0] == 1 and sizes[-1] == 100
    assert sum(sizes) < 100 * 101 / 2 / 5


def test_a_full_disk_leaves_the_old_results_whole_and_the_work_resumable(wavetree, contents):
    wavetree(*RUN)
    before = contents("out")
    changed = [*RUN, "--set", "frequency=1e8"]
    wavetree("run", "case.toml", "-o", "probe", "--no-figures", "--set", "frequency=1e8")
    room = Path("probe/results.h5").stat().st_size - 3000  # every other file is smaller than this
    done = subprocess.run(
        [sys.executable, ROOT / "tests/stand_in.py", *changed, "--force"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
        env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1 and "cannot write out/results.h5" in done.stderr, done.stderr
    assert "Traceback" not in done.stderr
    assert {path: data for path, data in contents("out").items() if "checkpoint" not in path.parts} == before
    assert "1 of 1 frequency done" in wavetree(*changed, "--resume").err
    assert wt.load("out").frequencies.tolist() == [1e8]


def test_groups_are_chosen_when_faster_and_within_memory(here, monkeypatch):
    case = wt.Case.load("case.toml")

    def groups(frequencies=4, ranks=4, memory=1e9, case=case):
        nodes = Nodes.alike(ranks, ranks, memory)
        return choose_groups(stand_in.ENGINE, case, None, case.frequencies[:frequencies], nodes)

    assert groups() == 1
    monkeypatch.setenv("CUE_SERIAL", "0.3")
    assert (groups(), groups(memory=3e8), groups(memory=2e8)) == (4, 2, 1)
    assert (groups(frequencies=1), groups(frequencies=3), groups(ranks=3, frequencies=3)) == (1, 2, 3)
    assert groups(case=case.replace(lu={"grid": [2, 2]})) == 1
    # Together these nodes would hold four groups, but a group on the smaller one has only its share of that.
    unlike = Nodes(np.array([0, 0, 1, 1]), np.array([1e9, 2e8]))
    assert choose_groups(stand_in.ENGINE, case, None, case.frequencies, unlike) == 2
    assert deal(list(range(7)), 3) == [[0, 1, 6], [2, 5], [3, 4]]


def test_groups_of_ranks_give_the_result_of_one_rank(wavetree, started):
    wavetree("run", "case.toml", "-o", "alone", "--no-figures")
    said = started.end(
        started.start(
            4, *RUN, serial=0.3, memory=wt.check(wt.Case.load("case.toml"))["available_memory_bytes"] / 3.5
        ),
        0,
    )
    assert said.count("2 groups of 2 ranks") == 1
    assert sorted(started.solves()) == [(f, 2, 0) for f in (1e8, 1.5e8, 2e8, 3e8)]
    assert Path("out/monostatic.csv").read_text() == Path("alone/monostatic.csv").read_text()
    for ours, theirs in zip(wt.load("out").solutions, wt.load("alone").solutions, strict=True):
        assert np.array_equal(ours.currents, theirs.currents)
    assert wt.load("out").run["ranks"] == 4


def test_parts_merge_into_the_whole(wavetree, contents):
    wavetree(*RUN)
    part = ("run", "case.toml", "--no-figures", "-o")
    for number in (1, 2):
        wavetree(*part, f"all/part-{number}", "--part", f"{number}/3")
    parts = [f"all/part-{number}" for number in (1, 2, 3)]
    assert "no part has 200 MHz" in wavetree("merge", "-o", "all", *parts[:2], status=2).err
    assert "not merged yet" in wavetree("merge", "-o", "all", *parts, "--if-ready").err
    wavetree(*part, "other", "--part", "3/3", "--set", "geometry.scale=2")
    assert "geometry.scale" in wavetree("merge", "-o", "all", *parts[:2], "other", status=2).err
    wavetree(*part, parts[2], "--part", "3/3")
    assert "--part" in wavetree(*part, parts[2], "--part", "1/3", "--resume", status=2).err
    wavetree("merge", "-o", "all", *parts)
    for name in ("monostatic.csv", "currents.vtu"):
        assert Path("all", name).read_bytes() == Path("out", name).read_bytes()
    before = contents("all")
    wavetree("merge", "-o", "all", *parts, "--if-ready")
    wavetree("merge", "-o", "all", *parts, status=2)
    assert contents("all") == before


@pytest.mark.parametrize("setting", ["solver.metod=lu", 'geometry={ file = "absent.stl", units = "m" }'])
def test_bad_input_loads_no_slow_library(here, setting):
    done = launch(1, Path(__file__).with_name("loaded_libraries.py"), *RUN, "--set", setting)
    assert done.stdout.split() == ["2"]
    assert len(done.stderr.splitlines()) == 1
