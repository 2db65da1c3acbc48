"""`wavetree doctor`: what this installation would run on, what is wrong with it, and how to mend that."""

import os
import platform
import shutil
import subprocess
import sys
from contextlib import suppress
from importlib import metadata, util
from pathlib import Path
from typing import Any

from ...core import launch, wording
from ...core.comm import Comm
from ...core.errors import InputError
from ...core.resources import available_memory_bytes, threads_per_rank, usable_cores
from ..io.tables import to_json

_VERSION_SECONDS = 20


def doctor(as_json: bool) -> int:
    """Print the findings from one rank. The status is 1 if the launcher in use cannot work."""
    started_by, problems = launch.launcher(), []
    try:
        comm = launch.world()
    except InputError as error:
        comm, problems = Comm(), [str(error).removesuffix("; `wavetree doctor` shows what is installed")]
    threads = threads_per_rank(comm)
    if started_by and started_by.rank:
        return 0
    notes: list[str] = []
    findings = {
        "wavetree": metadata.version("wavetree"),
        "Python": f"{platform.python_version()} at {sys.executable}",
        **_mpi(started_by, notes),
        "ranks": comm.size,
        "cores": usable_cores(),
        "threads per rank": threads,
        "free memory": wording.size(available_memory_bytes()),
        **_libraries(notes),
    }
    if comm.size == 1 and threads < usable_cores():
        notes.append(
            "OMP_NUM_THREADS, OPENBLAS_NUM_THREADS or SLURM leaves cores idle; more ranks would use them"
        )
    if as_json:
        named = {name.lower().replace(" ", "_"): value for name, value in findings.items()}
        print(to_json(named | {"problems": problems, "notes": notes}))
    else:
        lines = [f"{name:18}{value}" for name, value in findings.items()]
        lines += [f"note: {note}" for note in notes] + [f"problem: {problem}" for problem in problems]
        print("\n".join(lines + ["No problem found."] * (not problems)))
    return 1 if problems else 0


def _mpi(started_by: launch.Launcher | None, notes: list[str]) -> dict[str, str]:
    on_path = shutil.which("mpiexec")
    family = _family(on_path) if on_path else None
    findings = {
        "MPI": "none",
        "launcher": started_by.name if started_by else "none: this is a single process",
        "mpiexec on PATH": f"{on_path} ({family or 'of an unknown MPI'})" if on_path else "none",
    }
    try:
        mpi = launch.load_library()
    except InputError:
        notes.append(
            f"no MPI library loads, so only a single process runs; for more, {launch.INSTALL_ADVICE}"
        )
        return findings
    findings["MPI"] = (
        f"{launch.library_name(mpi)}{_library_file()}, through mpi4py {metadata.version('mpi4py')}"
    )
    beside = Path(sys.executable).with_name("mpiexec")
    if started_by is None and family and not launch.suits(launch.Launcher(family, 0, None), mpi):
        own = f"use {beside}" if beside.exists() else "use the mpiexec of the library"
        notes.append(
            f"the mpiexec on PATH is not that of {launch.library_name(mpi)}. Under it, wavetree loads that "
            f"launcher's own library if it can and otherwise refuses to run; `mpiexec -n 2 wavetree doctor` "
            f"shows which. To avoid the mismatch, {own}"
        )
    elif not on_path:
        notes.append(
            f"no mpiexec is on PATH; {f'use {beside}' if beside.exists() else launch.INSTALL_ADVICE}"
        )
    return findings


def _family(mpiexec: str) -> str | None:
    with suppress(OSError, subprocess.SubprocessError):
        done = subprocess.run(
            [mpiexec, "--version"], stdin=subprocess.DEVNULL, capture_output=True, timeout=_VERSION_SECONDS
        )
        if b"HYDRA" in done.stdout or b"Intel(R) MPI" in done.stdout:
            return launch.HYDRA
        if b"Open MPI" in done.stdout or b"OpenRTE" in done.stdout:
            return launch.OPEN_MPI
    return None


def _library_file() -> str:
    with suppress(OSError, StopIteration):
        mapped = (line.split(maxsplit=5)[-1] for line in Path("/proc/self/maps").read_text().splitlines())
        return f" at {next(path for path in mapped if Path(path).name.startswith(('libmpi.', 'libmpich.')))}"
    return ""


def _libraries(notes: list[str]) -> dict[str, Any]:
    import h5py
    import llvmlite.binding
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS)
    from threadpoolctl import threadpool_info

    from ...core.kernels import cache_folder

    blas = [
        f"{one['internal_api']} {one['version']} for {one.get('architecture') or 'this processor'}"
        for one in threadpool_info()
        if one["user_api"] == "blas"
    ]
    if forced := os.environ.get("OPENBLAS_CORETYPE"):
        notes.append(
            f"OPENBLAS_CORETYPE forces the {forced} kernels, which may be slower than this processor's"
        )
    return {
        "BLAS": "; ".join(blas) or "not one that threadpoolctl knows, so its threads cannot be limited",
        "Numba": f"{metadata.version('numba')} for {llvmlite.binding.get_host_cpu_name()}",
        "kernel cache": str(cache_folder()),
        "HDF5": f"{h5py.version.hdf5_version}, through h5py {h5py.version.version}, without file locks",
        "PETSc": _optional("petsc4py", 'only solver.backend = "petsc" needs it; `make petsc` builds it'),
        "gmsh": _optional("gmsh", "only STEP and IGES files need it; `pip install gmsh` brings it"),
    }


def _optional(module: str, advice: str) -> str:
    if util.find_spec(module) is None:
        return f"not installed: {advice}"
    with suppress(metadata.PackageNotFoundError):
        return f"{module} {metadata.version(module)}"
    return f"{module}, of an unknown version"
