"""How evenly many ranks share a sphere: their memory, and the processor time of their set-up.

The sphere is solved on one rank and on many, built in and from a binary STL file. Each rank's memory counts
less its own in a tiny run that takes the same steps, and so loads the same code. It is also given less the
plainest run, of a built-in sphere that rank 0 plans alone. Set-up runs from the start of the command to the
first product, without the time spent waiting for messages. Neither depends on the cores, so the ranks may
outnumber them.
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import wavetree as wt
from benchmarks.common import UNIT_FREQUENCY, Table, case_file, launcher, options, warm
from benchmarks.problems import sphere
from wavetree import mesh


def as_a_rank(arguments):
    """Run the command, and leave this rank's figures beside its results."""
    from wavetree.app.cli.main import main
    from wavetree.app.geometry import distributed
    from wavetree.app.methods.iterative import Iterative
    from wavetree.core.comm import Comm
    from wavetree.core.timers import peak_memory_bytes

    wait, solve, found = Comm.wait, Iterative.solve, {"waited": 0.0}

    def timed_wait(self, requests):
        started = time.process_time()
        wait(self, requests)
        found["waited"] += time.process_time() - started

    def first_solve(self, *given):
        found.setdefault("setup", time.process_time() - started - found["waited"])
        return solve(self, *given)

    Comm.wait, Iterative.solve, rank = timed_wait, first_solve, wt.rank()
    if os.environ["BALANCE_SPREAD"] == "True":
        distributed.DISTRIBUTED_TRIANGLES = 1
    started = time.process_time()
    status = main(arguments)
    Path(f"{arguments[-1]}-{rank}.json").write_text(json.dumps([peak_memory_bytes(), found["setup"]]))
    sys.exit(status)


def measured(tables, ranks, spread=True):
    """The result, and each rank's peak bytes and seconds of set-up. A surface of any size may be `spread`."""
    with case_file(tables) as path:
        out = path.parent / "out"
        command = [*launcher(ranks), "-m", __spec__.name, "run", path, "--no-figures", "-o", out]
        environment = os.environ | {"BALANCE_SPREAD": str(spread)}
        subprocess.run(command, stdin=subprocess.DEVNULL, stdout=sys.stderr, env=environment, check=True)
        figures = [json.loads(Path(f"{out}-{rank}.json").read_text()) for rank in range(ranks)]
        return wt.load(out, currents=False), *np.transpose(figures)


def write_stl(path, body):
    """With its triangles in no order."""
    faces = np.zeros(
        len(body.triangles), [("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")]
    )
    faces["corners"] = body.vertices[np.random.default_rng(0).permutation(body.triangles)]
    path.write_bytes(bytes(80) + len(faces).to_bytes(4, "little") + faces.tobytes())


def tables_of(size, stl=None):
    geometry = {"shape": "sphere", "diameter": size, "edge": 0.1}
    if stl:
        write_stl(stl, mesh.sphere(size, 0.1))
        geometry = {"file": stl, "units": "m"}
    return sphere(size).tables | {"frequency": UNIT_FREQUENCY, "geometry": geometry}


def main():
    parser = options(__doc__)
    parser.add_argument("--size", type=float, default=29, help="the diameter in wavelengths")
    parser.add_argument("--ranks", type=int, default=32)
    asked = parser.parse_args()
    size, ranks = (3, 3) if asked.quick else (asked.size, asked.ranks)
    warm()
    plainest = [measured(tables_of(1), count, spread=False)[1] for count in (1, ranks)]
    heads = ("largest rank's memory over the mean", "all ranks' memory over one rank's")
    heads += ("the same, less the plainest run", "longest set-up over the mean")
    table = Table(
        f"{size:g} λ on {ranks} ranks", "unknowns", *heads, "RCS against one rank's, VV and HH (dB)"
    )
    with case_file({}) as path:
        for name, stl in (("built in", None), ("from a file", path.with_name("sphere.stl"))):
            measured(tables_of(3, stl), min(ranks, 3))  # compiles the kernels of several ranks
            idle = [measured(tables_of(1, stl), count)[1] for count in (1, ranks)]
            (one, alone, _), (many, memory, setup) = (
                measured(tables_of(size, stl), count) for count in (1, ranks)
            )
            plainly = (memory - plainest[1]).sum() / (alone - plainest[0])[0]
            alone, memory = alone - idle[0], memory - idle[1]
            print(f"MB: {alone / 1e6} and {(memory / 1e6).round()}; s: {setup.round(2)}", file=sys.stderr)
            gaps = {row["polarization"]: row["error_db"] for row in wt.compare(many, one)}
            table.row(
                name,
                f"{many.summary['frequencies'][0]['unknowns']:,}",
                *(
                    f"{ratio:.2f}"
                    for ratio in (memory.max() / memory.mean(), memory.sum() / alone[0], plainly)
                ),
                f"{setup.max() / setup.mean():.2f}",
                f"{gaps['vv']:.4f}, {gaps['hh']:.4f}",
            )


if __name__ == "__main__":
    as_a_rank(sys.argv[1:]) if sys.argv[1:2] == ["run"] else main()
