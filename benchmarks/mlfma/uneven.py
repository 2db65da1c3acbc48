"""Fine and uneven meshes. Times in the first two tables are CPU times on one rank, scaled.

blade     a box at λ/10 under a sheet at λ/500, against the sheet's unknowns
graded    a ball whose edges fall smoothly from λ/10 at one pole to λ/1000 at the other
whole     the largest blade through the command line, beside what `check` predicts
aircraft  the Austin aircraft, mesh BB, 2.58 GHz (edges near λ/80), every 10°, by MLFMA
"""

import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks import problems
from benchmarks.common import (
    UNIT_FREQUENCY,
    UNIT_WAVENUMBER,
    Measurements,
    Table,
    best_of,
    check,
    core_scale,
    random_vectors,
    run,
)
from benchmarks.suite import Suite, arguments
from wavetree import mesh, mlfma, mom

BLADE_EDGE, GRADING, CHECKED_ROWS = 1 / 500, 10, 40
# About the smallest detail that crowds its leaves.
QUICK_SIZE = 3500


def blade(unknowns):
    side = BLADE_EDGE * (unknowns / 3) ** 0.5
    sheet = mesh.place(mesh.plate([2 * side, side / 2], BLADE_EDGE), rotate={"x": 70, "z": 20})
    height = 0.25 + 0.03 + side / 4
    return mesh.merge([mesh.box([2, 1, 0.5], 0.1), mesh.place(sheet, translate=[0.1, 0, height])])


def graded(unknowns):
    """A conformal map of the sphere onto itself keeps the triangles' shapes."""
    radius = 0.01 * (unknowns / 44) ** 0.5
    ball, shift = mesh.sphere(2 * radius, 0.01), (GRADING**2 - 1) / (GRADING**2 + 1)
    x, y, z = ball.vertices.T / radius
    moved = np.column_stack([x * (1 - shift**2) ** 0.5, y * (1 - shift**2) ** 0.5, z + shift])
    return replace(ball, vertices=radius * moved / (1 + shift * z)[:, None])


def operator_row(shape, scale):
    surface = mesh.prepare(shape)
    basis, formulation = mom.RWG.on(surface), mom.choose_formulation(surface)
    plan = mlfma.Plan.of(basis, UNIT_WAVENUMBER, mlfma.Settings(double=True))
    started = time.process_time()
    operator = mlfma.Operator.from_plan(plan, formulation)
    seconds, near, basis = time.process_time() - started, operator.near, basis.take(plan.order)
    x = random_vectors(len(basis))
    rows = np.sort(np.argsort(basis.sizes())[np.linspace(0, len(basis) - 1, CHECKED_ROWS).astype(int)])
    exact = mom.matrix_entries(basis, formulation, UNIT_WAVENUMBER, rows) @ x
    errors = np.linalg.norm(operator.apply(x)[rows] - exact, axis=1) / np.linalg.norm(exact, axis=1)
    held = near.values.nbytes + getattr(near, "factor_bytes", 0)
    leaves, unknowns = plan.occupancy.tree.levels[-1], plan.occupancy.unknowns
    dense = unknowns @ np.add.reduceat(unknowns[leaves.neighbors], leaves.neighbor_start[:-1])
    predicted = 16 * plan.occupancy.near_entries.sum() - 8 * plan.placement.factor_entries().sum()
    return (
        f"{len(basis):,}",
        f"{held / 1e6:,.0f}",
        f"{predicted / 1e6:,.0f}",
        f"{16 * dense / 1e6:,.0f}",
        f"{seconds * scale:.1f}",
        f"{500 * scale * best_of(2, lambda: operator.apply(x), time.process_time):.0f}",
        f"{np.mean(errors**2) ** 0.5:.1e}",
    )


def growth(shape, sizes, scale):
    heads = ("near matrix (MB)", "predicted (MB)", "as dense blocks (MB)", "set-up (s)", "product (ms)")
    operator_row(shape(QUICK_SIZE), scale)  # compiles the kernels
    print()
    table = Table(f"{shape.__name__}: unknowns", *heads, "error of a row")
    for unknowns in sizes:
        table.row(*operator_row(shape(unknowns), scale))


def whole(unknowns, ranks, scale):
    with tempfile.TemporaryDirectory(prefix="wavetree-benchmark-") as folder:
        path, shape = Path(folder, "blade.obj"), blade(unknowns)
        with path.open("w") as file:
            np.savetxt(file, shape.vertices, "v %.17g %.17g %.17g")
            np.savetxt(file, shape.triangles + 1, "f %d %d %d")
        tables = {
            "frequency": UNIT_FREQUENCY,
            "geometry": {"file": path, "units": "m"},
            "monostatic": {"theta": 70, "phi": 60},
            "solver": {"method": "mlfma"},
        }
        predicted, done = check(tables, ranks)["frequencies"][0], run(tables, ranks, scale)
    print()
    table = Measurements()
    table.row("whole", done.describe())
    table.add(
        "whole: memory, and as predicted",
        np.r_[done.summary["peak_memory_bytes"], predicted["memory_bytes"]] / 1e9,
        "GB",
    )


def main():
    def more(parser):
        parser.add_argument("--sizes", type=int, nargs="+", default=[4000, 8000, 16000, 32000, 64000])
        parser.set_defaults(ranks=1)

    asked = arguments(__doc__, ("blade", "graded", "whole", "aircraft"), more)
    scale, sizes = core_scale(), [QUICK_SIZE] if asked.quick else asked.sizes
    for shape in (blade, graded):
        if shape.__name__ in asked.cases:
            growth(shape, sizes, scale)
    if "whole" in asked.cases:
        whole(max(sizes), asked.ranks, scale)
    if "aircraft" in asked.cases:
        print()
        Suite(asked).report(problems.metal(asked.austin)["fine"])


if __name__ == "__main__":
    main()
