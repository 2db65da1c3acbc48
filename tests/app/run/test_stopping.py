"""Signals, time limits, kills and --resume."""

import json
import signal
import time
from pathlib import Path

import pytest

import wavetree as wt
from wavetree.app.stopping import Stopper, parse_duration, slurm_seconds_left
from wavetree.core.comm import Comm

RUN = ("run", "case.toml", "-o", "out", "--no-figures")
pytestmark = pytest.mark.usefixtures("standing_in")


@pytest.fixture
def whole(wavetree):
    wavetree("run", "case.toml", "-o", "whole", "--no-figures")
    return Path("whole/monostatic.csv").read_text()


@pytest.mark.parametrize(("number", "before", "after"), [(signal.SIGTERM, 2, 3), (signal.SIGUSR1, 2, 1)])
def test_a_signal_to_mpiexec_saves_and_other_ranks_go_on(started, whole, number, before, after):
    process = started.start(before, *RUN, hold=2e8)
    started.until_solving(process, 2e8)
    process.send_signal(number)
    said = started.end(process, 75)
    assert said.count(f"got {number.name}; 2 of 4 frequencies done") == 1 and "Traceback" not in said
    stopped = json.loads(Path("out/summary.json").read_text())
    assert not stopped["complete"] and wt.load("out").frequencies.tolist() == [1e8, 3e8]

    started.end(started.start(after, *RUN, "--resume"), 0)
    first, second, held, resumed, last = started.solves()
    assert (first, second, held, last) == (
        (1e8, before, 0),
        (3e8, before, 0),
        (2e8, before, 0),
        (1.5e8, after, 0),
    )
    assert resumed[:2] == (2e8, after) and resumed[2] > 0
    assert Path("out/monostatic.csv").read_text() == whole
    assert wt.load("out").run["seconds"] > stopped["seconds"]
    assert not Path("out/checkpoint").exists()


def test_after_a_kill_no_finished_frequency_is_solved_again(started, wavetree, whole):
    process = started.start(1, *RUN, hold=2e8)
    started.until_solving(process, 2e8)
    assert "in use" in wavetree(*RUN, "--resume", status=2).err
    process.kill()
    started.end(process, -signal.SIGKILL)
    assert wt.load("out").frequencies[0] == 1e8
    assert "--resume" in wavetree(*RUN, status=2).err
    started.end(started.start(2, *RUN, "--resume"), 0)
    assert [solve[0] for solve in started.solves()] == [1e8, 3e8, 2e8, 2e8, 1.5e8]
    assert Path("out/monostatic.csv").read_text() == whole


def test_a_near_time_limit_stops_the_run(wavetree, whole, monkeypatch):
    with monkeypatch.context() as held:
        held.setenv("CUE_HOLD", "2e8")
        assert "time limit is near" in wavetree(*RUN, "--time-limit", "0.5", status=75).err
        held.setenv("SLURM_JOB_END_TIME", str(int(time.time()) + 1))
        wavetree(*RUN, "--resume", status=75)
    wavetree(*RUN, "--resume")
    assert Path("out/monostatic.csv").read_text() == whole


def test_resuming_a_finished_run_solves_nothing_and_mends_its_files(wavetree, whole, monkeypatch):
    summary = Path("whole/summary.json").read_text()
    Path("whole/monostatic.csv").unlink()
    monkeypatch.setenv("CUE_FAIL", "0:bug")
    wavetree("run", "case.toml", "-o", "whole", "--no-figures", "--resume")
    assert (Path("whole/monostatic.csv").read_text(), Path("whole/summary.json").read_text()) == (
        whole,
        summary,
    )


@pytest.mark.parametrize("stopped", [False, True])
def test_a_changed_case_or_mesh_is_refused(wavetree, contents, stopped):
    mesh = "v 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\nf 1 2 3\nf 1 3 4\n"
    Path("a.obj").write_text(mesh)
    run = [*RUN, "--set", 'geometry={ file = "a.obj", units = "in" }']
    wavetree(*run, *["--time-limit", "0.0001"] * stopped, status=75 * stopped)
    before = contents("out")
    said = wavetree(*run, "--resume", "--set", "solver.tolerance=0.01", status=2).err
    assert "solver.tolerance was 0.001 and is now 0.01" in said
    Path("a.obj").write_text(mesh.replace("1 1 0", "1 2 0"))
    assert "mesh file" in wavetree(*run, "--resume", status=2).err
    assert contents("out") == before
    Path("moved.obj").write_text(mesh)
    wavetree(*run, "--resume", "--set", "geometry.file=moved.obj", "--set", "lu.block=32")


def test_a_damaged_checkpoint_is_named(wavetree):
    wavetree(*RUN, "--time-limit", "0.0001", status=75)
    (state,) = Path("out").rglob("*.npz")
    state.write_bytes(b"PK\x03\x04 cut")
    assert f"{state}: this checkpoint file is damaged" in wavetree(*RUN, "--resume", status=2).err
    wavetree(*RUN, "--force")
    assert not Path("out/checkpoint").exists()


def test_a_stop_comes_before_a_step_that_would_overrun_but_not_for_a_long_fill(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: clock[0])
    stopper = Stopper()
    stopper.limit(1000)
    clock[0] = 500
    while not stopper(Comm()):
        clock[0] += 100
    assert clock[0] == 800


@pytest.mark.parametrize(("writing", "stops_at"), [(0, 890), (200, 590), (700, 20), (950, 890)])
def test_a_stop_leaves_time_to_write_a_large_state_if_there_can_be_any(writing, stops_at, monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: clock[0])
    stopper = Stopper()
    stopper.reserve(lambda: pytest.fail("without a limit the folder's speed is of no interest"), Comm())
    stopper.limit(1000)
    stopper.reserve(lambda: writing, Comm())
    clock[0] = 20
    while not stopper(Comm()):
        clock[0] += 10
    assert clock[0] == stops_at


def test_times(tmp_path, monkeypatch):
    texts = ("90", "1.5m", "2 h", "1d", "01:30", "1:00:05", "2-01:00:00")
    assert [parse_duration(text) for text in texts] == [90, 90, 7200, 86400, 90, 3605, 176400]
    for bad in ("0", "-5", "nan", "soon", ""):
        with pytest.raises(wt.InputError):
            parse_duration(bad)
    squeue = tmp_path / "squeue"
    squeue.write_text("#!/bin/sh\necho 6 UNLIMITED; echo 7 1:02:03\n")
    squeue.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("SLURM_JOB_END_TIME", raising=False)
    for job, left in (("7", 3723), ("6", float("inf")), ("8", float("inf"))):
        monkeypatch.setenv("SLURM_JOB_ID", job)
        assert slurm_seconds_left() == left
