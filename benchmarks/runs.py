"""Cases solved through the command line and kept in out/benchmarks, so that one run can serve many tables."""

import hashlib
import json
import shutil
import subprocess
import sys
from dataclasses import replace
from functools import cached_property

import wavetree as wt
from benchmarks.common import (
    REFERENCE_GFLOPS,
    ROOT,
    UNIT_FREQUENCY,
    Run,
    add_austin,
    cgemm_rate,
    check,
    processor,
    run,
    warm,
)
from benchmarks.problems import Problem, from_the_front


def add_runs(parser):
    """The options that a `Bench` reads."""
    parser.add_argument("--ranks", type=int, default=2, help="where a case does not set them")
    parser.add_argument("--reuse", action="store_true", help="take the runs that are kept in out/benchmarks")
    add_austin(parser)


def stand_in(tables, wavelengths):
    """A small sphere of the same material, solved with the same settings."""
    ball = {"shape": "sphere", "diameter": wavelengths} | (
        {"material": next(iter(tables["materials"]))} if "materials" in tables else {}
    )
    kept = {name: tables[name] for name in ("materials", "basis", "solver", "mlfma") if name in tables}
    basis = {"kind": "polynomial" if wt.Case(**tables).polynomial else "rwg"} | kept.pop("basis", {})
    return {
        "frequency": UNIT_FREQUENCY,
        "geometry": ball,
        "bistatic": from_the_front(1),
        "basis": basis,
    } | kept


class Bench:
    """Solves cases through the command line, and keeps each under its case, ranks and threads."""

    def __init__(self, asked):
        self.asked, self.kept = asked, ROOT / "out/benchmarks" / ("quick" if asked.quick else "")
        self.fresh, self.warmed, self.cores, self.figure = set(), set(), [], None
        if asked.quick:
            print("With --quick, tiny cases stand in: these are not the figures of the cases named.\n")

    def begin(self, figure):
        self.cores, self.figure = [], figure

    @cached_property
    def core(self):
        return {"processor": processor(), "rate": cgemm_rate()}

    def keep(self, name, make):
        """A folder that `make(folder)` has filled, and what that returned beside the core that it ran on."""
        folder = self.kept / name
        record = folder / "record.json"
        if not (record.is_file() and (self.asked.reuse or name in self.fresh)):
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir(parents=True)
            record.write_text(json.dumps({"core": self.core, "found": make(folder)}), "utf-8")
            self.fresh.add(name)
        saved = json.loads(record.read_text("utf-8"))
        self.cores.append(saved["core"])
        return folder, saved["found"], saved["core"]["rate"] / REFERENCE_GFLOPS

    def run(self, tables, ranks=None, threads=1, figures=False, before=lambda: None):
        ranks = ranks or self.asked.ranks

        def make(folder):
            before()
            return run(tables, ranks, 1.0, threads, folder / "out", figures).seconds

        key = hashlib.sha256(json.dumps([tables, figures], sort_keys=True, default=str).encode()).hexdigest()
        folder, seconds, scale = self.keep(f"{key[:12]}-{ranks}x{threads}", make)
        return Run(wt.load(folder / "out", currents=False), seconds * scale, scale, threads)

    def sized(self, problem):
        """With --quick, one tiny sphere stands for every problem."""
        if not self.asked.quick:
            return problem
        wt.Case(**problem.tables)
        tables = {"frequency": UNIT_FREQUENCY, "geometry": {"shape": "sphere", "diameter": 1.2, "edge": 0.1}}
        tables |= {"bistatic": from_the_front(2), "solver": {"method": "mlfma"}}
        return replace(problem, tables=tables, reference="mie", timed=False)

    def solve(self, problem, ranks=None, threads=1):
        problem = self.sized(problem)
        before = (lambda: self._warm(problem.tables)) if problem.timed else lambda: None
        return self.run(problem.tables, ranks, threads, problem.timed, before)

    def _warm(self, tables):
        """Compile the kernels of a timed run before it."""
        if not self.warmed:
            warm()
        if "file" in tables["geometry"]:
            check(tables, 1)
        small = stand_in(tables, 1 if "materials" in tables else 3)
        if repr(small) not in self.warmed:
            wt.solve(wt.Case(**small), progress=False)
            self.warmed.add(repr(small))

    def references(self, problem, ranks=None):
        problem = self.sized(problem)
        if isinstance(problem.reference, Problem):
            return [self.solve(problem.reference, ranks).result]
        curves = problem.curves(self.asked.austin)
        if missing := [path for path in curves if path != "mie" and not path.is_file()]:
            sys.exit(f"no file {missing[0]}; name the Austin suite's folder with --austin")
        return curves

    def script(self, name, *arguments):
        """The paragraphs that another benchmark prints, of which the first names the processor."""
        command = [sys.executable, "-m", f"benchmarks.{name}", *arguments]
        command += ["--quick"] * self.asked.quick
        _, printed, _ = self.keep(
            "".join([name, *arguments]), lambda _: subprocess.check_output(command, text=True)
        )
        return printed.strip().split("\n\n")

    def processor(self):
        """A sentence on the cores that this block's runs had."""
        names = " and ".join(sorted({core["processor"] for core in self.cores}))
        rates = sorted({round(core["rate"]) for core in self.cores})
        return f"Processor: {names}, with cgemm at {rates[0]}{f' to {rates[-1]}' * (len(rates) > 1)} GFLOP/s."

    def scaled(self):
        return f"{self.processor()} Times are scaled to {REFERENCE_GFLOPS:g} GFLOP/s."
