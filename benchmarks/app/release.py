"""This checkout beside a release: the shipped cases' results, wall time and memory, and the time to start.

    python -m benchmarks.app.release [COMMIT] [CASE ...]

A CASE is `start-up`, or the name of a case in the release's cases/ that is not for a cluster; the default is
all of them. Both are installed alike in out/benchmarks/release, where the installs, the compiled kernels and
the last results stay for the next call. They take turns on the release's own case files, with one thread a
rank. A time is the least of the runs that compiled no kernel, from the launch to the last figure.
"""

import argparse
import json
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from benchmarks.app.differences import COLUMNS, differences
from benchmarks.app.installs import Install, install_checkout, install_commit
from benchmarks.common import ROOT, Table, add_austin, aircraft_file, launcher, options, processor
from wavetree.app.results.rcs import FLOOR_BELOW_PEAK_DB

RELEASE, START_UP = "7255a1d", "start-up"
BAD_INPUT, NOT_CONVERGED = 2, 3
TWO_STEPS = ("solver.method=mlfma", "solver.max_iterations=2")
# For each long case, from the shortest to the longest: a shipped case and changes to it, which together
# compile its kernels in a few seconds. Any other case is short, and its own first run does that.
WARM_UPS = {
    "sphere-coated": ("sphere-coated", "frequency=100 MHz"),
    "wire-array-airborne": ("wire-array-airborne", "solver.max_iterations=2", "network.s_parameters=false"),
    "patch": ("patch", "frequency=440 MHz"),
    "wire-array-full": ("wire-array", "network.s_parameters=false", *TWO_STEPS),
    "sphere-20-curved": ("sphere-20-curved", "frequency=130 MHz", *TWO_STEPS),
    "sphere-20": ("sphere-20", "frequency=130 MHz", *TWO_STEPS),
    "ship": ("ship", "frequency=30 MHz", *TWO_STEPS),
    "patch-array": ("patch", "frequency=440 MHz"),
    "aircraft": ("aircraft", "frequency=160 MHz", "geometry.file=AA.unv", *TWO_STEPS),
    "patch-array-airborne": ("patch", "frequency=440 MHz", *TWO_STEPS),
}
# The Austin meshes that stand beside the template `aircraft`. BB has edges of λ/10 at its frequency.
MESHES = {"aircraft.unv": "BB", "AA.unv": "AA"}
A_CASE = "frequency=1e9, geometry=dict(shape='sphere', diameter=0.1), monostatic=dict(theta=90, phi=0)"

Command = Callable[[Install], Sequence[str | Path]]


class RunError(Exception):
    """A command ended with a status that it should not have."""


@dataclass(frozen=True)
class Comparison:
    """`installs` are the release and the checkout. Commands run in `cases`, which holds the case files."""

    installs: tuple[Install, Install]
    cases: Path
    asked: argparse.Namespace

    def seconds(self, install: Install, command: Command, statuses: Sequence[int]) -> float:
        started = time.perf_counter()
        done = subprocess.run(
            command(install),
            cwd=self.cases,
            env=install.environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )
        if done.returncode not in statuses:
            raise RunError(f"{install.name} ended with status {done.returncode}:\n{done.stderr[-2000:]}")
        return time.perf_counter() - started

    def warm_seconds(self, install: Install, command: Command, statuses: Sequence[int]) -> float:
        """A run that compiles a kernel does not count."""
        for _ in range(3):
            kernels, seconds = install.kernels(), self.seconds(install, command, statuses)
            if install.kernels() == kernels:
                return seconds
            print(f"{install.name} compiled kernels in {seconds:.0f} s, and runs again.", file=sys.stderr)
        raise RunError(f"{install.name} compiles kernels on every run")

    def times(self, command: Command, statuses: Sequence[int]) -> list[str]:
        """The cells for the runs of each, the least times and their ratio. They take turns to go first."""
        taken: dict[Install, list[float]] = {install: [] for install in self.installs}
        for turn in range(self.asked.repeats):
            for install in self.installs[:: -1 if turn % 2 else 1]:
                taken[install].append(self.warm_seconds(install, command, statuses))
            if sum(map(sum, taken.values())) >= self.asked.seconds:
                break
        old, new = map(min, taken.values())
        return [str(turn + 1), f"{old:.3f}", f"{new:.3f}", f"{new / old:.3f}"]

    def solving(self, folder: str, name: str, *changes: str) -> Command:
        return lambda install: [
            *launcher(self.asked.ranks),
            *(install.script, "run", f"{name}.toml", "-o", install.folder / folder, "--force"),
            *(f"--set={change}" for change in changes),
        ]

    def warm_up(self, name: str) -> None:
        for install in self.installs:
            done = install.packages / f"warmed-{name}-{self.asked.ranks}"
            if name in WARM_UPS and not done.exists():
                self.seconds(install, self.solving("warm-up", *WARM_UPS[name]), (0, NOT_CONVERGED))
                done.touch()

    def case_rows(self, name: str) -> Iterator[list[str]]:
        if name == "aircraft" and not all((self.cases / file).exists() for file in MESHES):
            yield [name, "left out: name the Austin suite's folder with --austin"]
            return
        self.warm_up(name)
        times = self.times(self.solving(f"results/{name}", name), (0, NOT_CONVERGED))
        folders = [install.folder / "results" / name for install in self.installs]
        summaries = [json.loads((folder / "summary.json").read_text("utf-8")) for folder in folders]
        gaps = differences(*(folder / "results.h5" for folder in folders), self.asked.floor)
        yield [
            name,
            " → ".join(dict.fromkeys(map(solved_by, summaries))),
            *(f"{gaps[column]:.2g}" if column in gaps else "" for column in COLUMNS),
            *times,
            *(f"{summary['peak_memory_bytes'] / 1e9:.2f}" for summary in summaries),
        ]

    def start_up_rows(self) -> Iterator[list[str]]:
        def command(*words: str) -> Command:
            return lambda install: [sys.executable, install.script, *words]

        program = f"import wavetree; wavetree.Case({A_CASE})"
        for words, what, status in (
            ("`--version`", command("--version"), 0),
            ("a bad key's error", command("run", "plate.toml", "-o", "out", "--set=solver.no=1"), BAD_INPUT),
            ("`import wavetree` and a `Case`", lambda _: [sys.executable, "-c", program], 0),
            ("`check` of `plate`", command("check", "plate.toml"), 0),
        ):
            yield [START_UP, words, *[""] * len(COLUMNS), *self.times(what, (status,)), "", ""]


def solved_by(summary: dict[str, Any]) -> str:
    last = summary["frequencies"][-1]
    words = f"{last['unknowns']:,} unknowns, {last['formulation'].upper()}, {last['method'].upper()}"
    return words if summary["converged"] else f"{words}, not converged"


def small_cases(folder: Path) -> list[str]:
    """Those whose first line does not say that they are for a cluster, with the long ones last."""
    openings = {path.stem: path.read_text("utf-8").splitlines()[0] for path in folder.glob("*.toml")}
    names = {name for name, opening in openings.items() if "for a cluster" not in opening}
    return [*sorted(names - set(WARM_UPS)), *(name for name in WARM_UPS if name in names)]


def copy_cases(release: Install, austin: Path) -> Path:
    folder = release.folder / "cases"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for path in release.packages.glob("wavetree/cases/*.toml"):
        shutil.copy(path, folder)
    for file, mesh in MESHES.items():
        (folder / file).symlink_to(aircraft_file(austin, mesh))
    return folder


def arguments() -> tuple[argparse.ArgumentParser, argparse.Namespace]:
    parser = options(__doc__)
    add = parser.add_argument
    add("names", nargs="*", metavar="[COMMIT] CASE", help=f"default: {RELEASE}, and all cases")
    add("--ranks", type=int, default=2, help="for every case; default: 2")
    add("--repeats", type=int, default=20, help="the most runs of each, for one row; default: 20")
    add("--seconds", type=float, default=40, help="a row is not repeated once it took this long; default: 40")
    add("--floor", type=float, default=FLOOR_BELOW_PEAK_DB, help="in dB below the peak; default: %(default)g")
    add("--folder", type=Path, default=ROOT / "out/benchmarks/release", help="for installs and results")
    add_austin(parser)
    asked = parser.parse_intermixed_args()
    if asked.ranks < 1 or asked.repeats < 1:
        parser.error("--ranks and --repeats must be 1 or more")
    cases = {START_UP, *(path.stem for path in ROOT.glob("cases/*.toml"))}
    asked.commit = asked.names.pop(0) if asked.names and asked.names[0] not in cases else RELEASE
    if subprocess.run(["git", "cat-file", "-e", asked.commit], cwd=ROOT, capture_output=True).returncode:
        parser.error(f"{asked.commit} is neither a case nor a commit in the history of {ROOT}")
    if asked.quick:
        asked.names, asked.repeats = ["yagi"], 1
    return parser, asked


def main() -> None:
    parser, asked = arguments()
    release = install_commit(asked.commit, asked.folder.resolve())
    cases = copy_cases(release, asked.austin)
    known = [START_UP, *small_cases(cases)]
    if unknown := set(asked.names) - set(known):
        parser.error(f"no case {', '.join(sorted(unknown))}; choose from {', '.join(known)}")
    comparison, failed = Comparison((release, install_checkout(asked.folder.resolve())), cases, asked), []
    print(
        f"Processor: {processor()}. Ranks: {asked.ranks}. Each difference is the largest of any value.\n"
        f"RCS and gain are first raised to a floor {asked.floor:g} dB below their peak. The complex far and "
        "near fields are\nrelative to their peaks, and each impedance to itself. Memory is the sum of the "
        "ranks' peaks.\n"
    )
    times, memory = ([f"{one.name} ({unit})" for one in comparison.installs] for unit in ("s", "GB"))
    table = Table("case", "what", *COLUMNS, "runs", *times, "ratio", *memory)
    for name in asked.names or known:
        try:
            for row in comparison.start_up_rows() if name == START_UP else comparison.case_rows(name):
                table.row(*row)
        except RunError as error:
            table.row(name, "failed")
            print(error, file=sys.stderr)
            failed.append(name)
    sys.exit(f"failed: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
