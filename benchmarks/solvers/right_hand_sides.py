"""The LU's peak memory with few and with many right-hand sides, through a case and through `solve_dense`."""

import argparse
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import wavetree as wt
from wavetree.core.timers import peak_memory_bytes
from wavetree.solvers import predict_lu, solve_dense


def through_a_case(size, columns):
    """A square plate of about `size` unknowns, seen from directions over a hemisphere."""
    side, rings = (size / 330) ** 0.5, max(round((columns / 8) ** 0.5), 1)
    case = wt.Case(
        frequency=3e8,
        basis={"kind": "rwg"},
        geometry={"shape": "plate", "size": [side, side]},
        monostatic={
            "theta": np.linspace(5, 85, rings).tolist(),
            "phi": np.linspace(0, 359, columns // (2 * rings)).tolist(),
        },
        solver={"method": "lu"},
    )
    (summary,) = wt.solve(case, progress=False).summary["frequencies"]
    peak = peak_memory_bytes()
    return summary["unknowns"], summary["right_hand_sides"], wt.check(case)["memory_bytes"], peak


def through_solve_dense(size, columns):
    """Random columns, which do not compress. They and the interpreter are not counted, but x is."""
    rhs = np.random.default_rng(0).standard_normal((size, 2 * columns), np.float32).view(np.complex64)
    before = peak_memory_bytes()
    solve_dense(lambda i, j, dtype: (1 / (np.subtract.outer(i, j) + 0.5j)).astype(dtype), size, rhs)
    return size, columns, predict_lu(size, 1, columns).bytes_per_rank, peak_memory_bytes() - before


def measured(way, size, columns):
    return *way(size, columns), time.process_time()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=2000)
    parser.add_argument("--columns", type=int, default=12800)
    options = parser.parse_args()
    print("| through | unknowns | right-hand sides | predicted MB | peak MB | processor seconds |")
    print("| --- " + "| ---: " * 5 + "|")
    for name, way in (("a case", through_a_case), ("`solve_dense`", through_solve_dense)):
        for columns in (2, options.columns):
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
                size, count, predicted, peak, seconds = fresh.submit(
                    measured, way, options.size, columns
                ).result()
            cells = (f"{value:,.0f}" for value in (size, count, predicted / 1e6, peak / 1e6, seconds))
            print(f"| {name} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
