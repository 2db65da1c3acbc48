"""Uniting: its time and memory on many crossing parts, and what it makes of models as people drew them.

    python -m benchmarks.mesh.uniting [--triangles 250000 1000000]
    python -m benchmarks.mesh.uniting FILE... [--units m] [--solve]

The parts are a hundred spheres and turned boxes, each of which crosses its neighbours. A file is meshed at
the frequency at which it is five wavelengths long. With --solve, its monostatic RCS at lambda/12 is compared
with that at lambda/18, and with those of copies that are turned, shifted by 1 km, and shuffled.
"""

import argparse
import tempfile
import time
from pathlib import Path

import meshio
import numpy as np

import wavetree as wt
from benchmarks.common import Table
from wavetree import mesh
from wavetree.app.geometry import build_surface
from wavetree.core.constants import SPEED_OF_LIGHT
from wavetree.mesh.geometry.measures import EQUILATERAL_AREA
from wavetree.mesh.model.notes import Mendable

from .repair import memory

TURN = 37.0


def crossing_parts(triangles):
    random, parts = np.random.default_rng(0), []
    for number, cell in enumerate(np.argwhere(np.ones((10, 5, 2)))):
        edge = ((5.3 if number % 2 else 6.0) / EQUILATERAL_AREA / (triangles / 100)) ** 0.5
        body = mesh.sphere(1.3, edge) if number % 2 else mesh.box((1, 1, 1), 1.03 * edge)
        turns = dict(zip("xyz", random.uniform(0, 90, 3), strict=True))
        parts.append(mesh.place(body, rotate=turns, translate=cell + random.uniform(-0.1, 0.1, 3)))
    return mesh.merge(parts)


def left(report):
    return "; ".join(one.partition(",")[0] for one in report.warnings if isinstance(one, Mendable)) or "none"


def many_parts(sizes):
    mesh.prepare(mesh.unite(crossing_parts(10_000)))  # loads the kernels
    table = Table("triangles", "united", "seconds", "bytes per triangle", "shells", "contacts left")
    for size in sizes:
        parts = crossing_parts(size)
        Path("/proc/self/clear_refs").write_text("5")  # starts the peak afresh
        idle, started = memory("VmRSS"), time.perf_counter()
        union = mesh.unite(parts)
        seconds, used = time.perf_counter() - started, (memory("VmHWM") - idle) / parts.face_count
        report = mesh.prepare(union).report
        counts = f"{parts.face_count:,}", f"{union.face_count:,}"
        table.row(*counts, f"{seconds:.0f}", f"{used:.0f}", str(report.shells), left(report))


def case_of(path, units, wavelength, cells=12, turn=0.0, shift=0.0):
    phi, place = (turn + np.arange(0, 181, 10)).tolist(), {"rotate": {"z": turn}, "translate": [shift, 0, 0]}
    return wt.Case(
        frequency=SPEED_OF_LIGHT / wavelength,
        geometry={"file": str(path), "units": units, "edge": f"lambda/{cells}"} | place,
        monostatic={"theta": [60, 90], "phi": phi},
    )


def differences(path, units, wavelength, given, folder):
    """Mean dB in VV and HH, as `compare` gives them. The faces of CAD have no order to shuffle."""
    usual, cells = wt.solve(case_of(path, units, wavelength), progress=False), []
    others = [
        (case_of(path, units, wavelength, **keys), keys.get("turn", 0.0))
        for keys in ({"cells": 18}, {"turn": TURN}, {"shift": 1000})
    ]
    if not mesh.is_cad(path):
        faces = [("triangle", np.random.default_rng(0).permutation(given.triangles))]
        meshio.write(file := Path(folder, "shuffled.vtu"), meshio.Mesh(given.vertices, faces))
        others.append((case_of(file, "m", wavelength), 0.0))
    for case, turn in others:
        table = wt.solve(case, progress=False).monostatic
        vv, hh = table.dbsm("vv")[0], table.dbsm("hh")[0]
        rows = [
            f"{case.frequencies[0]},{theta},{phi - turn},{vv[i, j]},{hh[i, j]}\n"
            for i, theta in enumerate(table.theta)
            for j, phi in enumerate(table.phi)
        ]
        file = Path(folder, "other.csv")
        file.write_text("frequency_hz,theta_deg,phi_deg,vv_dbsm,hh_dbsm\n" + "".join(rows))
        cells.append(", ".join(f"{row['error_db']:.2f}" for row in wt.compare(usual, file)))
    return cells + [""] * (4 - len(cells))


def models(paths, units, solve):
    heads = ("λ/18 (dB)", "turned (dB)", "shifted (dB)", "shuffled (dB)") * solve
    table = Table("file", "triangles", "over its area's", "closed", "seconds", "contacts left", *heads)
    for path in paths:
        given = mesh.read_cad(path, 1e9) if mesh.is_cad(path) else mesh.read_mesh(path)
        given = mesh.place(given, mesh.UNITS[units])
        wavelength, started = np.ptp(given.vertices, axis=0).max() / 5, time.perf_counter()
        report = build_surface(case_of(path, units, wavelength), SPEED_OF_LIGHT / wavelength).report
        seconds, needed = (
            time.perf_counter() - started,
            report.area / EQUILATERAL_AREA / (wavelength / 12) ** 2,
        )
        shares = f"{report.triangles / needed:.2f}", f"{report.closed_triangles / report.triangles:.0%}"
        with tempfile.TemporaryDirectory() as folder:
            errors = differences(path, units, wavelength, given, folder) if solve else ()
        table.row(path.name, f"{report.triangles:,}", *shares, f"{seconds:.0f}", left(report), *errors)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("files", nargs="*", type=Path)
    parser.add_argument("--triangles", nargs="+", type=int, default=[250_000, 1_000_000])
    parser.add_argument("--units", default="m")
    parser.add_argument("--solve", action="store_true")
    asked = parser.parse_args()
    models(asked.files, asked.units, asked.solve) if asked.files else many_parts(asked.triangles)


if __name__ == "__main__":
    main()
