"""Iterations that hard bodies take, for V and H together, by MLFMA on one rank.

sphere    8 λ across, by the CFIE
sheet     10 λ square at 45° and at 1° from grazing
sheet-20  20 λ square, likewise
graded    4 λ by 3 λ with cells graded toward the edges, by RWG and by polynomials
duct      a thin tube 1.5 λ across and 6 λ long, open at both ends and closed at one
camera    the Austin camera box with its cobra duct, IIIS.B.s1.f9
aircraft  the Austin aircraft, mesh AA, by the EFIE at 2.58 GHz and 10.25 GHz
details   a sheet of 1 λ whose cells shrink to 1e-4 λ toward its middle
small     a sphere and a sheet from 1e-1 λ to 1e-7 λ across, on the dense matrix
"""

import tempfile
import time
from pathlib import Path

import numpy as np

import wavetree as wt
from benchmarks.common import AIRCRAFT, UNIT_FREQUENCY, Table, add_austin, aircraft_file, options


def grid_file(path, points):
    """An OBJ file of the grid `points` [rows, columns, 3]. Its repair joins the points that coincide."""
    number = 1 + np.arange(points[..., 0].size).reshape(points.shape[:2])
    a, b, c, d = (
        part.ravel() for part in (number[:-1, :-1], number[1:, :-1], number[1:, 1:], number[:-1, 1:])
    )
    faces = np.vstack([np.column_stack([a, b, c]), np.column_stack([a, c, d])])
    lines = [f"v {x!r} {y!r} {z!r}" for x, y, z in points.reshape(-1, 3).tolist()]
    path.write_text("\n".join(lines + [f"f {i} {j} {k}" for i, j, k in faces]) + "\n")
    return {"file": path, "units": "m"}


def tube(path, radius, length, closed):
    """Along x, with its mouth toward +x."""
    along = np.linspace(length / 2, -length / 2, round(10 * length) + 1)
    floor = np.linspace(radius, 0, round(10 * radius) + 1)[1:] if closed else []
    x, r = np.r_[along, [-length / 2] * len(floor)], np.r_[[radius] * len(along), floor]
    around = round(20 * np.pi * radius)
    turn = np.outer(r, np.exp(2j * np.pi * (np.arange(around + 1) % around) / around))
    return grid_file(path, np.stack([x[:, None] + 0 * turn.real, turn.real, turn.imag], axis=-1))


def pinched_sheet(path, smallest):
    """Square rings around a tiny hole, each a fixed share wider than the last."""
    side = np.linspace(-1, 1, 11)[:-1] * 1j + 1
    ring = np.r_[np.concatenate([side * 1j**quarter for quarter in range(4)]), side[0]]
    points = np.outer(np.geomspace(5 * smallest, 0.5, round(np.log(0.1 / smallest) / 0.2)), ring)
    return grid_file(path, np.stack([points.real, points.imag, 0 * points.real], axis=-1))


def bodies(name, folder, austin, scale):
    """Yields (label, geometry, direction of incidence, other tables)."""
    rwg = {"basis": {"kind": "rwg"}}
    if name == "sphere":
        yield f"Sphere, {8 * scale:g} λ", {"shape": "sphere", "diameter": 8 * scale}, (90, 0), rwg
    elif name in ("sheet", "sheet-20"):
        side = (10 if name == "sheet" else 20) * scale
        for theta in (45, 89):
            yield f"Sheet, {side:g} λ, θ = {theta}°", {"shape": "plate", "size": [side] * 2}, (theta, 20), rwg
    elif name == "graded":
        plate = {"shape": "plate", "size": [4 * scale, 3 * scale]}
        yield "Graded sheet, RWG", plate | {"graded": True}, (80, 20), rwg
        yield "Graded sheet, polynomials", plate, (80, 20), {}
    elif name == "duct":
        for closed, label in enumerate(("open", "closed at one end")):
            yield f"Duct, {label}", tube(folder / "duct.obj", 0.75 * scale, 6 * scale, closed), (70, 10), {}
    elif name == "camera":
        file = (austin / "meshes" / "Cobra-Duct_Camera_Box_s6.igs").resolve()
        box = {"file": file, "units": "m", "scale": 0.03125, "rotate": {"z": 180}}
        yield "Camera box", box, (90, 10), rwg | {"frequency": 2.56e9 * scale}
    elif name == "aircraft":
        for hertz in (2.58e9, 10.25e9):
            tables = {"frequency": hertz, "solver": {"formulation": "efie"}}
            yield (
                f"Aircraft, {hertz / 1e9} GHz",
                {"file": aircraft_file(austin, "AA")} | AIRCRAFT,
                (90, 30),
                tables,
            )
    elif name == "details":
        yield "Sheet with details", pinched_sheet(folder / "sheet.obj", 1e-4), (60, 20), {}
    else:
        for size in (1e-1, 1e-4, 1e-7):
            tables = {"solver": {"method": "gmres", "formulation": "efie"}}
            sphere = {"shape": "sphere", "diameter": size, "edge": size / (12 * scale)}
            sheet = {"shape": "plate", "size": [size, size], "edge": size / (24 * scale), "graded": True}
            yield f"Sphere, {size:g} λ", sphere, (60, 20), tables
            yield f"Graded sheet, {size:g} λ", sheet, (60, 20), tables


def main():
    names = [line.split()[0] for line in __doc__.splitlines()[2:]]
    parser = options(__doc__)
    add_austin(parser)
    parser.add_argument("names", nargs="*", metavar="BODY", help="all of them by default")
    parser.add_argument("--preconditioner", default="neighbor")
    asked = parser.parse_args()
    if unknown := set(asked.names) - set(names):
        parser.error(f"no such body: {', '.join(sorted(unknown))}")
    table = Table("body", "equation", "unknowns", "iterations", "products", "converged", "CPU seconds")
    with tempfile.TemporaryDirectory(prefix="wavetree-benchmark-") as folder:
        for name in asked.names or (["sheet", "duct", "small"] if asked.quick else names):
            for label, geometry, (theta, phi), tables in bodies(
                name, Path(folder), asked.austin, 0.25 if asked.quick else 1
            ):
                solver = {"method": "mlfma", "preconditioner": asked.preconditioner} | tables.get(
                    "solver", {}
                )
                keys = {"frequency": UNIT_FREQUENCY} | tables | {"solver": solver}
                case = wt.Case(geometry=geometry, monostatic={"theta": theta, "phi": phi}, **keys)
                started = time.process_time()
                solved = wt.solve(case, progress=False).summary["frequencies"][0]
                table.row(
                    label,
                    solved["formulation"].upper(),
                    *(f"{solved[key]:,}" for key in ("unknowns", "iterations", "products")),
                    "yes" if solved["converged"] else "no",
                    f"{time.process_time() - started:.1f}",
                )


if __name__ == "__main__":
    main()
