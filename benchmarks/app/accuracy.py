"""Solves to an accuracy: the estimate beside the true error, and the cost beside that of the last solve.

The cases `aircraft-suite` and `camera-box-suite` are at 10 GHz, and are held against the Austin suite. The
truth of any other is the Mie series, or a far finer solve that stays in out/benchmarks/accuracy for the next
call. All run in this process, on all its cores.
"""

import pickle
import time

import wavetree as wt
from benchmarks.app.accuracy_cases import cases, errors_db, suite_cases, truth
from benchmarks.common import ROOT, Table, add_austin, options

TRUTHS = ROOT / "out" / "benchmarks" / "accuracy"
QUICK = ["sheet", "dipole"]


def kept_truth(name, tables):
    if not (path := TRUTHS / f"{name}.pickle").exists():
        TRUTHS.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps(truth(name, tables)))
    return pickle.loads(path.read_bytes())


def solved(tables, accuracy):
    """The result, and its wall time. A short run is repeated, since the first may have compiled kernels."""
    for _ in range(2):
        started = time.perf_counter()
        result = wt.solve(wt.Case(**tables, accuracy=accuracy), progress=False)
        if (seconds := time.perf_counter() - started) > 3:
            break
    return result, seconds


def report(table, name, result, seconds, true, warn):
    entry = result.summary["frequencies"][0]
    passes, estimate = entry["accuracy"]["passes"], entry["estimated_error_db"]
    table.row(
        name,
        result.case.accuracy,
        f"{estimate:.2g}",
        " and ".join(f"{one:.2g}" for one in true),
        f"{estimate / max(true):.2f}",
        ", ".join(f"{one['unknowns']:,}" for one in passes),
        f"{seconds:.1f}",
        f"{seconds / passes[-1]['solve_seconds']:.1f}",
    )
    warn.extend(f"{name}, {result.case.accuracy} dB: {one}" for one in result.run["warnings"])


def main():
    parser = options(__doc__)
    parser.add_argument("cases", nargs="*", help="default: all")
    parser.add_argument("--accuracies", type=float, nargs="+", default=[0.3, 0.1, 0.03], metavar="DB")
    add_austin(parser)
    asked, warnings = parser.parse_args(), []
    own, suite = cases(asked.austin), suite_cases(asked.austin)
    if unknown := set(asked.cases) - {*own, *suite}:
        parser.error(f"no case {', '.join(unknown)}; choose from {', '.join([*own, *suite])}")
    table = Table(
        "case", "asked", "estimate", "true", "ratio", "unknowns by pass", "s", "over the last solve"
    )
    for name in asked.cases or (QUICK if asked.quick else [*own, *suite]):
        if name in suite:
            problem, accuracy = suite[name]
            result, seconds = solved(problem.tables, accuracy)
            true = [wt.compare(result, curve)[0]["error_db"] for curve in problem.curves(asked.austin)]
            report(table, name, result, seconds, true, warnings)
            continue
        tables, has_series = own[name]
        reference = "mie" if has_series else kept_truth(name, tables)
        for accuracy in asked.accuracies:
            result, seconds = solved(tables, accuracy)
            report(table, name, result, seconds, [max(errors_db(result, reference).values())], warnings)
    print(*warnings, sep="\n")


if __name__ == "__main__":
    main()
