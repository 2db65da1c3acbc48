"""What tests in every folder share: MPI launches, and the rule that CI never skips."""

import os
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
AUSTIN = ROOT.parent / "shared" / "austin"


def require(available, reason):
    """Skip for want of an optional component, except in CI, where everything must be there."""
    if not available:
        if os.environ.get("CI"):
            pytest.fail(f"CI must not skip: {reason}")
        pytest.skip(reason)


def austin(*parts):
    require(AUSTIN.is_dir(), f"the Austin benchmark files are not in {AUSTIN}")
    return AUSTIN.joinpath(*parts)


def launcher(ranks):
    """The start of a command line that runs Python on this many ranks."""
    if ranks == 1:
        return [sys.executable]
    mpiexec = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    require(mpiexec, "no mpiexec")
    return [mpiexec, "-n", str(ranks), sys.executable]


def launch(ranks, *arguments, timeout=400, env=None, **options):
    """Run `python ARGUMENTS` on several ranks and return the finished process."""
    environment = {
        **os.environ,
        "PYTHONPATH": str(ROOT / "tests"),
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
        "OPENBLAS_NUM_THREADS": "1",
        **(env or {}),
    }
    command = [*launcher(ranks), *map(str, arguments)]
    return subprocess.run(
        command,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=timeout,
        env=environment,
        **options,
    )


def on_ranks(ranks, program, *arguments, **options):
    """Run a Python program on several ranks, require success, and return what it printed."""
    done = launch(ranks, "-m", "mpi4py", "-c", textwrap.dedent(program), *arguments, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
