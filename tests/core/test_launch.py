"""Finding the launcher and its MPI library, and compiling on a node that many ranks share."""

import os
from importlib import import_module

import pytest
from support import calling, launch, on_ranks

from wavetree.core import launch as starting


def print_size(mpi4py_first=False):
    if mpi4py_first:
        import_module("mpi4py.MPI")
    print(starting.world().sum(1))


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ("", None),
        ("SLURM_NTASKS=4 SLURM_PROCID=0", None),
        ("SLURM_STEP_NUM_TASKS=4 SLURM_PROCID=0 SLURM_PTY_PORT=1", None),
        ("SLURM_STEP_NUM_TASKS=4 SLURM_PROCID=1 SLURM_PTY_PORT=1", (starting.SRUN, 1, 4)),
        ("SLURM_STEP_NUM_TASKS=4 SLURM_PROCID=3 PMI_SIZE=4 PMI_RANK=3", (starting.SRUN, 3, 4)),
        ("SLURM_STEP_NUM_TASKS=2 PMI_SIZE=8 PMI_RANK=5 MPI_LOCALNRANKS=4", (starting.HYDRA, 5, 8)),
        ("SLURM_STEP_NUM_TASKS=2 OMPI_COMM_WORLD_SIZE=8 OMPI_COMM_WORLD_RANK=1", (starting.OPEN_MPI, 1, 8)),
        ("PMIX_RANK=2", (starting.UNKNOWN, 2, None)),
    ],
)
def test_the_launcher_is_told_from_the_environment(monkeypatch, variables, expected):
    monkeypatch.setattr(os, "environ", dict(pair.split("=") for pair in variables.split()))
    assert starting.launcher() == (expected and starting.Launcher(*expected))


def test_a_single_process_needs_no_mpi_library_and_several_say_so(tmp_path):
    nowhere = {"MPI4PY_LIBMPI": str(tmp_path)}
    assert launch(1, *calling(print_size), env=nowhere).stdout == "1\n"
    assert "only a single process" in launch(1, "-m", "wavetree", "doctor", env=nowhere).stdout
    done = launch(2, "-m", "wavetree", "run", "case.toml", "-o", tmp_path / "out", env=nowhere)
    assert (
        done.returncode == 2
        and done.stderr.count("need an MPI library") == len(done.stderr.splitlines()) == 1
    )


@pytest.mark.parametrize("mpi4py_first", [False, True])
def test_copies_of_rank_0_are_refused(mpi4py_first):
    done = launch(
        1, *calling(print_size, mpi4py_first), env={"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"}
    )
    assert done.stdout == "" and "srun started 4 processes" in done.stderr and "--mpi=pmi2" in done.stderr


def compile_a_fresh_kernel():
    from fresh import twice

    comm = starting.world()
    comm.barrier()
    assert twice(21) == 42
    assert comm.sum(sum(twice.stats.cache_misses.values())) == 1


def test_one_rank_compiles_and_nothing_is_written_into_the_install(tmp_path):
    install, temporary = tmp_path / "install", tmp_path / "tmp"
    install.mkdir(), temporary.mkdir()
    source = install / "fresh.py"
    source.write_text("from wavetree.core.kernels import kernel\n@kernel\ndef twice(x):\n    return 2 * x\n")
    no_home = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "WAVETREE_CACHE", "NUMBA_CACHE_DIR"), str(source))
    paths = {"PYTHONPATH": str(install), "TMPDIR": str(temporary), "PYTHONDONTWRITEBYTECODE": "1"}
    on_ranks(3, compile_a_fresh_kernel, env=no_home | paths)
    assert list(install.iterdir()) == [source]
    assert list(temporary.rglob("*.nbc"))
