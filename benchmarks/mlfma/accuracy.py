"""The MLFMA product against rows of the dense matrix, for a random vector and each number of digits."""

from functools import partial

import numpy as np

from benchmarks.common import (
    AIRCRAFT,
    UNIT_WAVENUMBER,
    Table,
    add_austin,
    aircraft_file,
    best_of,
    core_scale,
    options,
    random_vectors,
)
from wavetree import mesh
from wavetree.core.constants import SPEED_OF_LIGHT
from wavetree.mlfma import Operator, Plan, Settings
from wavetree.mom import RWG, choose_formulation, matrix_entries

BODIES = ("sphere", "plate", "aircraft")


def body(name, asked):
    """The surface and the wavenumber."""
    if name == "aircraft":
        read = mesh.read_mesh(aircraft_file(asked.austin, asked.mesh))
        placed = mesh.place(read, mesh.UNITS["in"] * AIRCRAFT["scale"])
        return mesh.prepare(placed, name), 2 * np.pi * asked.frequency / SPEED_OF_LIGHT
    size = 1.5 if asked.quick else asked.size
    shape = mesh.sphere(size, edge=0.1) if name == "sphere" else mesh.plate([2 * size, size], edge=0.1)
    return mesh.prepare(shape, name), UNIT_WAVENUMBER


def errors(name, asked):
    """For each number of digits: words for the body, the digits, the plan, a product, and its error."""
    surface, wavenumber = body(name, asked)
    basis, formulation = RWG.on(surface), choose_formulation(surface, asked.formulation)
    x = random_vectors(len(basis))
    rows = np.sort(np.random.default_rng(1).permutation(len(basis))[: asked.rows])
    exact = matrix_entries(basis, formulation, wavenumber, rows) @ x
    for digits in asked.digits:
        plan = Plan.of(basis, wavenumber, Settings(digits, far_field=asked.far_field))
        operator, y = Operator.from_plan(plan, formulation), np.empty_like(x)
        y[plan.order] = operator.apply(ordered := x[plan.order])
        error = np.linalg.norm(y[rows] - exact) / np.linalg.norm(exact)
        words = f"{name.capitalize()}, {formulation.name.upper()}"
        yield words, digits, plan, partial(operator.apply, ordered), error


def measure(name, asked, scale, table):
    for words, digits, plan, product, error in errors(name, asked):
        unknowns = len(plan.order)
        table.row(
            words,
            f"{unknowns:,}",
            digits,
            f"{error:.1e}",
            f"{plan.placement.point_based.mean():.0%}",
            f"{plan.occupancy.near_entries.sum() / unknowns:.0f}",
            f"{1e6 * best_of(2, product) * scale / (2 * unknowns):.2f}",
        )


def arguments():
    parser = options(__doc__)
    parser.add_argument("--bodies", nargs="+", choices=BODIES, default=BODIES)
    parser.add_argument("--digits", nargs="+", type=int, default=range(1, 6))
    parser.add_argument(
        "--size", type=float, default=4, help="the sphere's and the plate's width in wavelengths"
    )
    parser.add_argument("--rows", type=int, default=400, help="how many dense rows, drawn at random")
    parser.add_argument("--formulation", default="auto")
    parser.add_argument("--far-field", default="controlled")
    parser.add_argument("--mesh", default="AA", help="the aircraft's mesh")
    parser.add_argument("--frequency", type=float, default=10.25e9, help="for the aircraft, in Hz")
    add_austin(parser)
    return parser


def main():
    asked, scale = arguments().parse_args(), core_scale()
    heads = ("point-based", "near entries per unknown", "product (µs per unknown)")
    table = Table("body", "unknowns", "digits", "error", *heads)
    for name in asked.bodies:
        measure(name, asked, scale, table)


if __name__ == "__main__":
    main()
