"""Where the time of the set-up and of one MLFMA product goes, on a sphere on one core."""

import time

from benchmarks.common import UNIT_WAVENUMBER, Table, core_scale, options, random_vectors, warm
from wavetree import mesh
from wavetree.mlfma import Operator, Plan, Settings
from wavetree.mom import RWG, choose_formulation


def profile(size, settings=None, columns=2, repeats=4):
    """The plan, the unknowns, and each stage's seconds: of the best product per vector, and of set-up."""
    surface = mesh.prepare(mesh.sphere(size, edge=0.1), "sphere")
    basis, started = RWG.on(surface), time.perf_counter()
    plan = Plan.of(basis, UNIT_WAVENUMBER, settings or Settings())
    planning = time.perf_counter() - started
    operator = Operator.from_plan(plan, choose_formulation(surface))
    x, profiles = random_vectors(len(basis), columns).astype(operator.dtype), []
    for _ in range(repeats):
        operator.tree.timers.seconds.clear()
        started = time.perf_counter()
        operator.apply(x)
        profiles.append(operator.tree.timers.seconds | {"whole product": time.perf_counter() - started})
    best = min(profiles, key=lambda stages: stages["whole product"])
    product = {stage: seconds / columns for stage, seconds in best.items()}
    return plan, len(basis), product, {"plan": planning} | operator.setup.seconds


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
    settings = Settings(asked.digits, asked.leaf, asked.level, asked.far_field)
    size = 2 if asked.quick else asked.size
    plan, unknowns, product, setup = profile(size, settings, asked.columns, asked.repeats)
    each = 1e6 * scale / unknowns
    print(
        f"{unknowns:,} unknowns, levels {plan.partition.coarsest_level} to {plan.occupancy.tree.depth}, "
        f"leaves of {plan.sampler.grid.leaf:.3g} λ, "
        f"{plan.occupancy.near_entries.sum() / unknowns:.0f} near entries each.\n"
    )
    table = Table("stage", "µs per unknown", "share")
    for stage, seconds in product.items():
        table.row(stage, f"{each * seconds:.3f}", f"{seconds / product['whole product']:.0%}")
    for stage, seconds in setup.items():
        table.row(f"set-up: {stage}", f"{each * seconds:.1f}", "")


if __name__ == "__main__":
    main()
