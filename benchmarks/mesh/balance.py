"""How evenly the ranks share the building and the planning of a large surface, in time and in memory.

    mpiexec -n 32 python -m benchmarks.mesh.balance [--wavelengths 29] [--sources sphere stl ...]

It runs from the case to each rank's share of the MLFMA's plan. The files hold the built-in sphere with its
faces shuffled, half of them turned over, and one in a thousand repeated. `grown` is a file of 5,000 faces
with an edge; it is subdivided from 38 wavelengths on. `coated` is metal under a dielectric, `whips` has eight
driven wires, and `patches` is a sphere three times as wide. Time is the processor's, outside waits for
messages, so more ranks than cores will do. Memory is a rank's peak less what it held before, for each of its
unknowns.
"""

import argparse
import tempfile
import time
from pathlib import Path

import meshio
import numpy as np

import wavetree as wt
from wavetree.app.geometry.distributed import SharedBuilder
from wavetree.app.methods.mlfma import MLFMA
from wavetree.app.methods.problem import Problem
from wavetree.core.comm import Comm
from wavetree.core.constants import SPEED_OF_LIGHT
from wavetree.core.launch import world
from wavetree.core.resources import return_freed_memory
from wavetree.mesh import place, triangle_count

from .repair import memory, untidy_sphere, write

EDGE = 0.1
FILES = {"stl": ".stl", "abaqus": ".inp", "counted": ".inp", "gmsh-2.2": ".msh", "gmsh-4.1-binary": ".msh"}
SOURCES = ["sphere", "ship", *FILES, "coated", "whips", "patches", "stl-patches", "grown"]


class TimedComm(Comm):
    waited = 0.0

    def wait(self, requests: list) -> None:
        started = time.process_time()
        super().wait(requests)
        self.waited += time.process_time() - started


def geometry_of(source: str, diameter: float, folder: str) -> dict:
    if source == "sphere":
        return {"shape": "sphere", "diameter": diameter, "edge": EDGE}
    if source == "ship":
        return {"shape": "ship", "length": 3.3 * diameter, "edge": EDGE}
    path = Path(folder, source + FILES.get(source, ".stl"))
    faces = 5000 if source == "grown" else triangle_count("sphere", EDGE, diameter=diameter)
    mesh = place(untidy_sphere(faces), diameter)
    if source == "counted":
        with path.open("w") as file:
            print(len(mesh.vertices), len(mesh.triangles), file=file)
            np.savetxt(file, mesh.vertices, "%.16g")
            np.savetxt(file, mesh.triangles + 1, "%d")
    elif source == "gmsh-4.1-binary":
        meshio.write(path, meshio.Mesh(mesh.vertices, [("triangle", mesh.triangles)]), "gmsh", binary=True)
    else:
        write(mesh, path)
    return {"file": str(path), "units": "m"} | ({"edge": EDGE} if source == "grown" else {})


def tables_of(source: str, diameter: float, folder: str) -> dict:
    if source == "patches":
        return {"geometry": {"shape": "sphere", "diameter": 3 * diameter}, "basis": {"kind": "polynomial"}}
    if source == "stl-patches":
        return {"geometry": geometry_of("stl", diameter, folder), "basis": {"kind": "polynomial", "order": 1}}
    tables, sphere = {"basis": {"kind": "rwg"}}, geometry_of("sphere", diameter, folder)
    if source == "coated":
        coated = sphere | {"diameter": diameter / 2, "layers": [{"material": "foam", "thickness": 0.2}]}
        return tables | {"geometry": coated, "materials": {"foam": {"eps_r": 1.3}}}
    if source == "whips":
        ways = [np.array([np.cos(turn), np.sin(turn), 0.0]) for turn in 0.1 + np.arange(8) * np.pi / 4]
        ends = [np.outer(diameter / 2 + np.array([-0.0005, 0.25]), way) for way in ways]
        wires = [{"points": points.tolist(), "radius": 0.002} for points in ends]
        return tables | {
            "geometry": sphere,
            "wire": wires,
            "port": [{"at": points.mean(axis=0).tolist()} for points in ends],
        }
    return tables | {"geometry": geometry_of(source, diameter, folder)}


def measure(source: str, diameter: float, folder: str, comm: TimedComm) -> tuple[int, np.ndarray]:
    """The unknowns, and each rank's seconds and bytes."""
    tables = comm.broadcast(None if comm.rank else tables_of(source, diameter, folder))
    case = wt.Case(frequency=SPEED_OF_LIGHT, monostatic={"theta": 0, "phi": 0}, **tables)
    return_freed_memory()
    Path("/proc/self/clear_refs").write_text("5")  # starts the peak afresh
    idle, started = memory("VmRSS"), time.process_time() - comm.waited
    surface = SharedBuilder(case, SPEED_OF_LIGHT, comm, 0).surface()
    problem = Problem.of_part(case, surface, SPEED_OF_LIGHT, False, 1)
    MLFMA.estimate(problem).plan.share()
    used = time.process_time() - comm.waited - started, memory("VmHWM") - idle
    if surface.report.free_edges or not surface.report.closed_triangles:
        raise RuntimeError(f"{source} did not come out closed: {surface.report}")
    return problem.unknowns, np.array(comm.allgather(used))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--wavelengths", type=float, default=29.0)
    parser.add_argument("--sources", nargs="+", choices=SOURCES, default=SOURCES[:-1])
    parser.add_argument("--folder", help="one that all ranks see, for the files")
    options, comm = parser.parse_args(), TimedComm(world().raw)
    say = print if comm.rank == 0 else lambda *words, **options: None
    say("source            unknowns  µs/unknown  slowest/mean  bytes/unknown  largest/mean")
    with tempfile.TemporaryDirectory(dir=options.folder) as folder:
        for source in options.sources:
            measure(source, 3.0, folder, comm)  # loads the kernels
            unknowns, used = measure(source, options.wavelengths, folder, comm)
            micros, size = (used * [1e6, 1] * comm.size / unknowns).T
            times = f"{micros.mean():11.1f} {micros.max() / micros.mean():13.2f}"
            sizes = f"{size.mean():14.0f} {size.max() / size.mean():13.2f}"
            say(f"{source:15} {unknowns:10,} {times} {sizes}", flush=True)


if __name__ == "__main__":
    main()
