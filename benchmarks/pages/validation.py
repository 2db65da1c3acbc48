"""The blocks of docs/validation.md on scattering."""

from benchmarks import problems
from benchmarks.app import accuracy as estimates
from benchmarks.app import accuracy_cases
from benchmarks.mlfma import accuracy
from benchmarks.mom.polynomial import order_errors
from benchmarks.pages.blocks import block, digits, method_of, power, table
from benchmarks.pages.figures import curves, rcs_panel
from benchmarks.problems import chosen

BLOCKS = {}
HEADS = ("body", "unknowns:", "method", "reference", "VV error (dB):", "HH error (dB):")


def errors(bench, listed, drawn=(), ranks=None):
    """A row for each problem, and a figure of those at the places `drawn`."""
    rows, panels = [], []
    for place, problem in enumerate(listed):
        references, done = bench.references(problem, ranks), bench.solve(problem, ranks)
        found, unknowns = done.errors(*references), f"{done.solved['unknowns']:,}"
        cells = (method_of(done), problem.against, *map(digits, found))
        rows.append((problem.body, unknowns, *cells))
        if place in drawn:
            panels.append(rcs_panel(problem.body, done.result, references, problem.against))
    figure = [curves(bench.figure, panels, "wavetree's RCS over the reference")] if panels else []
    return [table(HEADS, rows), *figure]


def metal(bench, *names):
    return chosen(problems.metal(bench.asked.austin), *names)


@block(BLOCKS, 1.1)
def spheres(bench):
    return errors(bench, [problems.sphere(size) for size in (4, problems.AUSTIN_WAVELENGTHS)], (0, 1))


@block(BLOCKS, 1)
def sheet_almond(bench):
    return errors(bench, metal(bench, "sheet", "almond"), (1, 5))


@block(BLOCKS, 5)
def aircraft(bench):
    known = problems.metal(bench.asked.austin)
    return errors(bench, [known[name] for name in ("aa-lu", "ab", "aa")], (0, 1))


@block(BLOCKS, 5)
def sweep(bench):
    return errors(bench, metal(bench, "bb"))


@block(BLOCKS, 4)
def camera_box(bench):
    return errors(bench, metal(bench, "iges", "stl"), (0, 1))


@block(BLOCKS, 3.5)
def polynomial(bench):
    return errors(bench, problems.polynomial(bench.asked.austin).values(), (1, 2))


@block(BLOCKS, 0.3)
def orders(bench):
    found = list(order_errors(range(2, 4 if bench.asked.quick else 8)))
    heads = ("order", *(f"{order}:" for order, *_ in found))
    return [table(heads, [("error", *(power(error) for *_, error in found))])]


@block(BLOCKS, 1)
def material_spheres(bench):
    return errors(bench, chosen(problems.materials(), "spheres", "null"), (0, 3))


@block(BLOCKS, 1)
def water(bench):
    return errors(bench, chosen(problems.materials(), "water"))


@block(BLOCKS, 2)
def resin(bench):
    return errors(bench, chosen(problems.materials(), "almond"), (0, 1))


@block(BLOCKS, 3)
def plates(bench):
    return errors(bench, chosen(problems.materials(), "plate", "coated"), (0, 1))


@block(BLOCKS, 30)
def error_estimates(bench):
    known, rows = accuracy_cases.cases(bench.asked.austin), []
    for name in estimates.QUICK if bench.asked.quick else known:
        found = list(estimates.with_true_errors(name, *known[name], estimates.ACCURACIES))
        cells = [f"{digits(solved.estimate)}, {digits(true)}" for solved, true in found]
        middle = found[1][0]
        unknowns = " → ".join(f"{one['unknowns']:,}" for one in middle.passes)
        rows.append((f"`{name}`", *cells, unknowns, f"{middle.over_last:.1f}"))
    heads = (f"{accuracy} dB:" for accuracy in estimates.ACCURACIES)
    return [table(("case", *heads, "unknowns, by pass:", "over the last solve:"), rows)]


@block(BLOCKS, 0.3)
def low_frequency(bench):
    plain = list(problems.low_frequency().values())
    return errors(bench, [*plain, *(problem.changed(basis={"kind": "rwg"}) for problem in plain)], (0, 1), 1)


@block(BLOCKS, 3.5)
def fine_mesh(bench):
    (problem,) = metal(bench, "fine")
    rows, *figure = errors(bench, [problem], (0,))
    summary = bench.solve(problem).summary
    gigabytes, ranks = summary["peak_memory_bytes"] / 1e9, summary["ranks"]
    return [rows, f"It takes {gigabytes:.2f} GB on {ranks} rank{'s' * (ranks > 1)}.", *figure]


@block(BLOCKS, 1.5)
def product(bench):
    asked = accuracy.arguments().parse_args(
        ["--quick"] * bench.asked.quick + ["--austin", str(bench.asked.austin)]
    )
    asked.digits, rows = (2, 3) if asked.quick else (2, 3, 4, 5), []
    for name in accuracy.BODIES[: 1 if asked.quick else None]:
        found = [(words, len(plan.order), error) for words, _, plan, _, error in accuracy.errors(name, asked)]
        rows.append((found[0][0], f"{found[0][1]:,}", *(power(error) for *_, error in found)))
    return [table(("body", "unknowns:", *(f"{count} digits:" for count in asked.digits)), rows)]
