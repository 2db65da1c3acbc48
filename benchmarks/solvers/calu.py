"""CALU beside ScaLAPACK's pzgetrf, each at its best block and grid, with the same OpenBLAS kernels.

    python -m benchmarks.solvers.calu [--size 12000] [--ranks 2]

It needs Debian's openmpi-bin, libscalapack-openmpi-dev and libopenblas-dev, and an idle machine.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

WORKER = "benchmarks.solvers.calu_worker"
BLOCKS = {"pzgetrf": (48, 64, 96, 128, 192, 256), "calu": (96, 128, 192, 256)}
# A larger matrix favours a larger block, so the full size is run with more than the small search's winner.
FINALISTS = 2


def run(launcher, ranks, job, kernels=None):
    """Run one job of the worker, and return its report."""
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    environment |= {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    for name in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):
        environment.pop(name, None)
    if kernels:
        environment["OPENBLAS_CORETYPE"] = kernels
    command = [launcher, "-n", str(ranks), sys.executable, "-m", WORKER, json.dumps(job)]
    done = subprocess.run(command, env=environment, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{job['solver']} failed:\n{done.stdout}{done.stderr}")
    return json.loads(done.stdout.splitlines()[-1])


def best(solver, launcher, options, kernels=None):
    """Search blocks and grids at the small size, then time the finalists at the full size."""
    ranks = options.ranks
    grids = [(rows, ranks // rows) for rows in range(1, ranks + 1) if ranks % rows == 0]
    layouts = [{"grid": grid, "block": block} for grid in grids for block in BLOCKS[solver]]
    for size in (min(options.search_size, options.size), options.size):
        report = run(launcher, ranks, {"solver": solver, "size": size, "layouts": layouts}, kernels)
        runs = sorted(report["runs"], key=lambda each: each["seconds"])
        for each in runs:
            print(f"  {solver:8} N = {size:,}, {describe(each)}: {each['seconds']:.2f} s", flush=True)
        layouts = [{"grid": each["grid"], "block": each["block"]} for each in runs[: options.finalists]]
        if (larger := layouts[0] | {"block": min(2 * layouts[0]["block"], 256)}) not in layouts:
            layouts.append(larger)
    return report | runs[0]


def describe(result):
    return "grid {} × {}, block {}".format(*result["grid"], result["block"])


def memory(result, itemsize, options):
    share, peak = itemsize * options.size**2 / options.ranks / 1e6, result["peak_bytes"] / 1e6
    return f"peak {peak:,.0f} MB a rank ({share:,.0f} of them its share of the matrix)"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--size", type=int, default=12000)
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--search-size", type=int, default=4000, help="where blocks and grids are compared")
    parser.add_argument("--finalists", type=int, default=FINALISTS, help="layouts that run at the full size")
    parser.add_argument("--open-mpi", default="/usr/bin/mpiexec", help="the launcher of ScaLAPACK's MPI")
    options = parser.parse_args()
    ours = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    if not ours or not shutil.which(options.open_mpi):
        sys.exit("no mpiexec: install openmpi-bin, libscalapack-openmpi-dev and libopenblas-dev")

    calu = best("calu", ours, options)
    theirs = best("pzgetrf", options.open_mpi, options, calu["kernels"])
    if theirs["kernels"] != calu["kernels"]:
        sys.exit(f"no fair comparison: ScaLAPACK runs {theirs['blas']}, and CALU {calu['blas']}")
    layout = {"size": options.size, "layouts": [{"grid": calu["grid"], "block": calu["block"]}]}
    plain = run(ours, options.ranks, {"solver": "calu", "use_3m": False, **layout})
    moments = run(ours, options.ranks, {"solver": "moments", "size": options.size})

    print(f"\nN = {options.size:,} in double precision on {options.ranks} ranks")
    flops = 8 / 3 * options.size**3 / options.ranks
    for name, result in (("pzgetrf", theirs), ("CALU", calu), ("CALU without 3M", plain | plain["runs"][0])):
        seconds, zgemm = result["seconds"], result["zgemm_flops"]
        print(
            f"{name}: {seconds:.2f} s, {1 - seconds / theirs['seconds']:.1%} less than pzgetrf; "
            f"{describe(result)}\n    {flops / seconds / 1e9:.1f} GFLOP/s a core, "
            f"{flops / seconds / zgemm:.0%} of zgemm's {zgemm / 1e9:.1f} ({result['blas']})\n    "
            f"backward error {result['backward_error']:.1e}; {memory(result, 16, options)}"
        )
    stages = moments["seconds"]
    seconds = stages["factor"] + stages["solve"]
    print(
        f"EFIE matrix, default precision ({moments['precision']}, {moments['refinements']} refinements): "
        f"{seconds:.2f} s, {theirs['seconds'] / seconds:.2f} × as fast as pzgetrf\n    "
        f"factor {stages['factor']:.2f} s, solve and check {stages['solve']:.2f} s, after a fill of "
        f"{stages['fill']:.2f} s; predicted {moments['predicted_seconds']:.2f} s\n    "
        f"residual {moments['residual']:.1e}; {memory(moments, 8, options)}"
    )


if __name__ == "__main__":
    main()
