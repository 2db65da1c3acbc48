"""What the benchmarks share: the scale of this core, warm kernels, timed runs and Markdown tables."""

import argparse
import json
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import time
import tomllib
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import wavetree as wt
from wavetree.core.constants import SPEED_OF_LIGHT
from wavetree.core.resources import usable_cores

ROOT = Path(__file__).resolve().parents[1]
# Times are scaled to a core whose cgemm runs at this many GFLOP/s.
REFERENCE_GFLOPS = 77.0
# These make OpenBLAS take slower kernels than the core has.
UNSET = ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE")
# A rank takes no more threads than the least of these.
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")
SETTINGS = {
    "OPENBLAS_NUM_THREADS": "1",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}
AIRCRAFT = {"units": "in", "scale": 0.0155, "rotate": {"z": 180}}
# At this frequency a metre is a wavelength.
UNIT_FREQUENCY, UNIT_WAVENUMBER = SPEED_OF_LIGHT, 2 * np.pi


def options(description):
    """The parser of a benchmark. OpenBLAS reads its settings as it loads, so the script may start again."""
    environment = {name: value for name, value in os.environ.items() if name not in UNSET} | SETTINGS
    if environment != dict(os.environ):
        os.execve(sys.executable, sys.orig_argv, environment)
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to try the script and no more")
    return parser


def add_austin(parser):
    default = ROOT.parent / "shared" / "austin"
    parser.add_argument(
        "--austin", type=Path, default=default, help="the Austin suite's meshes/ and reference/"
    )


def aircraft_file(austin, name):
    return (austin / "meshes" / f"Closed-Duct_PRIME_model_mesh{name}.unv").resolve()


def best_of(repeats, work, clock=time.perf_counter):
    """The least time of several calls."""
    seconds = []
    for _ in range(repeats):
        started = clock()
        work()
        seconds.append(clock() - started)
    return min(seconds)


def cgemm_rate(size=1200):
    """In GFLOP/s. By the wall clock, a busy machine would seem a slow one, and flatter every scaled time."""
    matrix = np.full((size, size), 1 + 1j, np.complex64)
    return 8e-9 * size**3 / best_of(4, lambda: matrix @ matrix, time.process_time)


def processor():
    with suppress(OSError, IndexError):
        return Path("/proc/cpuinfo").read_text().split("model name")[1].splitlines()[0].strip("\t :")
    return platform.processor()


def core_scale():
    """Print this core's cgemm rate, and return the factor that takes its times to the reference core's."""
    rate = cgemm_rate()
    print(
        f"Processor: {processor()}, with cgemm at {rate:.0f} GFLOP/s. "
        f"Times are scaled to {REFERENCE_GFLOPS:g} GFLOP/s.\n"
    )
    return rate / REFERENCE_GFLOPS


def shipped(name):
    """The tables of a case under cases/."""
    return tomllib.loads((ROOT / f"cases/{name}.toml").read_text("utf-8"))


def warm(*precisions):
    """Compile the kernels, or find them compiled, on a tiny case that takes every path of the tree."""
    for precision in precisions or ("single",):
        for method in ("mlfma", "lu", "aca"):
            case = wt.Case(
                frequency=UNIT_FREQUENCY,
                geometry={"shape": "box", "size": [4, 0.3, 0.3], "edge": "lambda/8"},
                monostatic={"theta": 90, "phi": {"start": 0, "stop": 1, "count": 101}},
                bistatic={"incident": {"theta": 90, "phi": 0}, "theta": 90, "phi": 0},
                solver={"method": method, "precision": precision, "tolerance": 0.1},
                mlfma={"leaf": 0.27, "coarsest_level": 3},
            )
            wt.solve(case, progress=False)


def launcher(ranks):
    """The start of a command line that runs Python on this many ranks."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return [shutil.which("mpiexec", path=path), "-n", str(ranks)] * (ranks > 1) + [sys.executable]


def _toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(str(value) if isinstance(value, Path) else value, ensure_ascii=False)


@contextmanager
def case_file(tables):
    with tempfile.TemporaryDirectory(prefix="wavetree-benchmark-") as folder:
        path = Path(folder, "case.toml")
        path.write_text("".join(f"{key} = {_toml(value)}\n" for key, value in tables.items()), "utf-8")
        yield path


def check(tables, ranks):
    """What `wavetree check` predicts. It also compiles the kernels that this case's mesh needs."""
    with case_file(tables) as path:
        return wt.check(wt.Case.load(path), ranks)


@dataclass(frozen=True)
class Run:
    """`seconds` is the scaled wall time of the whole command, from the launch to the last figure."""

    result: wt.Result
    seconds: float
    scale: float
    threads: int = 1

    @property
    def summary(self):
        return self.result.summary

    @property
    def solved(self):
        return self.summary["frequencies"][0]

    @property
    def cores(self):
        return min(self.summary["ranks"] * self.threads, usable_cores())

    @property
    def cost(self):
        return self.seconds * self.cores

    def per_unknown(self, stage):
        """In microseconds times cores."""
        return 1e6 * self.solved["seconds"][stage] * self.scale * self.cores / self.solved["unknowns"]

    def errors(self, *references):
        """The mean error in dB of VV and of HH."""
        rows = wt.compare(self.result, *references)
        return [max(row["error_db"] for row in rows if row["polarization"] == pair) for pair in ("vv", "hh")]

    def describe(self):
        solved = self.solved
        stages = ", ".join(
            f"{name} {value * self.scale:.3g}" for name, value in solved["seconds"].items() if value
        )
        return (
            f"{solved['unknowns']:,} unknowns by {solved['method']} in {solved['precision']} precision, "
            f"{solved['iterations']} iterations, {solved['products']} products; seconds: {stages}"
        )


def run(tables, ranks, scale, threads=1, out=None, figures=True, limit=None):
    """Solve a case through the command line, into `out` to keep it. Progress goes to standard error.
    With a `limit` in seconds, a run on one rank that takes longer, or is refused, gives None."""
    environment = os.environ | dict.fromkeys(THREAD_VARIABLES, str(threads))
    with case_file(tables) as path:
        out = out or path.parent / "out"
        command = [*launcher(ranks), "-m", "wavetree", "run", path, "-o", out] + ["--no-figures"] * (
            not figures
        )
        started = time.perf_counter()
        try:
            status = subprocess.run(
                command, stdin=subprocess.DEVNULL, stdout=sys.stderr, env=environment, timeout=limit
            ).returncode
        except subprocess.TimeoutExpired:
            return None
        seconds = time.perf_counter() - started
        if limit and status == 2:
            return None
        if status not in (0, 3):
            sys.exit(f"wavetree ended with status {status}")
        return Run(wt.load(out), seconds * scale, scale, threads)


class Table:
    """A Markdown table whose rows appear as they are measured."""

    def __init__(self, *heads):
        self.row(*heads)
        self.row(*["---"] * len(heads))

    @staticmethod
    def row(*cells):
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)


class Measurements(Table):
    def __init__(self):
        super().__init__("what", "measured")

    def add(self, what, values, unit=""):
        """One figure or several."""
        values = np.atleast_1d(values)
        shown = ", ".join(f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}" for value in values)
        self.row(what, f"{shown} {unit}".strip())


def random_vectors(count, columns=2, seed=0):
    return np.random.default_rng(seed).standard_normal((count, 2 * columns)).view(complex)
