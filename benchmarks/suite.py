"""Named problems from the command line, each reported in full, with settings that may be varied."""

import tomllib
from dataclasses import replace

from benchmarks.common import Measurements, core_scale, options
from benchmarks.runs import Bench, add_runs


def arguments(description, names, more=lambda parser: None):
    """`more` may add options of the script's own."""
    parser = options(description)
    parser.add_argument("cases", nargs="*", default=names, help="default: all")
    parser.add_argument(
        "--set", action="append", default=[], metavar="TABLE.KEY=VALUE", help="such as solver.alpha=0.8"
    )
    add_runs(parser)
    more(parser)
    asked = parser.parse_args()
    if unknown := set(asked.cases) - set(names):
        parser.error(f"no case {', '.join(unknown)}; choose from {', '.join(names)}")
    try:
        asked.set = tomllib.loads("\n".join(asked.set))
    except tomllib.TOMLDecodeError as error:
        parser.error(f"each --set is a line of TOML, such as 'basis.kind=\"rwg\"': {error}")
    if not all(isinstance(keys, dict) for keys in asked.set.values()):
        parser.error("each --set names a table and a key, such as solver.alpha=0.8")
    return asked


class Suite:
    def __init__(self, asked):
        core_scale()
        self.bench, self.changes, self.table = Bench(asked), asked.set, Measurements()

    def report(self, problem, timed=False, ranks=None):
        """Solve it, and show its error, cost and memory. A `timed` run has its kernels compiled first."""
        problem, name = replace(problem, timed=problem.timed or timed).changed(**self.changes), problem.body
        references, done = self.bench.references(problem), self.bench.solve(problem, ranks)
        self.table.row(name, f"{done.solved['formulation'].upper()}, {done.describe()}")
        self.table.add(f"{name}: VV and HH against {problem.against}", done.errors(*references), "dB")
        self.table.add(f"{name}: cost", done.cost, "core-s")
        self.table.add(f"{name}: memory", done.summary["peak_memory_bytes"] / 1e9, "GB")
        self.table.add(f"{name}: worst residual", done.solved["residual"])
        return done
