"""Where the time of the set-up and of one MLFMA product goes, on a sphere on one core."""

import time

from common import UNIT_WAVENUMBER, Table, core_scale, options, random_vectors, warm

from wavetree import mesh
from wavetree.mlfma import Operator, Plan, Settings
from wavetree.mom import RWG, choose_formulation


def main():
    parser = options(__doc__)
    parser.add_argument("--size", type=float, default=8, help="the diameter in wavelengths")
    parser.add_argument("--digits", type=int, default=3)
    parser.add_argument("--leaf", type=float, help="in wavelengths")
    parser.add_argument("--level", type=int, help="the coarsest level")
    parser.add_argument("--far-field", default="controlled")
    parser.add_argument("--columns", type=int, default=2, help="vectors in each product")
    parser.add_argument("--repeats", type=int, default=4)
    asked, scale = parser.parse_args(), core_scale()
    warm()
    surface = mesh.prepare(mesh.sphere(2 if asked.quick else asked.size, edge=0.1), "sphere")
    basis, started = RWG.on(surface), time.perf_counter()
    plan = Plan.of(basis, UNIT_WAVENUMBER, Settings(asked.digits, asked.leaf, asked.level, asked.far_field))
    planning = time.perf_counter() - started
    operator = Operator.from_plan(plan, choose_formulation(surface))
    x, profiles = random_vectors(len(basis), asked.columns).astype(operator.dtype), []
    for _ in range(asked.repeats):
        operator.tree.timers.seconds.clear()
        started = time.perf_counter()
        operator.apply(x)
        profiles.append(operator.tree.timers.seconds | {"whole product": time.perf_counter() - started})
    best, each = min(profiles, key=lambda profile: profile["whole product"]), 1e6 * scale / len(basis)
    print(
        f"{len(basis):,} unknowns, levels {plan.partition.coarsest_level} to {plan.census.tree.depth}, "
        f"leaves of {plan.sampler.lattice.leaf:.3g} λ, "
        f"{len(operator.near.values) / len(basis):.0f} near entries each.\n"
    )
    table = Table("stage", "µs per unknown", "share", "target")
    for stage, seconds in best.items():
        share, target = f"{seconds / best['whole product']:.0%}", "≤ 4" * (stage == "whole product")
        table.row(stage, f"{each * seconds / asked.columns:.3f}", share, target)
    for stage, seconds in ({"plan": planning} | operator.setup.seconds).items():
        table.row(f"set-up: {stage}", f"{each * seconds:.1f}", "", "≤ 150" * (stage == "fill"))


if __name__ == "__main__":
    main()
