"""The jobs that `wavetree slurm` writes."""

import os
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
import stand_in
from support import ROOT

import wavetree as wt
from wavetree.app.methods.cost import INTERPRETER_BYTES
from wavetree.core.resources import Nodes

NODE = ("--cores-per-node", 32, "--memory-per-node", 100)


def directives(script="out/job.sbatch"):
    return dict(re.findall(r"^#SBATCH --([a-z-]+)=(.*)", Path(script).read_text(), re.MULTILINE))


def test_a_job_is_sized_from_the_prediction(wavetree, standing_in, monkeypatch):
    monkeypatch.setenv("CUE_MEMORY", "3e11")
    wavetree("slurm", "case.toml", "-o", "out", *NODE)
    job = directives()
    assert (job["nodes"], job["ntasks"], job["time"]) == ("4", "128", "0-00:22:00")
    assert 3e11 / 4 < int(job["mem"][:-1]) * 2**20 <= 1e11
    wavetree("slurm", "case.toml", "-o", "out", *NODE, "--ranks", 8, "--time", "36h", "--array", 2)
    assert [directives()[key] for key in ("nodes", "ntasks", "time", "array")] == [
        "4",
        "8",
        "1-12:00:00",
        "1-2",
    ]
    assert "--ranks" in wavetree("slurm", "case.toml", "-o", "out", *NODE, "--ranks", 2, status=2).err


def test_users_words_stay_words_in_a_job_script(wavetree, standing_in):
    folder, case = "it's $(touch a) 100%", "`touch b` é.toml"
    Path("case.toml").rename(case)
    setting = "solver.method='lu' # ; touch c\n"
    wavetree("slurm", case, "-o", folder, *NODE, "--set", setting, "--launcher", r"printf '%s\0'")
    done = subprocess.run(
        ["bash", f"{folder}/job.sbatch"],
        env=os.environ | {"SLURM_NTASKS": "2"},
        capture_output=True,
        text=True,
    )
    assert done.stdout.split("\0")[-6:-1] == [
        os.path.abspath(case),
        f"--set={setting}",
        "-o",
        os.path.abspath(folder),
        "--resume",
    ]
    assert sorted(os.listdir()) == [case, folder]
    assert "100%%/slurm-%j.log" in directives(f"{folder}/job.sbatch")["output"]
    for bad in (["-o", "two\nlines"], ["-o", "out", "--partition", "a b"], ["-o", "out", "--array", 5]):
        wavetree("slurm", case, *NODE, *bad, status=2)


def test_without_sbatch_the_script_is_kept(wavetree, standing_in, monkeypatch):
    monkeypatch.setenv("PATH", "")
    assert "login node" in wavetree("slurm", "case.toml", "-o", "out", "--submit", status=1).err
    assert directives()["nodes"] == "1"


def shape():
    return tuple(int(directives()[key]) for key in ("nodes", "ntasks", "ntasks-per-node", "cpus-per-task"))


def passes_the_check_of_a_run(bytes_by_rank):
    """Under the variables that SLURM would give the written job."""
    job = directives()
    variables = {
        "SLURM_NTASKS": job["ntasks"],
        "SLURM_NTASKS_PER_NODE": job["ntasks-per-node"],
        "SLURM_MEM_PER_NODE": job["mem"].removesuffix("M"),
    }
    nodes = Nodes.from_slurm(variables, INTERPRETER_BYTES)
    return len(nodes.free_bytes) == int(job["nodes"]) and nodes.fits(
        np.array(bytes_by_rank) - INTERPRETER_BYTES
    )


@pytest.fixture
def uneven(standing_in, monkeypatch):
    """A forecast in which every rank has an overhead, and the first needs more. It notes its calls."""

    def predict(case, frequency, ranks, surface=None, threads=1):
        predict.calls.add((ranks, threads))
        needs = np.full(ranks, predict.shared / ranks + 1e9)
        needs[0] += 2e10
        return stand_in.predict(case, frequency, ranks, surface, threads) | {"memory_bytes_by_rank": needs}

    predict.calls = set()
    monkeypatch.setattr(stand_in.ENGINE, "predict", predict)
    return predict


@pytest.mark.parametrize(
    ("shared", "options", "expected"),
    [
        (1e10, (), (1, 32, 32, 1)),
        (4e10, (), (1, 4, 4, 8)),
        (4e11, (), (8, 32, 4, 8)),
        (4e11, ("--threads", 2), (10, 160, 16, 2)),
        (4e11, ("--threads", 5), (8, 48, 6, 5)),
        (4e11, ("--ranks", 100), (10, 100, 10, 3)),
        (4e11, ("--ranks", 100, "--threads", 1), (10, 100, 10, 1)),
        (1e10, ("--ranks", 33), (2, 33, 17, 1)),
    ],
)
def test_ranks_and_threads_fill_nodes_that_pass_the_check(wavetree, uneven, shared, options, expected):
    uneven.shared = shared
    wavetree("slurm", "case.toml", "-o", "out", *NODE, *options)
    assert shape() == expected and len(uneven.calls) <= 5
    assert directives()["threads-per-core"] == "1" and int(directives()["mem"][:-1]) << 20 <= 1e11
    assert passes_the_check_of_a_run(uneven(None, 1e8, expected[1])["memory_bytes_by_rank"])


@pytest.mark.long
@pytest.mark.parametrize(("name", "frequency"), [("sphere-266", 299792458), ("ship-full", 2.3e9)])
def test_the_jobs_of_the_largest_cases_pass_the_check(wavetree, name, frequency):
    path, setting = ROOT / "cases" / f"{name}.toml", f"frequency={frequency}"
    wavetree("slurm", path, "--set", setting, "-o", "out", "--cores-per-node", 64, "--memory-per-node", 256)
    _, ranks, _, threads = shape()
    needs = wt.check(wt.Case.load(path, [setting]), ranks, threads)["memory_bytes_by_rank"]
    assert passes_the_check_of_a_run(needs)


@pytest.mark.parametrize(
    ("options", "words"),
    [(("--threads", 33), "32 cores"), (("--memory-per-node", 0.1), "in GB"), (("--time", "1-"), "the time")],
)
def test_impossible_jobs_are_refused(wavetree, standing_in, options, words):
    assert words in wavetree("slurm", "case.toml", "-o", "out", *NODE, *options, status=2).err
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("time", "written", "warned"),
    [
        ("120", "0-00:02:00", True),
        ("120s", "0-00:02:00", False),
        ("120m", "0-02:00:00", False),
        ("120:00", "0-02:00:00", False),
        ("1-12", "1-12:00:00", False),
        ("1-12:30", "1-12:30:00", False),
    ],
)
def test_a_time_that_sbatch_would_read_otherwise_is_warned_of(wavetree, standing_in, time, written, warned):
    said = wavetree("slurm", "case.toml", "-o", "out", *NODE, "--time", time).err
    assert (directives()["time"], "write 120m" in said) == (written, warned)
