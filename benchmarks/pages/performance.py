"""The blocks of docs/performance.md."""

import json
import subprocess
import sys

from benchmarks import problems
from benchmarks.common import check, run, shipped, warm
from benchmarks.mlfma.stages import profile
from benchmarks.pages.blocks import aim, block, digits, method_of, table
from benchmarks.pages.figures import bars
from benchmarks.pages.validation import within
from benchmarks.peer.compare import CASES as PEER_CASES
from benchmarks.peer.compare import LEAST_PER_RUN, LEAST_PER_VECTOR

BLOCKS = {}
SIZE = problems.AUSTIN_WAVELENGTHS
# Each part of a product: its timers, and the least and most microseconds per unknown that the core allows.
LIMITS = {
    "near matrix": (("near",), 0.1, 0.1),
    "translation": (("translate", "far pairs"), 0.9, 0.9),
    "interpolation and anterpolation": (("interpolate", "anterpolate"), 0.5, 0.5),
    "leaf patterns, both ways": (("radiate", "receive"), 0.2, 0.5),
    "whole product": (("whole product",), 1.7, 2.0),
}
FILL_LIMIT = "30 to 50"


def gigabytes(done):
    return done.summary["peak_memory_bytes"] / 1e9


def kilobytes(done):
    return done.summary["peak_memory_bytes"] / 1e3 / done.solved["unknowns"]


def at_most(value, most, count=2):
    return digits(value, count) + (f" (aim: {aim(f'{most:,g}', value <= most)})" if most else "")


def spheres(bench, runs, product=None, memory=None):
    rows = []
    for size, ranks in runs:
        done = bench.solve(problems.sphere(size), ranks)
        counts = (f"{size:g} λ", f"{done.solved['unknowns']:,}", ranks, done.solved["iterations"])
        each = (at_most(done.per_unknown("product"), product, 3), digits(done.per_unknown("fill")))
        errors = ", ".join(map(digits, done.errors("mie")))
        rows.append((*counts, digits(done.cost), *each, at_most(kilobytes(done), memory), errors))
    heads = (
        "diameter:",
        "unknowns:",
        "ranks:",
        "iterations:",
        "cost (core-s):",
        "product (µs):",
        "fill (µs):",
    )
    return table((*heads, "memory (kB):", "error, VV and HH (dB)"), rows)


def costs(bench, listed, cost=None, memory=None, ranks=None, errors=True):
    rows = []
    for problem in listed:
        references, done = errors and bench.references(problem, ranks), bench.solve(problem, ranks)
        counts = (f"{done.solved['unknowns']:,}", method_of(done), done.summary["ranks"])
        spent = (f"{done.solved['products']:,}", at_most(done.cost, cost), at_most(gigabytes(done), memory))
        rows.append([problem.body, *counts, *spent])
        if errors:
            found = done.errors(*references)
            held = f" (aim: {within(found, problem)})" if problem.most else ""
            rows[-1].append(", ".join(map(digits, found)) + held)
    heads = ("body", "unknowns:", "method", "ranks:", "products:", "cost (core-s):", "memory (GB):")
    return [table(heads + ("error, VV and HH (dB)",) * errors, rows), bench.scaled()]


@block(BLOCKS, 2.6)
def sphere(bench):
    rows, problem = spheres(bench, [(SIZE, 1), (SIZE, 2)], 2, 4), problems.sphere(SIZE)
    one, two = (bench.solve(problem, ranks) for ranks in (1, 2))
    guess = check(bench.sized(problem).tables, 2)
    words = (
        f"Two ranks are {100 * one.per_unknown('product') / two.per_unknown('product'):.0f} % efficient "
        f"in the product and {100 * one.cost / two.cost:.0f} % in the whole run, and agree with one to "
        f"{digits(max(two.errors(one.result)), 1)} dB.\nThey take {gigabytes(two):.2f} GB and "
        f"{two.seconds:.0f} s, where `wavetree check` predicts {guess['memory_bytes'] / 1e9:.2f} GB and "
        f"{guess['seconds']:.0f} s."
    )
    return [rows, words, bench.scaled()]


@block(BLOCKS, 3.6)
def sizes(bench):
    return [spheres(bench, [(13, 2), (41, 2)]), bench.scaled()]


@block(BLOCKS, 1.6)
def cheapest(bench):
    rows, scaled = costs(bench, [problems.cheapest()], 120, ranks=problems.CHEAPEST_RANKS)
    tables = {"geometry": {"edge": problems.CHEAPEST_EDGE}} | problems.CHEAPEST
    keys = [f"`{name}.{key} = {json.dumps(value)}`" for name in tables for key, value in tables[name].items()]
    return [rows, f"The settings are {', '.join(keys)}.", scaled]


@block(BLOCKS, 0.5)
def stages(bench):
    def measured(_):
        warm()
        _, unknowns, product, setup = profile(2 if bench.asked.quick else 13)
        return unknowns, product, setup

    _, (unknowns, product, setup), scale = bench.keep("stages", measured)
    each = 1e6 * scale / unknowns
    ours = {
        name: each * sum(product.get(timer, 0) for timer in timers) for name, (timers, *_) in LIMITS.items()
    }
    rows = [
        (name, digits(ours[name]), " to ".join(f"{limit:g}" for limit in sorted(set(limits))))
        for name, (_, *limits) in LIMITS.items()
    ]
    rows.append(("fill of the near matrix, once", digits(each * setup["fill"]), FILL_LIMIT))
    series = {"measured": list(ours.values()), "estimated limit": [most for *_, most in LIMITS.values()]}
    return [
        table(("stage", "measured (µs per unknown):", "estimated limit (µs):"), rows),
        bars(
            bench.figure, list(ours), {"µs per unknown": series}, "Each stage of a product beside its limit"
        ),
        f"The sphere has {unknowns:,} unknowns. {bench.scaled()}",
    ]


@block(BLOCKS, 1.2)
def threads(bench):
    one, two = (bench.solve(problems.sphere(20.5), 1, count) for count in (1, 2))
    rows = []
    for words, stage in (("fill", "fill"), ("one product", "product"), ("whole run", None)):
        slow, fast = (
            done.solved["seconds"][stage] * done.scale if stage else done.seconds for done in (one, two)
        )
        gain = f"{slow / fast:.2f}" + ("" if stage else f" (aim: {aim(1.7, slow / fast >= 1.7)})")
        rows.append((words, digits(slow, 3), digits(fast, 3), gain))
    return [table(("stage", "one thread (s):", "two threads (s):", "× as fast:"), rows), bench.scaled()]


@block(BLOCKS, 0.6)
def second_run(bench):
    rows = []
    for name in ("dipole",) if bench.asked.quick else ("dipole", "plate", "almond"):
        tables = shipped(name)
        drawn = bench.run(tables, 1, 1, True, before=lambda tables=tables: run(tables, 1, 1.0))
        bare = bench.run(tables, 1)
        counts = (f"{drawn.solved['unknowns']:,}", len(drawn.result.frequencies))
        rows.append((f"`{name}`", *counts, at_most(bare.seconds, 3), digits(drawn.seconds)))
    heads = ("case", "unknowns:", "frequencies:", "result (s):", "with its figures (s):")
    return [table(heads, rows), bench.scaled()]


@block(BLOCKS, 2.8)
def sweep(bench):
    return costs(bench, [problems.metal(bench.asked.austin)["bb"]], 2000, errors=False)


@block(BLOCKS, 10)
def dielectric(bench):
    return costs(bench, [problems.materials()["large"]], 1500, 8)


def peer_rows(bench, case):
    def measured(folder):
        command = [sys.executable, "-m", "benchmarks.peer.compare", case, "--json", folder / "rows.json"]
        command += [
            "--puma",
            bench.asked.puma,
            "--austin",
            bench.asked.austin,
            "--ranks",
            str(bench.asked.ranks),
        ]
        subprocess.run(command, check=True, stdout=sys.stderr)
        return json.loads((folder / "rows.json").read_text("utf-8"))

    return bench.keep(f"peer-{case}-{bench.asked.ranks}", measured)[1]


@block(BLOCKS, 15)
def peer(bench):
    cases = ["2"] if bench.asked.quick else bench.asked.peer_cases or PEER_CASES
    found, rows = [peer_rows(bench, case) for case in cases], []
    for theirs, *tries in found:
        # Of wavetree's tries, the first has the peer's α, and the last comes nearest to the peer's error.
        for row in (theirs, *tries[:1], *tries[1:][-1:]):
            errors, ratios = ", ".join(f"{error:.3f}" for error in row["error_db"]), ("", "")
            if row is not theirs:
                errors = errors if row["no_greater_error"] else f"{errors}, **greater**"
                pairs = ((row["times_per_vector"], LEAST_PER_VECTOR), (row["times_per_run"], LEAST_PER_RUN))
                ratios = [aim(f"{ratio:.1f}", ratio >= least) for ratio, least in pairs]
            case = (row["case"].capitalize().replace(" ab", " AB"), f"{row['unknowns']:,}")
            memory = (row["memory_bytes"] + row.get("matrix_file_bytes", 0)) / 1e9
            spent = (digits(row["vector_seconds"], 3), f"{row['seconds']:.1f}", f"{memory:.2f}")
            solver = f"{row['solver']}, α = {row['alpha']:g}"
            rows.append((*(case if row is theirs else ("", "")), solver, *spent, errors, *ratios))
    heads = ("case", "unknowns:", "solver", "s per vector:", "whole run (s):", "memory (GB):")
    heads += ("error, VV and HH (dB)", "× per vector:", "× per run:")
    panels = {
        words: {"wavetree": [each[-1][key] for each in found], "Puma-EM": [each[0][key] for each in found]}
        for words, key in (("seconds per vector", "vector_seconds"), ("seconds per run", "seconds"))
    }
    figure = bars(bench.figure, [each[0]["case"] for each in found], panels, "wavetree beside Puma-EM")
    return [table(heads, rows), figure, f"{bench.processor()} Both have {bench.asked.ranks} ranks."]


@block(BLOCKS, 2)
def far_field(bench):
    core, words, rows, _ = bench.script("mlfma.far_field")
    return [words, rows, core]


@block(BLOCKS, 1.5)
def forecast(bench):
    core, rows, words = bench.script("mlfma.forecast")
    return [rows, words, core]


@block(BLOCKS, 1.5)
def bases(bench):
    rows = []
    for pair in problems.beside_rwg().values():
        for problem in pair:
            done = bench.solve(problem, 1)
            errors = ", ".join(map(digits, done.errors(*bench.references(problem))))
            body = problem.body if problem is pair[0] else ""
            rows.append((body, method_of(done), f"{done.solved['unknowns']:,}", errors, digits(done.seconds)))
    return [
        table(("body", "method", "unknowns:", "error, VV and HH (dB):", "seconds:"), rows),
        bench.scaled(),
    ]


@block(BLOCKS, 3)
def polynomial(bench):
    return costs(bench, [one for one in problems.polynomial(bench.asked.austin).values() if one.timed])
