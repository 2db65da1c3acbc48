"""Solves to an accuracy: the estimate beside the true error, and the cost beside that of the last solve.

The cases `aircraft-suite` and `camera-box-suite` are at 10 GHz, and are held against the Austin suite. The
truth of any other is the Mie series, or a far finer solve that stays in out/benchmarks/accuracy for the next
call. Those two have such a truth too. All run in this process, on all its cores.
"""

import pickle
import time
from typing import NamedTuple

import wavetree as wt
from benchmarks.app.accuracy_cases import cases, errors_db, suite_cases, truth
from benchmarks.common import ROOT, Table, add_austin, options

TRUTHS = ROOT / "out" / "benchmarks" / "accuracy"
QUICK, ACCURACIES = ["sheet", "dipole"], [0.3, 0.1, 0.03]


class Solved(NamedTuple):
    result: wt.Result
    seconds: float

    @classmethod
    def to(cls, accuracy, tables):
        """A short run is repeated, since the first may have compiled kernels."""
        for _ in range(2):
            started = time.perf_counter()
            result = wt.solve(wt.Case(**tables, accuracy=accuracy), progress=False)
            if (seconds := time.perf_counter() - started) > 3:
                break
        return cls(result, seconds)

    @property
    def passes(self):
        return self.result.summary["frequencies"][0]["accuracy"]["passes"]

    @property
    def estimate(self):
        return self.passes[-1]["estimated_error_db"]

    @property
    def over_last(self):
        return self.seconds / self.passes[-1]["solve_seconds"]


def kept_truth(name, tables):
    if not (path := TRUTHS / f"{name}.pickle").exists():
        TRUTHS.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps(truth(name, tables)))
    return pickle.loads(path.read_bytes())


def with_true_errors(name, tables, has_series, accuracies):
    reference = "mie" if has_series else kept_truth(name, tables)
    for accuracy in accuracies:
        solved = Solved.to(accuracy, tables)
        yield solved, max(errors_db(solved.result, reference).values())


def report(table, name, solved, true):
    table.row(
        name,
        solved.result.case.accuracy,
        f"{solved.estimate:.2g}",
        " and ".join(f"{one:.2g}" for one in true),
        f"{solved.estimate / max(true):.2f}",
        ", ".join(f"{one['unknowns']:,}" for one in solved.passes),
        f"{solved.seconds:.1f}",
        f"{solved.over_last:.1f}",
    )
    for words in solved.result.run["warnings"]:
        print(f"warning: {words}")


def main():
    parser = options(__doc__)
    parser.add_argument("cases", nargs="*", help="default: all")
    parser.add_argument("--accuracies", type=float, nargs="+", default=ACCURACIES, metavar="DB")
    add_austin(parser)
    asked = parser.parse_args()
    own, suite = cases(asked.austin), suite_cases(asked.austin)
    if unknown := set(asked.cases) - {*own, *suite}:
        parser.error(f"no case {', '.join(unknown)}; choose from {', '.join([*own, *suite])}")
    table = Table(
        "case", "asked", "estimate", "true", "ratio", "unknowns by pass", "s", "over the last solve"
    )
    for name in asked.cases or (QUICK if asked.quick else [*own, *suite]):
        if name in own:
            for solved, true in with_true_errors(name, *own[name], asked.accuracies):
                report(table, name, solved, [true])
            continue
        problem, accuracy = suite[name]
        solved = Solved.to(accuracy, problem.tables)
        rows = [wt.compare(solved.result, curve)[0] for curve in problem.curves(asked.austin)]
        report(table, name, solved, [row["error_db"] for row in rows])
        rows = wt.compare(kept_truth(name, problem.tables), solved.result)
        report(table, f"{name}, against its truth", solved, [row["error_db"] for row in rows])


if __name__ == "__main__":
    main()
