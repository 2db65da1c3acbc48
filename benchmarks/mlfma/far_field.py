"""The far-field modes on the ship: the error, the bytes and the time of a product.

All modes share one partition, that of "controlled", and one near matrix. Errors are against "off", for a
random vector and for the smooth one of an incident wave. --solve adds the error of the bistatic RCS.
"""

import subprocess
import sys
from dataclasses import replace

import numpy as np

import wavetree as wt
from benchmarks.common import (
    ROOT,
    Table,
    best_of,
    core_scale,
    launcher,
    options,
    random_vectors,
    warm,
)
from wavetree.app.geometry.build import build_surface
from wavetree.app.methods.problem import wavenumber_of
from wavetree.core.launch import world
from wavetree.mlfma import Operator, Plan, Settings, TreeWaves
from wavetree.mlfma.far.driver import TreeDriver
from wavetree.mom import RWG, PlaneWaves, angle_grid, choose_formulation
from wavetree.solvers import neighbor_preconditioner, solve_many

# The Austin suite's floor under a curve's peak.
FLOOR_DB = 80


class Ship:
    """One rank's part of the operator, whose tree can be exchanged for that of another mode."""

    def __init__(self, asked, comm):
        case = wt.Case.load(ROOT / "cases/ship.toml").replace(basis={"kind": "rwg"})
        self.case, self.comm, plan, formulation = case, comm, None, None
        frequency = 10e6 if asked.quick else asked.frequency
        if comm.rank == 0:
            surface, settings = (
                build_surface(self.case, frequency),
                Settings(asked.digits, None, asked.level, whole_subtrees=True),
            )
            plan = Plan.of(RWG.on(surface), wavenumber_of(frequency), settings, comm.size)
            formulation = choose_formulation(surface)
        self.formulation, self.share = comm.broadcast(formulation), comm.scatter(plan and plan.share)
        del plan
        self.operator = Operator(
            self.share, self.formulation, comm, prepare=self._prepare if asked.solve else None
        )
        own = self.share.near.basis.take(np.arange(self.operator.near.halo.owned))
        waves = PlaneWaves(own, self.formulation, wavenumber_of(frequency))
        self.rhs = waves.excite(self.case.bistatic.incidents, self.operator.dtype)
        self.x = np.hstack([random_vectors(len(own), 1, comm.rank), self.rhs[:, :1]]).astype(self.rhs.dtype)

    def _prepare(self, near):
        basis = self.share.near.basis
        self.inverse = neighbor_preconditioner(near, basis.centers(), basis.sizes())

    def use(self, **mode):
        settings, partition = replace(self.share.settings, **mode), self.share.partition
        partition = replace(partition, windowed=replace(partition.windowed, settings=settings))
        self.operator.tree = None
        self.operator.tree = TreeDriver(
            replace(self.share, settings=settings, partition=partition), self.formulation, self.comm
        )

    def product(self, repeats):
        """The product, and the bytes and the seconds of one vector."""
        before = self.comm.bytes_sent
        y = self.operator.apply(self.x)
        sent = self.comm.sum(self.comm.bytes_sent - before)
        seconds = best_of(repeats, lambda: (self.operator.apply(self.x), self.comm.barrier()))
        return y, sent / 2, self.comm.max(seconds) / 2

    def rcs(self):
        found = solve_many(self.operator.apply, self.rhs, self.comm, precondition=self.inverse.apply)
        seen = angle_grid(self.case.bistatic.thetas, self.case.bistatic.phis)
        amplitudes = TreeWaves(self.operator, seen).radiate(found.x)
        return 10 * np.log10(4 * np.pi * abs(amplitudes[:, [0, 1], [0, 1]]) ** 2)

    def norms(self, y):
        return np.sqrt(self.comm.sum(np.sum(abs(y.astype(complex)) ** 2, axis=0)))


def measure(asked, comm):
    ship, found = Ship(asked, comm), {}
    modes = {"controlled": {}, "off": {"far_field": "off"}}
    modes |= {f"ray, γ = {gamma:g}": {"far_field": "ray", "gamma": gamma} for gamma in asked.gamma}
    for name, mode in modes.items():
        if mode:
            ship.use(**mode)
        found[name] = (*ship.product(asked.repeats), ship.rcs() if asked.solve else None)
    exact, *_, curves = found["off"]
    errors = {name: ship.norms(y - exact) / ship.norms(exact) for name, (y, *_) in found.items()}
    if comm.rank:
        return
    partition, gaps = ship.share.partition, {}
    print(
        f"{ship.share.near.bounds[-1]:,} unknowns on {comm.size} ranks, "
        f"with the tree cut at level {partition.coarsest_level} into "
        f"{partition.subtrees} subtrees that are {partition.samplings[0].size / (2 * np.pi):.2g} λ wide.\n"
    )
    heads = ("error, random vector", "error, incident wave", *["RCS (dB)"] * asked.solve)
    table = Table("`far_field`", *heads, "MB sent per product", "seconds per product")
    for name, (_, sent, seconds, rcs) in ({"off": found["off"]} | found).items():
        if asked.solve:
            floor = curves.max(axis=0) - FLOOR_DB
            gaps[name] = abs(np.maximum(rcs, floor) - np.maximum(curves, floor)).mean(axis=0).max()
        cells = (*(f"{error:.1e}" for error in errors[name]), *([f"{gaps[name]:.4f}"] if gaps else []))
        table.row(name, *cells, f"{sent / 1e6:.2f}", f"{seconds * asked.scale:.3f}")


def main():
    parser = options(__doc__)
    parser.add_argument("--frequency", type=float, default=100e6, help="in Hz; 1e8 gives 500,000 unknowns")
    parser.add_argument("--ranks", type=int, default=8)
    parser.add_argument("--level", type=int, help="the coarsest level")
    parser.add_argument("--digits", type=int, default=3)
    parser.add_argument("--gamma", type=float, nargs="*", default=(1, 2, 3, 5, 10))
    parser.add_argument("--repeats", type=int, default=2, help="timed products for each mode")
    parser.add_argument(
        "--solve", action="store_true", help="also solve in each mode, which takes far longer"
    )
    parser.add_argument("--scale", type=float, help="given by the script to the ranks that it starts")
    asked = parser.parse_args()
    if asked.scale:
        measure(asked, world())
    else:
        scale = core_scale()
        warm()
        sys.stdout.flush()
        command = [
            *launcher(asked.ranks),
            "-m",
            "mpi4py",
            "-m",
            __spec__.name,
            *sys.argv[1:],
            "--scale",
            str(scale),
        ]
        sys.exit(subprocess.run(command, stdin=subprocess.DEVNULL).returncode)


if __name__ == "__main__":
    main()
