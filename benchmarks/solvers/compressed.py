"""The compressed direct solver: metal and resin aircraft, the whole sky, growth with size, and two ranks."""

import numpy as np

import wavetree as wt
from benchmarks.common import AIRCRAFT, UNIT_FREQUENCY, Table, aircraft_file, check
from benchmarks.problems import Problem, cut, from_the_front
from benchmarks.suite import Suite, arguments

SKY = {"theta": {"start": 0, "stop": 180, "step": 2}, "phi": {"start": 0, "stop": 358, "step": 2}}
# The cuts of the sky that are solved alone.
CUT_THETAS = [30, 90, 140]
SPHERE_UNKNOWNS = (20_000, 60_000, 120_000, 250_000)
# A sphere at λ/10 has this many unknowns times the square of its diameter in wavelengths.
UNKNOWNS_PER_SQUARE = 1088


def aircraft(austin, frequency, case, method, eps_r=None):
    geometry = {"file": aircraft_file(austin, "AB")} | AIRCRAFT | ({"material": "resin"} if eps_r else {})
    tables = {
        "frequency": frequency,
        "geometry": geometry,
        "monostatic": cut(0.5),
        "solver": {"method": method},
    }
    tables |= {"materials": {"resin": {"eps_r": eps_r}}} if eps_r else {}
    body = f"{'Resin' if eps_r else 'Metal'} aircraft, {frequency / 1e9:g} GHz, by {method}"
    return Problem(body, tables, f"ref_rcs.{case}", timed=True)


def ball(unknowns):
    geometry = {"shape": "sphere", "diameter": (unknowns / UNKNOWNS_PER_SQUARE) ** 0.5, "edge": "lambda/10"}
    tables = {"frequency": UNIT_FREQUENCY, "geometry": geometry, "bistatic": from_the_front(1)}
    return Problem("Sphere", tables | {"solver": {"method": "aca"}}, "mie", timed=True)


def sky(suite, metal):
    """The error is that of the worst cut, each against a solve of its own directions."""
    bench, table, name = suite.bench, suite.table, "The whole sky, by auto"
    whole = bench.solve(metal.changed(monostatic=SKY, solver={"method": "auto"}), 1)
    table.row(name, whole.describe())
    table.add(f"{name}: cost", whole.cost, "core-s")
    table.add(f"{name}: memory", whole.summary["peak_memory_bytes"] / 1e9, "GB")
    table.add(f"{name}: worst residual", whole.solved["residual"])
    cuts = bench.solve(metal.changed(monostatic=SKY | {"theta": CUT_THETAS}), 1)
    if not bench.asked.quick:
        rows = wt.compare(whole.result, cuts.result)
        worst = [max(row["error_db"] for row in rows if row["polarization"] == pair) for pair in ("vv", "hh")]
        table.add(f"{name}: VV and HH against its cuts", worst, "dB")


def two_ranks(suite, problem):
    one, two = (suite.bench.solve(problem, ranks).seconds for ranks in (1, 2))
    suite.table.add(f"{problem.body}: on one rank and on two", [one, two], "s")
    suite.table.add(f"{problem.body}: efficiency of two ranks", 50 * one / two, "%")


def growth(bench):
    print()
    heads = ("core-s", "predicted", "peak GB", "predicted", "factors, GB", "residual", "dB against Mie")
    table, found = Table("unknowns", *heads), []
    for problem in map(ball, SPHERE_UNKNOWNS):
        done, foreseen = bench.solve(problem, 1), check(bench.sized(problem).tables, 1)
        solved, peak = done.solved, done.summary["peak_memory_bytes"]
        sizes = (peak, foreseen["memory_bytes"], solved.get("aca", {}).get("factor_bytes", peak))
        found.append((solved["unknowns"], done.cost, peak, sizes[2]))
        table.row(
            f"{solved['unknowns']:,}",
            *(f"{seconds:,.0f}" for seconds in (done.cost, foreseen["seconds"])),
            *(f"{size / 1e9:.3g}" for size in sizes),
            f"{solved['residual']:.1e}",
            f"{max(done.errors('mie')):.2g}",
        )
    if not bench.asked.quick:
        unknowns, *rest = np.log(found[-1]) - np.log(found[0])
        powers = [f"N^{one / unknowns:.2f}" for one in rest]
        print("\nThe time grows as {}, the peak as {}, and the factors as {}.".format(*powers))


def main():
    asked = arguments(__doc__, ["metal", "sky", "resin", "resin-high", "ranks", "spheres"])
    suite, metal = Suite(asked), aircraft(asked.austin, 10.25e9, "IV.A.s1.fx3", "aca")
    resin = aircraft(asked.austin, 2.58e9, "IV.B.s1.fx1", "auto", "2.96-0.0963j")
    high = aircraft(asked.austin, 10.25e9, "IV.B.s1.fx3", "auto", "2.88-0.0785j")
    steps = {
        "metal": lambda: suite.report(metal, ranks=1),
        "sky": lambda: sky(suite, metal),
        "resin": lambda: suite.report(resin, ranks=1),
        "resin-high": lambda: suite.report(high, ranks=1),
        "ranks": lambda: [two_ranks(suite, problem) for problem in (metal, resin)],
        "spheres": lambda: growth(suite.bench),
    }
    for name in asked.cases:
        steps[name]()


if __name__ == "__main__":
    main()
