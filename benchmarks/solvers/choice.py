"""How well "auto" chooses, and how well `check` foresees it, on a dozen unlike cases and one rank.

Each other way gets as long as "auto" took, and counts only if it converges by then.
"""

import wavetree as wt
from benchmarks.common import (
    AIRCRAFT,
    UNIT_FREQUENCY,
    Table,
    aircraft_file,
    check,
    core_scale,
    run,
    shipped,
    warm,
)
from benchmarks.problems import cut, from_the_front
from benchmarks.runs import stand_in
from benchmarks.suite import arguments

WAYS = {
    "lu": {"method": "lu"},
    "aca": {"method": "aca"},
    "mlfma": {"method": "mlfma"},
    "mlfma + aca": {"method": "mlfma", "preconditioner": "aca"},
}
ONE_WAVE = {"monostatic": {"theta": 80, "phi": 20}}
RWG = {"edge": "lambda/10"}


def cases(austin):
    """By name: what it is, and a function that gives its tables."""

    def body(waves, eps_r=None, **geometry):
        tables = {"frequency": UNIT_FREQUENCY, "geometry": geometry | ({"material": "it"} if eps_r else {})}
        return tables | waves | ({"materials": {"it": {"eps_r": eps_r}}} if eps_r else {})

    def aircraft(frequency, waves, eps_r=None):
        return body(waves, eps_r, file=aircraft_file(austin, "AA"), **AIRCRAFT) | {"frequency": frequency}

    def camera(waves):
        path = (austin / "meshes/Cobra-Duct_Camera_Box_s6.igs").resolve()
        return body(waves, file=path, units="m", scale=0.03125, **RWG) | {"frequency": 2.56e9}

    front, sweep = {"bistatic": from_the_front(1)}, {"monostatic": cut(0.5)}
    sky = {"theta": {"start": 0, "stop": 180, "step": 4}, "phi": {"start": 0, "stop": 356, "step": 4}}
    return {
        "small": ("Sphere, 1.5 λ", lambda: body(front, shape="sphere", diameter=1.5, **RWG)),
        "large": ("Sphere, 10 λ", lambda: body(front, shape="sphere", diameter=10, **RWG)),
        "curved": ("Sphere, 8 λ, on patches", lambda: body(front, shape="sphere", diameter=8)),
        "sky": (
            "Cube, 2.5 λ, the sky every 4°",
            lambda: body({"monostatic": sky}, shape="box", size=[2.5] * 3, graded=False, **RWG),
        ),
        "sheet": (
            "Sheet, 10 × 7 λ, 181 angles",
            lambda: body({"monostatic": cut(0.5, 90, 80)}, shape="plate", size=[10, 7], **RWG),
        ),
        "cavity": ("Camera box, 361 angles", lambda: camera(sweep)),
        "aircraft": ("Aircraft, 8 λ, one angle", lambda: aircraft(10.25e9, ONE_WAVE)),
        "efie": (
            "The same by the EFIE, 7 angles",
            lambda: aircraft(10.25e9, {"monostatic": cut(30)}) | {"solver": {"formulation": "efie"}},
        ),
        "resin": ("Resin aircraft, 2 λ, one angle", lambda: aircraft(2.58e9, ONE_WAVE, "2.96-0.0963j")),
        "glass": ("Sphere, 2 λ, εr = 4", lambda: body(front, 4, shape="sphere", diameter=2, edge=0.067)),
        "patches": ("The case `patch-array`", lambda: shipped("patch-array")),
        "wires": ("The case `wire-array`", lambda: shipped("wire-array")),
    }


def by(tables, **solver):
    return tables | {"solver": tables.get("solver", {}) | solver}


def named(way):
    return way["method"] + " + aca" * (way.get("preconditioner") == "aca")


def compared(tables, scale):
    """The cells of one row."""
    tables = by(tables, method="auto")
    foreseen, auto = check(tables, 1), run(tables, 1, scale)
    solved, seconds = auto.solved, {}
    for name, way in WAYS.items():
        limit = min([auto.seconds, *seconds.values()]) / scale
        if name == named(solved) and "changes" not in solved:
            seconds[name] = auto.seconds
        elif (other := run(by(tables, **way), 1, scale, limit=limit)) and other.solved["converged"]:
            seconds[name] = other.seconds
    best = min(seconds, key=seconds.get, default=None)
    left = [named(change) for change in solved.get("changes", ())]
    return (
        f"{solved['unknowns']:,}",
        ", then ".join([*left, named(solved)]) + ", not converged" * (not solved["converged"]),
        f"{auto.seconds:.3g}",
        best or "none",
        f"{auto.seconds / seconds.get(best, auto.seconds):.2f}",
        f"{foreseen['seconds'] / auto.seconds:.2f}",
        f"{foreseen['memory_bytes'] / auto.summary['peak_memory_bytes']:.2f}",
    )


def main():
    asked = arguments(__doc__, list(cases(None)))
    scale, listed = core_scale(), cases(asked.austin)
    warm()
    heads = ("unknowns", "auto takes", "core-s", "quickest", "auto over it", "check: time", "check: memory")
    table = Table("case", *heads)
    for name in asked.cases[:1] if asked.quick else asked.cases:
        label, tables = listed[name][0], listed[name][1]()
        small = stand_in(tables, 0.5)
        for way in WAYS.values():
            wt.solve(wt.Case(**by(small, **way)), progress=False)
        table.row(label, *compared(small if asked.quick else tables, scale))


if __name__ == "__main__":
    main()
