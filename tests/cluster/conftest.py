"""A private SLURM of three nodes, and a small real case with its answer under the wheel's mpiexec."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, launch, require

import wavetree as wt

CASE = """
frequency = ["200 MHz", "300 MHz"]

[geometry]
shape = "sphere"
diameter = 1
edge = 0.1

[monostatic]
theta = 90
phi = [0, 30]

[solver]
method = "mlfma"
"""
# Open MPI keeps to shared memory and loopback, and accepts a crowded machine and root.
LOCAL = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_oob_tcp_if_include": "lo",
    "OPENBLAS_NUM_THREADS": "1",
}


@pytest.fixture(scope="session")
def cluster(tmp_path_factory):
    """Calls scripts/start-slurm for the cluster in its `home`. The nodes have 2, 1 and 3 cores."""
    require(
        os.geteuid() == 0 and shutil.which("sbatch"), "SLURM needs root and `scripts/start-slurm install`"
    )
    shared = [
        str(tmp_path_factory.getbasetemp()),
        sys.prefix,
        sys.base_prefix,
        os.getenv("WAVETREE_CACHE", ""),
    ]
    environment = os.environ | {"WAVETREE_SLURM_CORES": "2 1 3", "WAVETREE_SLURM_SHARE": ":".join(shared)}

    def script(*words):
        command = [ROOT / "scripts/start-slurm", *words, script.home]
        subprocess.run(command, env=environment, check=True, timeout=180)

    script.home = Path(tempfile.mkdtemp(prefix="wavetree-slurm-"))
    try:
        script("start")
        yield script
    finally:
        script("stop")
        shutil.rmtree(script.home)


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("case.toml").write_text(CASE)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    for name, value in LOCAL.items():
        monkeypatch.setenv(name, value)
    return tmp_path


@pytest.fixture
def slurm(cluster, here, monkeypatch):
    monkeypatch.setenv("SLURM_CONF", str(cluster.home / "slurm.conf"))
    monkeypatch.setenv("PATH", f"{cluster.home / 'bin'}{os.pathsep}{os.environ['PATH']}")
    yield
    subprocess.run(["scancel", "--partition=main"], check=True, timeout=60)


@pytest.fixture(scope="session")
def agrees(tmp_path_factory):
    """Require that a folder holds the whole result that mpiexec gives, and return its summary."""

    @cache
    def reference(options):
        folder = tmp_path_factory.mktemp("reference")
        (folder / "case.toml").write_text(CASE)
        done = launch(
            2, "-m", "wavetree", "run", "case.toml", "-o", "out", "--no-figures", *options, cwd=folder
        )
        assert done.returncode == 0, done.stderr
        return wt.load(folder / "out").monostatic

    def check(output, *options):
        result, expected = wt.load(output), reference(options)
        rows = np.isin(expected.frequency, result.frequencies)
        assert result.complete
        assert result.monostatic.vv_dbsm == pytest.approx(expected.vv_dbsm[rows], abs=0.01)
        assert result.monostatic.hh_dbsm == pytest.approx(expected.hh_dbsm[rows], abs=0.01)
        return result.summary

    return check


@pytest.fixture
def held(here, monkeypatch):
    """Make `wavetree` the stand-in, which holds at 300 MHz. Returns a function that waits for that."""
    shim = here / "bin/wavetree"
    shim.parent.mkdir()
    shim.write_text(f'#!/bin/sh\nexec "{sys.executable}" "{ROOT}/tests/stand_in.py" "$@"\n')
    shim.chmod(0o755)
    monkeypatch.setenv("PATH", f"{shim.parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("CUE_HOLD", "3e8")
    monkeypatch.setenv("CUE_LOG", str(log := here / "solves.txt"))

    def wait():
        deadline = time.monotonic() + 60
        while not (log.exists() and "300000000" in log.read_text()):
            assert time.monotonic() < deadline
            time.sleep(0.05)

    return wait
