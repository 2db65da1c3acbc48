"""wavetree beside Puma-EM: the same mesh files, waves, ranks and tolerance, one solver after the other.

A case is a sphere's diameter in wavelengths, or `aircraft`. Puma-EM must be built already.
docs/peer.md gives the method.
"""

import ast
import json
import re
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import wavetree as wt
from benchmarks.common import (
    AIRCRAFT,
    UNIT_FREQUENCY,
    Run,
    Table,
    add_austin,
    aircraft_file,
    case_file,
    core_scale,
    launcher,
    options,
)
from benchmarks.peer.puma import Install, run_puma
from wavetree.app.geometry.build import build_surface
from wavetree.app.results.rcs import FLOOR_BELOW_PEAK_DB
from wavetree.mom import mie_amplitudes

CASES, QUICK = ("4", "8", "16", "aircraft"), ("2",)
TOLERANCE, DIGITS = 1e-3, 3
AIRCRAFT_CASE, AIRCRAFT_FREQUENCY = "IV.A.s1.fx3", 10.25e9
# Where wavetree's error is the greater, it runs again with more of EFIE, which is the more exact part.
LARGER_ALPHAS = (0.6, 0.7, 0.8, 0.9)
HEADS = (
    *("case", "solver", "α", "unknowns", "iterations", "vectors", "s per product", "s per vector"),
    *("whole run, s", "memory, GB", "error VV, dB", "error HH, dB"),
    *("speed-up per vector", "speed-up per run"),
)


@dataclass(frozen=True)
class Problem:
    """A cut at θ = 90° in even steps of `phi`. `exact` [VV or HH, φ] and its `floor` [2, 1] are in dBsm."""

    name: str
    mesh: Path
    frequency: float
    bistatic: bool
    phi: np.ndarray
    exact: np.ndarray
    floor: np.ndarray

    def gaps(self, one, other):
        """The mean difference in dB of VV and of HH, as `wavetree compare` takes it."""
        return np.abs(np.maximum(one, self.floor) - np.maximum(other, self.floor)).mean(axis=1).tolist()


def write_mesh(path, frequency, geometry):
    """Save the repaired, outward-oriented triangles in metres, as Gmsh 2.2, which both solvers read."""
    look = {"theta": 90, "phi": 0}
    case = wt.Case(frequency=frequency, geometry=geometry, basis={"kind": "rwg"}, monostatic=look)
    mesh = build_surface(case, frequency).mesh
    nodes = [f"{n} {x!r} {y!r} {z!r}" for n, (x, y, z) in enumerate(mesh.vertices.tolist(), 1)]
    faces = [f"{n} 2 2 1 1 {a} {b} {c}" for n, (a, b, c) in enumerate((mesh.triangles + 1).tolist(), 1)]
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat"]
    for name, rows in (("Nodes", nodes), ("Elements", faces)):
        lines += [f"${name}", str(len(rows)), *rows, f"$End{name}"]
    path.write_text("\n".join(lines) + "\n")


def floor_of(dbsm):
    return dbsm.max(axis=1, keepdims=True) - FLOOR_BELOW_PEAK_DB


def sphere(size, mesh):
    write_mesh(mesh, UNIT_FREQUENCY, {"shape": "sphere", "diameter": size, "edge": "lambda/10"})
    phi = np.linspace(0, 360, 1441)
    amplitude = mie_amplitudes(size, UNIT_FREQUENCY, (90, 0), 90, phi)[0]
    exact = 10 * np.log10(4 * np.pi * np.abs([amplitude[:, 0, 0], amplitude[:, 1, 1]]) ** 2)
    return Problem(f"sphere, {size:g} λ", mesh, UNIT_FREQUENCY, True, phi, exact, floor_of(exact))


def aircraft(asked, mesh):
    write_mesh(mesh, AIRCRAFT_FREQUENCY, {"file": aircraft_file(asked.austin, asked.mesh)} | AIRCRAFT)
    files = [asked.austin / f"reference/ref_rcs.{AIRCRAFT_CASE}.{pair}.txt" for pair in "VH"]
    *_, angles, dbsm = np.array([np.loadtxt(path) for path in files]).transpose(2, 0, 1)
    phi = np.linspace(0, 180, asked.angles)
    exact = dbsm[:, np.abs(angles[0] - phi[:, None]).argmin(axis=1)]
    name = f"aircraft {asked.mesh}, {len(phi)} angles"
    return Problem(name, mesh, AIRCRAFT_FREQUENCY, False, phi, exact, floor_of(dbsm))


def run_wavetree(problem, ranks, **solver):
    """The figures of one run, and the RCS in square metres as [VV or HH, φ]. Neither solver draws."""
    cut = {"theta": 90, "phi": {"start": 0, "stop": float(problem.phi[-1]), "count": len(problem.phi)}}
    tables = {
        "frequency": problem.frequency,
        "geometry": {"file": problem.mesh, "units": "m"},
        "basis": {"kind": "rwg"},
        "solver": {"method": "mlfma", "formulation": "cfie", "tolerance": TOLERANCE} | solver,
        "mlfma": {"digits": DIGITS},
    }
    lit = {"incident": {"theta": 90, "phi": 0}}
    tables |= {"bistatic": lit | cut} if problem.bistatic else {"monostatic": cut}
    with case_file(tables) as path:
        out = path.parent / "out"
        command = [*launcher(ranks), "-m", "wavetree", "run", path, "-o", out, "--no-figures"]
        started = time.perf_counter()
        ended = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True)
        seconds = time.perf_counter() - started
        if ended.returncode and not (ended.returncode == 3 and "max_iterations" in solver):
            sys.exit(f"{ended.stderr}\nwavetree ended with status {ended.returncode}")
        done = Run(wt.load(out, currents=False), seconds, 1.0)
    table = done.result.bistatic if problem.bistatic else done.result.monostatic
    figures = {
        "unknowns": done.solved["unknowns"],
        "iterations": done.solved["iterations"],
        "vectors": done.solved["products"],
        "vectors_per_product": 2,
        "seconds": seconds,
        "stage_seconds": done.solved["seconds"],
        "memory_bytes": done.summary["peak_memory_bytes"],
        "vector_seconds": done.solved["seconds"]["product"],
    }
    return figures, 4 * np.pi * np.abs([table.vv.ravel(), table.hh.ravel()]) ** 2


def measure(problem, install, folder, asked):
    """Yield Puma-EM's row, and then wavetree's until one has no greater error."""

    def scored(solver, alpha, figures, rcs):
        dbsm = 10 * np.log10(rcs)
        named = {"case": problem.name, "solver": solver, "alpha": alpha, "ranks": asked.ranks}
        return named | figures | {"error_db": problem.gaps(dbsm, problem.exact)}, dbsm

    settings = {"nu": asked.alpha, "TOL": TOLERANCE, "NB_DIGITS": DIGITS} | asked.puma_set
    peer, theirs = scored(
        "Puma-EM", settings["nu"], *run_puma(install, problem, folder, asked.ranks, settings)
    )
    shutil.rmtree(folder)
    yield peer
    # This compiles whatever kernels the case needs.
    run_wavetree(problem, asked.ranks, alpha=asked.alpha, max_iterations=2)
    for alpha in (asked.alpha, *(more for more in LARGER_ALPHAS if more > asked.alpha)):
        row, ours = scored("wavetree", alpha, *run_wavetree(problem, asked.ranks, alpha=alpha))
        if row["unknowns"] != peer["unknowns"]:
            sys.exit(f"{problem.name}: {row['unknowns']} unknowns here, and {peer['unknowns']} in Puma-EM")
        exact_enough = bool(np.less_equal(row["error_db"], peer["error_db"]).all())
        yield row | {
            "from_peer_db": problem.gaps(ours, theirs),
            "times_per_vector": peer["vector_seconds"] / row["vector_seconds"],
            "times_per_run": peer["seconds"] / row["seconds"],
        }
        if exact_enough:
            return


def cells(row):
    memory, ratios = f"{row['memory_bytes'] / 1e9:.2f}", ["", ""]
    if "matrix_file_bytes" in row:
        memory += f" + {row['matrix_file_bytes'] / 1e9:.2f} in files"
    else:
        ratios = [f"{row[key]:.1f}" for key in ("times_per_vector", "times_per_run")]
    return (
        *(row["case"], row["solver"], f"{row['alpha']:g}"),
        *(f"{row[key]:,}" for key in ("unknowns", "iterations", "vectors")),
        *(f"{row['vector_seconds'] * count:.3g}" for count in (row["vectors_per_product"], 1)),
        *(f"{row['seconds']:.1f}", memory, *(f"{error:.3f}" for error in row["error_db"]), *ratios),
    )


def arguments():
    parser = options(__doc__)
    add = parser.add_argument
    add("cases", nargs="*", default=CASES, help=f"default: {' '.join(CASES)}")
    add("--puma", type=Path, required=True, metavar="DIR", help="the folder of a built Puma-EM")
    add("--puma-python", type=Path, metavar="FILE", help="default: DIR/.venv/bin/python")
    add("--puma-mpirun", default=shutil.which("mpirun.openmpi") or "mpirun", help="its Open MPI's launcher")
    add("--puma-set", nargs=2, action="append", default=[], metavar=("KEY", "VALUE"), help="its parameters")
    add("--ranks", type=int, default=2)
    add("--alpha", type=float, default=0.5, help="the weight of EFIE in both solvers' CFIE")
    add("--mesh", default="AB", choices=("AA", "AB", "BB"), help="of the aircraft")
    add("--angles", type=int, default=7, help="the aircraft's, evenly from nose to tail")
    add("--scratch", type=Path, default=Path("/dev/shm"), help="for Puma-EM's matrices; best in memory")
    add("--json", type=Path, metavar="FILE", help="also write the rows here, with the time of each stage")
    add_austin(parser)
    asked = parser.parse_args()
    asked.cases = QUICK if asked.quick else asked.cases
    for name in asked.cases:
        if name != "aircraft" and not (re.fullmatch(r"\d+(\.\d+)?", name) and float(name) >= 2):
            parser.error(f"no case {name}; give `aircraft`, or a diameter of 2 wavelengths or more")
    if "aircraft" in asked.cases and not (path := aircraft_file(asked.austin, asked.mesh)).is_file():
        parser.error(f"no file {path}; name the Austin suite's folder with --austin")
    if asked.angles < 2 or 360 % (asked.angles - 1):
        parser.error("--angles must be 2 or more and fall on the reference's half degrees: try 5, 7 or 13")
    if asked.ranks < 1 or not 0 < asked.alpha < 1:
        parser.error("--ranks must be 1 or more, and --alpha between 0 and 1")
    # Puma-EM hands paths under this folder to a shell, unquoted, and one of its commands is `rm -rf`.
    asked.scratch = asked.scratch.resolve()
    if not (asked.scratch.is_dir() and re.fullmatch(r"[\w/.-]+", str(asked.scratch))):
        parser.error("--scratch must be a folder whose path has only letters, digits and / . _ -")
    try:
        asked.puma_set = {key: ast.literal_eval(value) for key, value in asked.puma_set}
    except (SyntaxError, ValueError):
        parser.error("each VALUE of --puma-set must be a Python number or a quoted string")
    folder = asked.puma.resolve()
    install = Install(
        folder, (asked.puma_python or folder / ".venv/bin/python").absolute(), asked.puma_mpirun
    )
    if missing := install.missing():
        parser.error(f"{missing[0]} is missing; check --puma, --puma-python and --puma-mpirun")
    if unknown := set(asked.puma_set) - install.parameters():
        parser.error(f"Puma-EM has no parameter {min(unknown)}; see the files in {folder / 'run_in_out'}")
    return asked, install


def main():
    asked, install = arguments()
    core_scale()
    print(f"Each solver has {asked.ranks} ranks of one thread. Times are as measured, and not scaled.\n")
    table, rows = Table(*HEADS), []
    for name in asked.cases:
        with tempfile.TemporaryDirectory(prefix="wavetree-peer-", dir=asked.scratch) as scratch:
            mesh = Path(scratch, "model.msh")
            problem = aircraft(asked, mesh) if name == "aircraft" else sphere(float(name), mesh)
            for row in measure(problem, install, Path(scratch, "puma"), asked):
                table.row(*cells(row))
                rows.append(row)
                if asked.json:
                    asked.json.write_text(json.dumps(rows, indent=1) + "\n", "utf-8")


if __name__ == "__main__":
    main()
