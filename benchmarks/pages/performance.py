"""The blocks of docs/performance.md."""

import json
import subprocess
import sys

from benchmarks import problems
from benchmarks.common import check, run, shipped, warm
from benchmarks.mlfma.stages import profile
from benchmarks.pages.blocks import block, digits, method_of, table
from benchmarks.pages.figures import bars
from benchmarks.peer.compare import CASES as PEER_CASES

BLOCKS = {}
SIZE = problems.AUSTIN_WAVELENGTHS
# The timers of each part of a product.
STAGES = {
    "near matrix": ("near",),
    "translation": ("translate", "far pairs"),
    "interpolation and anterpolation": ("interpolate", "anterpolate"),
    "radiation and reception at the leaves": ("radiate", "receive"),
    "whole product": ("whole product",),
}
ERRORS = "error, VV and HH (dB)"
SPHERE_HEADS = ("diameter:", "unknowns:", "ranks:", "iterations:", "cost (core-s):")
SPHERE_HEADS += ("product (core-µs per unknown):", "fill (core-µs per unknown):")
# What a table of costs can show of a run.
COLUMNS = {
    "unknowns:": lambda done: f"{done.solved['unknowns']:,}",
    "method": method_of,
    "ranks:": lambda done: done.summary["ranks"],
    "products:": lambda done: f"{done.solved['products']:,}",
    "cost (core-s):": lambda done: digits(done.cost),
    "memory (GB):": lambda done: digits(gigabytes(done)),
}


def gigabytes(done):
    return done.summary["peak_memory_bytes"] / 1e9


def kilobytes(done):
    return done.summary["peak_memory_bytes"] / 1e3 / done.solved["unknowns"]


def errors(bench, problem, done, ranks=None):
    return ", ".join(map(digits, done.errors(*bench.references(problem, ranks))))


def sphere_cells(size, done):
    counts = (f"{size:g} λ", f"{done.solved['unknowns']:,}", done.summary["ranks"], done.solved["iterations"])
    each = (digits(done.per_unknown("product"), 3), digits(done.per_unknown("fill")))
    return (*counts, digits(done.cost), *each)


def costs(bench, listed, heads=(*COLUMNS, ERRORS), ranks=None):
    rows = []
    for problem in listed:
        done = bench.solve(problem, ranks)
        cells = (
            errors(bench, problem, done, ranks) if one == ERRORS else COLUMNS[one](done) for one in heads
        )
        rows.append((problem.body, *cells))
    return [table(("body", *heads), rows), bench.scaled()]


@block(BLOCKS, 2.6)
def sphere(bench):
    problem = problems.sphere(SIZE)
    one, two = (bench.solve(problem, ranks) for ranks in (1, 2))
    cells = [(*sphere_cells(SIZE, done), digits(kilobytes(done))) for done in (one, two)]
    rows = table((*SPHERE_HEADS, "memory (kB per unknown):"), cells)
    guess = check(bench.sized(problem).tables, 2)
    words = (
        "On two ranks the parallel efficiency is "
        f"{100 * one.per_unknown('product') / two.per_unknown('product'):.0f} % in a product and "
        f"{100 * one.cost / two.cost:.0f} % in the whole run, and the RCS is that of one rank\nto "
        f"{digits(max(two.errors(one.result)), 1)} dB. The run takes {gigabytes(two):.2f} GB and "
        f"{two.seconds:.0f} s, where `wavetree check` predicts {guess['memory_bytes'] / 1e9:.2f} GB and "
        f"{guess['seconds']:.0f} s."
    )
    return [rows, words, bench.scaled()]


@block(BLOCKS, 3.6)
def sizes(bench):
    rows = []
    for size in (13, 41):
        done = bench.solve(problem := problems.sphere(size), 2)
        rows.append((*sphere_cells(size, done), errors(bench, problem, done)))
    return [table((*SPHERE_HEADS, ERRORS), rows), bench.scaled()]


@block(BLOCKS, 1.6)
def cheapest(bench):
    rows, scaled = costs(bench, [problems.cheapest()], ranks=problems.CHEAPEST_RANKS)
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
    rows = [
        (name, digits(each * sum(product.get(timer, 0) for timer in timers)))
        for name, timers in STAGES.items()
    ]
    rows.append(("fill of the near matrix, once", digits(each * setup["fill"])))
    return [
        table(("stage", "µs per unknown:"), rows),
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
        rows.append((words, digits(slow, 3), digits(fast, 3), f"{slow / fast:.2f}"))
    return [table(("stage", "one thread (s):", "two threads (s):", "speed-up:"), rows), bench.scaled()]


@block(BLOCKS, 0.6)
def second_run(bench):
    rows = []
    for name in ("dipole",) if bench.asked.quick else ("dipole", "plate", "almond"):
        tables = shipped(name)
        drawn = bench.run(tables, 1, 1, True, before=lambda tables=tables: run(tables, 1, 1.0))
        bare = bench.run(tables, 1)
        counts = (f"{drawn.solved['unknowns']:,}", len(drawn.result.frequencies))
        rows.append((f"`{name}`", *counts, digits(bare.seconds), digits(drawn.seconds)))
    heads = ("case", "unknowns:", "frequencies:", "without figures (s):", "with figures (s):")
    return [table(heads, rows), bench.scaled()]


@block(BLOCKS, 2.8)
def sweep(bench):
    heads = [head for head in COLUMNS if head != "ranks:"]
    return costs(bench, [problems.metal(bench.asked.austin)["bb"]], heads)


@block(BLOCKS, 10)
def dielectric(bench):
    return costs(bench, [problems.materials()["large"]])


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
            gaps = ", ".join(f"{error:.3f}" for error in row["error_db"])
            ratios = [
                f"{row[key]:.1f}" if key in row else "" for key in ("times_per_vector", "times_per_run")
            ]
            case = (row["case"].capitalize().replace(" ab", " AB"), f"{row['unknowns']:,}")
            memory = (row["memory_bytes"] + row.get("matrix_file_bytes", 0)) / 1e9
            spent = (digits(row["vector_seconds"], 3), f"{row['seconds']:.1f}", f"{memory:.2f}")
            solver = f"{row['solver']}, α = {row['alpha']:g}"
            rows.append((*(case if row is theirs else ("", "")), solver, *spent, gaps, *ratios))
    heads = ("case", "unknowns:", "solver", "s per vector:", "whole run (s):", "memory (GB):")
    heads += (ERRORS, "speed-up per vector:", "speed-up per run:")
    panels = {
        words: {"wavetree": [each[-1][key] for each in found], "Puma-EM": [each[0][key] for each in found]}
        for words, key in (("seconds per vector", "vector_seconds"), ("seconds per run", "seconds"))
    }
    figure = bars(bench.figure, [each[0]["case"] for each in found], panels, "wavetree beside Puma-EM")
    return [table(heads, rows), figure, f"{bench.processor()} Both solvers have {bench.asked.ranks} ranks."]


@block(BLOCKS, 2)
def far_field(bench):
    core, words, rows = bench.script("mlfma.far_field")
    return [words, rows, core]


@block(BLOCKS, 15)
def balance(bench):
    return bench.script("mlfma.balance")


@block(BLOCKS, 1.5)
def forecast(bench):
    core, rows = bench.script("mlfma.forecast")
    return [rows, core]


@block(BLOCKS, 8)
def rehearsals(bench):
    core, rows = bench.script("mlfma.forecast", "--rehearse")
    return [rows, core]


@block(BLOCKS, 1.5)
def bases(bench):
    rows = []
    for pair in problems.beside_rwg().values():
        for problem in pair:
            done = bench.solve(problem, 1)
            gaps = errors(bench, problem, done)
            body = problem.body if problem is pair[0] else ""
            rows.append((body, method_of(done), f"{done.solved['unknowns']:,}", gaps, digits(done.seconds)))
    return [
        table(("body", "method", "unknowns:", "error, VV and HH (dB):", "seconds:"), rows),
        bench.scaled(),
    ]


@block(BLOCKS, 3)
def polynomial(bench):
    timed = [one for one in problems.polynomial(bench.asked.austin).values() if one.timed]
    return costs(bench, timed, ("unknowns:", "cost (core-s):"))
