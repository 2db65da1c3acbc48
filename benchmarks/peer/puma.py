"""Run an already built Puma-EM on a mesh file, and read its RCS, times and memory. See docs/peer.md."""

import os
import re
import shutil
import subprocess
import sys
import time
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

# Its programs from a mesh file to the matrices, in its own order, and whether every rank runs them.
SET_UP = (
    ("setup_MLFMA_folders.py", True),
    ("setup_MLFMA_excitation.py", True),
    ("read_MLFMA_mesh_part1.py", False),
    ("MoM/mesh_functions_seb", False),
    ("read_MLFMA_mesh_part2.py", False),
    ("setup_MLFMA_mesh.py", True),
    ("setup_MLFMA_poles.py", True),
    ("MoM/distribute_Z_cubes", True),
    ("distribute_ZChunks_and_cubes.py", True),
    ("MoM/compute_Z_near", True),
    ("compute_Z_near_MLFMA.py", True),
    ("MoM/communicateZnearBlocks", True),
    ("prepare_SAI_precond_CPP.py", True),
    ("MoM/compute_SAI_precond", True),
    ("assemble_Z_near.py", True),
    ("MoM/RWGs_renumbering", True),
)
SOLVER = "MoM/mpi_mlfma"
SETTINGS = {
    "meshToMake": False,
    "SOLVER": "RGMRES",
    # Long enough that none of these cases restarts.
    "RESTART": 100,
    "MAXITER": 10,
    # Against its defaults, these halve its fill at nearly the same error, and keep in the cache the blocks
    # that it reads again for each product.
    "MOM_FULL_PRECISION": 0,
    "MAX_BLOCK_SIZE": 2.0,
    # The angles are so far apart that the last solution is a worse start than zero.
    "USE_PREVIOUS_SOLUTION": 0,
    "BISTATIC_EXCITATION_DIPOLES": 0,
    "BISTATIC_EXCITATION_PLANE_WAVE": 1,
    "BISTATIC_R_OBS": 0,
    "theta_inc": np.pi / 2,
    "phi_inc": 0.0,
    "E_inc_theta": 1 + 0j,
    "E_inc_phi": 0j,
    "START_THETA": np.pi / 2,
    "USER_DEFINED_NB_THETA": 1,
    "AUTOMATIC_THETAS": False,
    "AUTOMATIC_PHIS": False,
}
# Most of its programs are MPI jobs, so Open MPI is kept from looking for networks for each.
ONE_MACHINE = {"OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self,vader"}
# The solver prints this, with a count, as each product starts.
PRODUCT_STARTS = re.compile(rb"Tree update (\d+):")
# A cycle of GMRES(1) is three products, and only the first is followed by the preconditioner.
PROBE = {"RESTART": 1, "MAXITER": 3, "TOL": 0.0, "BISTATIC": 1, "MONOSTATIC_RCS": 0}


@dataclass(frozen=True)
class Install:
    folder: Path
    python: Path
    mpirun: str

    def missing(self):
        programs = [self.folder / "code" / name for name in (*dict(SET_UP), SOLVER, "MoM/mesh_cubes")]
        return [str(path) for path in (*programs, self.python, self.mpirun) if not _exists(path)]

    def parameters(self):
        texts = (path.read_text("utf-8") for path in self.folder.glob("run_in_out/*_parameters.py"))
        return set(re.findall(r"params_simu\.(\w+)", " ".join(texts)))


def _exists(path):
    return Path(path).is_file() or shutil.which(path)


class Job:
    """One model's working folder. `seconds` is the wall time of each program, and `memory` its ranks' sum."""

    def __init__(self, install, folder, ranks, settings):
        self.install, self.folder, self.ranks = install, folder, ranks
        self.seconds, self.memory, self.settings, self.inputs = Counter(), {}, SETTINGS, folder
        self.change(settings)

    def change(self, settings):
        """Write overrides of its own defaults. Each set has a new folder, so no stale bytecode is read."""
        self.settings, self.inputs = self.settings | settings, self.inputs / "input"
        defaults = self.install.folder / "run_in_out"
        lines = [
            "import sys",
            f"sys.path.append({str(defaults)!r})",
            f"exec(open({str(defaults / 'simulation_parameters.py')!r}).read())",
            f"vars(params_simu).update({self.settings!r})",
            # The defaults derive the operators' weights from the default nu.
            "params_simu.CFIE[0] = params_simu.nu",
            "params_simu.CFIE[3] = (params_simu.nu - 1) * (mu_0 / eps_0) ** 0.5",
        ]
        self.inputs.mkdir(parents=True)
        (self.inputs / "simulation_parameters.py").write_text("\n".join(lines) + "\n", "utf-8")

    def call(self, name, parallel=True):
        """Run one program, and return the count and the time at the start of each of its products."""
        command = [self.install.folder / "code" / name, "--simudir", self.folder]
        if name.endswith(".py"):
            command.insert(0, self.install.python)
            command += ["--inputdir", self.inputs] * (name != SET_UP[0][0])
        if parallel:
            command = [self.install.mpirun, "--bind-to", "none", "-n", str(self.ranks), *command]
        started, log, read, marks = time.perf_counter(), b"", 0, []
        with subprocess.Popen(
            command,
            cwd=self.install.folder,
            env=ONE_MACHINE | dict(os.environ),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        ) as process:
            while piece := process.stdout.read1():
                now, log = time.perf_counter(), log + piece
                for found in PRODUCT_STARTS.finditer(log, read):
                    marks.append((int(found[1]), now))
                    read = found.end()
        self.seconds[name] += time.perf_counter() - started
        if process.returncode:
            sys.exit(f"{log[-2000:].decode(errors='replace')}\nPuma-EM's {name} failed, as shown above")
        if found := re.search(rb"tot mem = (\S+) MB", log):
            self.memory[name] = float(found[1]) * 2**20
        return marks

    def solve(self):
        """The iterations of each right-hand side, and the count of products."""
        marks = self.call(SOLVER)
        counts = [count for count, _ in marks]
        lengths = np.diff([*np.flatnonzero(np.equal(counts, 1)), len(counts)])
        # One product finds the first residual, and two more go to each restart.
        iterations = lengths - 1 - 2 * ((lengths - 2) // (self.settings["RESTART"] + 2))
        if iterations.max() >= self.settings["RESTART"] * self.settings["MAXITER"]:
            sys.exit("Puma-EM did not converge; raise its RESTART or MAXITER with --puma-set")
        return iterations.tolist(), len(counts)

    def bistatic(self):
        """It takes one incident wave a launch, so the solver runs twice on the same matrices."""
        rcs, iterations, products = [], [], 0
        for component in ("theta", "phi"):
            if component == "phi":
                self.change({"E_inc_theta": 0j, "E_inc_phi": 1 + 0j})
                self.call("setup_MLFMA_excitation.py")
            steps, count = self.solve()
            iterations, products = iterations + steps, products + count
            field = np.fromfile(self.folder / f"result/scatt_e_{component}_far_Binary.txt", np.complex64)
            rcs.append(4 * np.pi * np.abs(field) ** 2)
        return rcs, iterations, products

    def monostatic(self):
        iterations, products = self.solve()
        texts = [(self.folder / f"result/RCS_{pair}_ASCII.txt").read_text() for pair in ("VV", "HH")]
        rcs = [np.array(text[text.index("[") + 1 : text.index("]")].split(), float) for text in texts]
        return rcs, iterations, products

    def product_seconds(self):
        """It has no timer for a product, so take the gaps between products that have nothing between them."""
        self.change(PROBE)
        self.call("setup_MLFMA_mesh.py")
        gaps = np.diff([when for _, when in self.call(SOLVER)])
        return float(np.mean(np.delete(gaps, np.s_[::3])))


def run_puma(install, problem, folder, ranks, settings):
    """The figures of one run, and the RCS in square metres as [VV or HH, φ]."""
    settings = {
        "targetName": problem.mesh.stem,
        "f": problem.frequency,
        "BISTATIC": int(problem.bistatic),
        "MONOSTATIC_RCS": int(not problem.bistatic),
        "START_PHI": float(np.radians(problem.phi[0])),
        "STOP_PHI": float(np.radians(problem.phi[-1])),
        "USER_DEFINED_NB_PHI": len(problem.phi),
    } | settings
    job = Job(install, folder, ranks, settings)
    # Made here because its ranks would race to list and make it.
    (folder / "result").mkdir()
    (folder / "geo").mkdir()
    shutil.copy(problem.mesh, folder / "geo")
    for name, parallel in SET_UP:
        job.call(name, parallel)
    rcs, iterations, products = job.bistatic() if problem.bistatic else job.monostatic()
    matrices = [path for name in ("Z_near", "Mg_LeftFrob") for path in folder.glob(f"tmp*/{name}/*")]
    figures = {
        "unknowns": int((folder / "tmp0/mesh/N_RWG.txt").read_text()),
        "iterations": max(iterations),
        "vectors": products,
        "vectors_per_product": 1,
        "seconds": sum(job.seconds.values()),
        "stage_seconds": dict(job.seconds),
        "memory_bytes": max(job.memory.values()),
        "matrix_file_bytes": sum(path.stat().st_size for path in matrices),
    }
    return figures | {"vector_seconds": job.product_seconds()}, np.array(rcs, float)
