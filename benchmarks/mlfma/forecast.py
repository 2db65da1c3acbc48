"""`wavetree check` on the bodies of Zhao et al., and on a billion unknowns: predictions, and their cost.

With --rehearse, the busiest rank of each of the paper's jobs is built and measured beside its prediction.
"""

import subprocess
import sys
import time
from json import loads

from benchmarks.common import ROOT, Table, cgemm_rate, core_scale, options, processor, warm

SHIP = ("ship-full", "frequency=2.3e9")
# A name, a shipped case with its changes, the ranks and the threads.
JOBS = (
    ("Sphere, 266.6 λ", ("sphere-266",), 144, 8),
    ("Sphere, 266.6 λ", ("sphere-266",), 1152, 1),
    ("Ship, 2.3 GHz", SHIP, 144, 8),
    ("Ship, 2.3 GHz", SHIP, 1152, 1),
    ("Sphere, 1,105 λ", ("sphere-266", "geometry.diameter=1105"), 2048, 8),
)
QUICK = (("Sphere, 8 λ", ("sphere-266", "geometry.diameter=8"), 16, 1),)


def check(case, ranks, threads, *flags):
    command = [sys.executable, "-m", "wavetree", "check", ROOT / f"cases/{case[0]}.toml", "--json", *flags]
    command += [f"--ranks={ranks}", f"--threads={threads}", *(f"--set={key}" for key in case[1:])]
    return loads(subprocess.check_output(command))


def predictions(jobs, scale):
    table = Table(
        "predicted",
        "unknowns",
        "ranks × threads",
        "memory (GB)",
        "largest rank over the mean",
        "product (s)",
        "whole run (s)",
        "efficiency, product and run",
        "`check` takes (s)",
    )
    for name, case, ranks, threads in jobs:
        started, found = time.perf_counter(), check(case, ranks, threads)
        table.row(
            name,
            f"{found['unknowns']:,}",
            f"{ranks:,} × {threads}",
            f"{found['memory_bytes'] / 1e9:,.0f}",
            f"{found['memory_bytes_per_rank'] * ranks / found['memory_bytes']:.2f}",
            f"{found['mlfma']['product_seconds']:.2g}",
            f"{found['seconds']:.0f}",
            f"{100 * found['mlfma']['product_efficiency']:.1f} %, {100 * found['efficiency']:.1f} %",
            f"{(time.perf_counter() - started) * scale:.0f}",
        )


def rehearsals(jobs):
    figures = {"memory_bytes": 1e-9, "setup_seconds": 1, "product_seconds": 1}
    table = Table("measured, predicted", "ranks × threads", "memory (GB)", "set-up (s)", "product (s)")
    for name, case, ranks, threads in jobs:
        found = check(case, ranks, threads, "--rehearse")["rehearsal"]
        pairs = (
            f"{found[key] * unit:.3g}, {found['predicted'][key] * unit:.3g}" for key, unit in figures.items()
        )
        table.row(name, f"{ranks:,} × {found['threads']}", *pairs)


def main():
    parser = options(__doc__)
    parser.add_argument("--rehearse", action="store_true")
    asked = parser.parse_args()
    jobs = QUICK if asked.quick else JOBS
    warm()
    if asked.rehearse:
        print(f"Processor: {processor()}, with cgemm at {cgemm_rate():.0f} GFLOP/s. Times are not scaled.\n")
        rehearsals(jobs[:4])
    else:
        predictions(jobs, core_scale())


if __name__ == "__main__":
    main()
