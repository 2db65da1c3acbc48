"""`wavetree check` on the 266.6 λ sphere of Zhao et al. with 1,152 ranks: a prediction, and what it costs."""

import resource
import subprocess
import sys
import time
from json import loads

import wavetree as wt
from benchmarks.common import ROOT, Table, core_scale, options


def main():
    parser = options(__doc__)
    parser.add_argument("--size", type=float, default=266.6, help="the diameter in wavelengths")
    parser.add_argument("--ranks", type=int, default=1152)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    asked, scale = parser.parse_args(), core_scale()
    size, ranks = (8, 16) if asked.quick else (asked.size, asked.ranks)
    small = {"shape": "sphere", "diameter": 6, "edge": 0.1}
    wt.check(
        wt.Case(frequency=3e8, geometry=small, monostatic={"theta": 0, "phi": 0}, solver={"method": "mlfma"}),
        8,
    )
    command = [sys.executable, "-m", "wavetree", "check", ROOT / "cases/sphere-266.toml", "--json"]
    command += ["--ranks", str(ranks), *(f"--set={key}" for key in (f"geometry.diameter={size}", *asked.set))]
    started = time.perf_counter()
    found = loads(subprocess.check_output(command))
    seconds, tree = time.perf_counter() - started, found["mlfma"]
    table = Table(f"{size:g} λ on {ranks:,} ranks", "wavetree, predicted", "Zhao et al., measured")
    table.row("unknowns", f"{found['unknowns']:,}", "")
    table.row("subtrees", f"{tree['subtrees']:,}, at level {tree['coarsest_level']}", "1,160, at level 4")
    table.row("load balance", f"{100 * found['balance']:.0f} %", "")
    table.row("parallel efficiency of a product", f"{100 * tree['product_efficiency']:.0f} %", "64 %")
    table.row("memory", f"{found['memory_bytes'] / 1e9:,.0f} GB", "893 GB")
    table.row("of that, the Python interpreters", f"{tree['interpreter_bytes'] / 1e9:.0f} GB", "")
    table.row("largest rank's memory", f"{found['memory_bytes_per_rank'] / 1e9:.2f} GB", "")
    table.row("sent per product", f"{found['bytes_sent_per_product'] / 1e9:.3g} GB", "")
    table.row("one product", f"{tree['product_seconds']:.3g} s", "32.9 s")
    table.row("whole run", f"{found['seconds']:.0f} s", "")
    gigabytes = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024 / 1e9
    print(f"\nThe prediction itself takes {seconds * scale:.0f} s and {gigabytes:.1f} GB.")


if __name__ == "__main__":
    main()
