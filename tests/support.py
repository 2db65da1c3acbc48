"""What tests in every folder share: MPI launches, a relative error, and the rule that CI never skips."""

import inspect
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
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


def distance(ours, exact):
    """The relative error in the Frobenius norm."""
    return np.linalg.norm(ours - exact) / np.linalg.norm(exact)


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


def calling(function, *arguments):
    """The arguments with which `launch` calls a module-level function of a test file, for a test that looks
    at the exit status or the output. The function's own arguments are pickled."""
    assert function.__qualname__.isidentifier(), f"{function.__qualname__} is not a module-level function"
    script = ROOT / "tests" / "call_function.py"
    return [str(script), inspect.getfile(function), function.__name__, pickle.dumps(arguments).hex()]


def on_ranks(ranks, function, *arguments, **options):
    """Call a module-level function of a test file on several ranks, and return the list of their results.

    An exception on one rank aborts all. The test fails unless the function returned on every rank.
    """
    with tempfile.TemporaryDirectory() as folder:
        done = launch(ranks, "-m", "mpi4py", *calling(function, *arguments), folder, **options)
        assert done.returncode == 0, done.stdout + done.stderr
        results = [pickle.loads(path.read_bytes()) for path in sorted(Path(folder).iterdir())]
    assert len(results) == ranks, (
        f"{len(results)} of {ranks} ranks reached the end\n{done.stdout}{done.stderr}"
    )
    return results
