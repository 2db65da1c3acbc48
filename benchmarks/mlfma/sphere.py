"""Metal spheres by MLFMA: error, cost, memory and scaling, with `wavetree check` beside each run.

Each run is named DIAMETER:RANKS, with the diameter in wavelengths. Efficiencies, the share of memory and
the growth with size are shown where the runs that they compare are among those chosen.
"""

import subprocess

from benchmarks.common import Measurements, check, core_scale, launcher, options, run, warm
from benchmarks.problems import sphere

RUNS = ("20.5:1", "20.5:2", "20.5:8", "13:2", "41:2")
QUICK = ("2:1", "2:2", "2:3")
IDLE = """
import wavetree.app.solve.frequency, wavetree.app.run.run
from wavetree.core.launch import world
from wavetree.core.timers import peak_memory_bytes
comm = world()
peak = comm.max(peak_memory_bytes())
if comm.rank == 0:
    print(peak)
"""


def report(size, ranks, done, predicted, table):
    name, memory = f"{size:g} λ on {ranks}", done.summary["peak_memory_bytes"]
    table.row(name, done.describe())
    table.add(f"{name}: error against Mie, VV and HH", done.errors("mie"), "dB")
    table.add(f"{name}: cost", done.cost, "core-s")
    table.add(f"{name}: memory", memory / 1e9, "GB")
    each = memory / 1e3 / done.solved["unknowns"]
    table.add(f"{name}: memory per unknown", each, "kB")
    table.add(f"{name}: product per unknown", done.per_unknown("product"), "µs × core")
    table.add(f"{name}: fill per unknown", done.per_unknown("fill"), "µs × core")
    pairs = {"memory": (predicted["memory_bytes"], memory)}
    if ranks > 1:
        sent = done.solved["mlfma"]["bytes_sent_per_product"]
        pairs["bytes per product"] = (predicted["bytes_sent_per_product"], sent)
    if ranks == done.cores:
        pairs["seconds"] = (predicted["seconds"], done.seconds)
    for what, (guess, real) in pairs.items():
        table.add(
            f"{name}: `check` of {what}, {guess:.3g} for {real:.3g}", 100 * abs(guess / real - 1), "% off"
        )


def idle_bytes(scale):
    """A rank's memory with the libraries imported, and the largest rank's in a run of next to no unknowns."""
    imported = subprocess.check_output([*launcher(2), "-c", IDLE], stdin=subprocess.DEVNULL, text=True)
    tiny = run(sphere(1).tables, 2, scale).summary["peak_memory_bytes_per_rank"]
    return {"an idle interpreter": int(imported), "a run of a 1 λ sphere": tiny}


def compare_ranks(name, one, many, idle, table):
    ranks = many.summary["ranks"]
    table.add(f"{name} on {ranks} against 1: RCS", many.errors(one.result), "dB")
    if ranks == many.cores:
        product = one.per_unknown("product") / many.per_unknown("product")
        table.add(f"{name} on {ranks}: efficiency of the product", 100 * product, "%")
        table.add(f"{name} on {ranks}: efficiency of the whole run", 100 * one.cost / many.cost, "%")
    for what, base in idle.items():
        largest, alone = (done.summary["peak_memory_bytes_per_rank"] - base for done in (many, one))
        label = f"{name} on {ranks}: largest rank's memory less {what} ({base / 1e6:.0f} MB)"
        table.add(label, largest * ranks / alone, f"× one rank's / {ranks}")


def compare_sizes(name, small, large, table):
    costs = [done.cost / done.solved["unknowns"] for done in (small, large)]
    table.add(
        f"{name}: product per unknown", large.per_unknown("product") / small.per_unknown("product"), "×"
    )
    each = [cost / done.solved["products"] for cost, done in zip(costs, (small, large), strict=True)]
    table.add(f"{name}: whole run per unknown and product", each[1] / each[0], "×")


def main():
    parser = options(__doc__)
    parser.add_argument("runs", nargs="*", default=RUNS, help=f"default: {' '.join(RUNS)}")
    parser.add_argument("--basis", default="rwg", help="rwg, at λ/10, or polynomial")
    asked, scale = parser.parse_args(), core_scale()
    chosen = [
        (float(size), int(ranks))
        for size, ranks in (n.split(":") for n in (QUICK if asked.quick else asked.runs))
    ]
    warm()
    if asked.basis != "rwg":
        run(sphere(4, asked.basis).tables, 1, scale)
    table, runs, idle = Measurements(), {}, {}
    for size, ranks in chosen:
        case = sphere(size, asked.basis).tables
        predicted, runs[size, ranks] = check(case, ranks), run(case, ranks, scale)
        report(size, ranks, runs[size, ranks], predicted, table)
    for (size, ranks), done in runs.items():
        if ranks > 1 and (size, 1) in runs:
            idle = idle or idle_bytes(scale)
            compare_ranks(f"{size:g} λ", runs[size, 1], done, idle, table)
        if size > (smallest := min(other for other, count in runs if count == ranks)):
            compare_sizes(f"{size:g} λ against {smallest:g} λ on {ranks}", runs[smallest, ranks], done, table)


if __name__ == "__main__":
    main()
