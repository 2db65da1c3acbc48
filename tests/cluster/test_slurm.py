"""The job scripts on a real one-node SLURM."""

import re
import subprocess
import time
from pathlib import Path

import pytest
from support import ROOT, calling

import wavetree as wt
from wavetree.app.stopping import slurm_seconds_left

pytestmark = pytest.mark.usefixtures("slurm")
# With one frequency the ranks cannot split into groups, and must talk to each other.
TOGETHER = ("--set", "frequency=300 MHz")


def call(*command):
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return done.stdout


def sbatch(script, *arguments, options=()):
    return call("sbatch", "--parsable", *options, ROOT / "slurm" / script, "case.toml", *arguments).strip()


def logs():
    return "".join(path.read_text() for path in Path().rglob("slurm-*"))


def statuses(job):
    """The exit status of each task of a job, once all have ended."""
    deadline = time.monotonic() + 200
    while call("squeue", "--noheader", "--jobs", job):
        assert time.monotonic() < deadline, logs()
        time.sleep(0.2)
    return [int(status) for status in re.findall(r"\bExitCode=(\d+):0", call("scontrol", "show", "job", job))]


@pytest.mark.parametrize("method", ["mlfma", "lu"])
def test_a_script_gives_what_mpiexec_gives(agrees, method):
    assert statuses(sbatch(f"{method}.sbatch", "my out", "--no-figures", *TOGETHER)) == [0], logs()
    summary = agrees("my out")
    assert (summary["ranks"], summary["frequencies"][0]["method"]) == (2, method)


def test_the_last_task_of_an_array_merges_the_parts(agrees):
    job = sbatch("array.sbatch", "out", "--no-figures", options=["--array=0-1"])
    assert statuses(job) == [0, 0], logs()
    assert len(agrees("out")["parts"]) == 2


@pytest.mark.parametrize(
    ("options", "ranks", "tasks"), [(TOGETHER, 2, 1), (("--array", "2", "--ranks", "1"), 1, 2)]
)
def test_a_written_job_is_submitted_and_runs(agrees, options, ranks, tasks):
    job = call("wavetree", "slurm", "case.toml", "-o", "it's 100%", "--submit", *options).split()[-1]
    assert statuses(job) == [0] * tasks, logs()
    assert agrees("it's 100%")["ranks"] == ranks
    assert len(list(Path("it's 100%").glob("slurm-*.log"))) == tasks


def test_scancel_saves_a_checkpoint_and_the_same_script_goes_on(held, monkeypatch):
    job = sbatch("mlfma.sbatch", "out", "--no-figures")
    held()
    call("scancel", job)
    assert statuses(job) == [75], logs()
    assert logs().count("got SIGTERM; 1 of 2 frequencies done") == 1
    monkeypatch.delenv("CUE_HOLD")
    assert statuses(sbatch("mlfma.sbatch", "out", "--no-figures", options=["--ntasks=1"])) == [0], logs()
    frequency, ranks, step = Path("solves.txt").read_text().splitlines()[2].split()
    assert (float(frequency), ranks) == (3e8, "1") and int(step) > 0
    assert wt.load("out").complete


def print_the_time_left():
    print(slurm_seconds_left())


def test_the_time_limit_is_read_from_slurm():
    assert 500 < float(call("srun", "--time=10", "python", *calling(print_the_time_left))) <= 600


def test_srun_without_pmi_is_refused():
    command = ["srun", "--mpi=none", "-n", "2", "wavetree", "run", "case.toml", "-o", "out"]
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=120)
    assert done.returncode == 2 and done.stderr.count("--mpi=pmi2") == 1
    assert not Path("out").exists()
