"""Debian's Open MPI beside the mpich wheel: each launcher finds its own library, or is refused."""

import json
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from support import require

RUN = ["wavetree", "run", "case.toml", "-o", "out", "--no-figures"]
OPEN_MPI = ["mpiexec.openmpi", "-n", "2"]


@pytest.fixture(autouse=True)
def both(here):
    require(shutil.which(OPEN_MPI[0]), "Debian's openmpi-bin is not installed")
    require(Path(sys.prefix, "lib/libmpi.so.12").exists(), "the mpich wheel is not installed")


def call(*command):
    return subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=200)


@pytest.mark.parametrize("method", ["mlfma", "lu"])
def test_open_mpi_gives_what_mpich_gives(agrees, method):
    done = call(*OPEN_MPI, *RUN, "--set", f"solver.method={method}", "--set", "frequency=300 MHz")
    assert done.returncode == 0, done.stderr
    assert agrees("out")["ranks"] == 2


@pytest.mark.parametrize(
    ("launcher", "library"),
    [(OPEN_MPI, f"{sys.prefix}/lib/libmpi.so.12"), (["mpiexec", "-n", "2"], "libmpi.so.40")],
)
def test_a_launcher_with_the_other_library_is_refused(launcher, library, monkeypatch):
    monkeypatch.setenv("MPI4PY_LIBMPI", library)
    done = call(*launcher, *RUN)
    assert done.returncode == 2 and done.stderr.count("cannot join them") == 1
    assert "Traceback" not in done.stderr and not Path("out").exists()
    done = call(*launcher, "wavetree", "doctor", "--json")
    assert done.returncode == 1 and "MPI4PY_LIBMPI" in json.loads(done.stdout)["problems"][0]


@pytest.mark.parametrize("ranks", ["1", "0,1"])
def test_an_error_ends_all_ranks_with_one_message(held, monkeypatch, ranks):
    monkeypatch.setenv("CUE_FAIL", f"{ranks}:input")
    done = call(*OPEN_MPI, *RUN)
    assert done.returncode == 2 and done.stderr.count("the cue to fail") == 1
    assert "Traceback" not in done.stderr


@pytest.mark.long
def test_sigusr1_to_mpiexec_saves_and_mpich_goes_on(held, monkeypatch):
    with subprocess.Popen([*OPEN_MPI, *RUN], stdin=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            held()
            process.send_signal(signal.SIGUSR1)
            assert process.wait(timeout=60) == 75
        finally:
            process.terminate()
    monkeypatch.delenv("CUE_HOLD")
    assert "1 of 2 frequencies done" in call("mpiexec", "-n", "3", *RUN, "--resume").stderr
    assert json.loads(Path("out/summary.json").read_text())["complete"]
