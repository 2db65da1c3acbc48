"""Cases of the Austin RCS Benchmark Suite (The University of Texas at Austin), through the command line.

ab      the aircraft, mesh AB, 10.25 GHz, every 5°, by MLFMA
aa      the same on mesh AA, by MLFMA against the dense solve
aa-lu   the aircraft, mesh AA, 2.58 GHz, 361 angles, by LU
sheet   II.A.s1.f10, on uniform and on graded cells
almond  III.A.s1.fx1, at λ/10 and λ/20, by EFIE and CFIE
bb      the full-size aircraft, mesh BB, 320 MHz, 361 angles, and ten of them solved separately
iges    the camera box IIIS.B.s1.f9 from its IGES file
stl     the same from its STL file
"""

import numpy as np
from common import AIRCRAFT, Targets, add_austin, aircraft_file, check, core_scale, options, run, warm

import wavetree as wt

# The errors in dB, VV and HH, of a plain dense RWG solver on like meshes, as given to two decimals.
PLAIN_SHEET = {False: (0.19, 0.63), True: (0.08, 0.11)}
PLAIN_ALMOND = {
    (10, "efie"): (0.39, 0.30),
    (10, "cfie"): (0.46, 0.52),
    (20, "efie"): (0.12, 0.10),
    (20, "cfie"): (0.14, 0.16),
}


def cut(step, theta=90, stop=180):
    return {"theta": theta, "phi": {"start": 0, "stop": stop, "step": step}}


class Suite:
    def __init__(self, asked, scale):
        self.asked, self.scale, self.table = asked, scale, Targets()

    def solve(self, name, frequency, geometry, monostatic, **solver):
        tables = {"frequency": frequency, "geometry": geometry, "monostatic": monostatic}
        tables["solver"] = solver | dict(self.asked.solver)
        if self.asked.quick:
            tables["monostatic"] = monostatic | {"phi": 0}
        if "file" in geometry:
            check(tables, self.asked.ranks)
        done = run(tables, self.asked.ranks, self.scale)
        self.table.note(name, f"{done.solved['formulation'].upper()}, {done.describe()}")
        return done

    def errors(self, done, case):
        return done.errors(*(self.asked.austin / f"reference/ref_rcs.{case}.{pair}.txt" for pair in "VH"))

    def report(self, name, done, case=None, decibels=None, cost=None, gigabytes=None):
        if case:
            self.table.add(
                f"{name}: error against {case}, VV and HH", self.errors(done, case), "dB", decibels
            )
        self.table.add(f"{name}: cost", done.cost, "core-s", cost)
        self.table.add(f"{name}: memory", done.summary["peak_memory_bytes"] / 1e9, "GB", gigabytes)
        self.table.add(
            f"{name}: worst residual", done.solved["residual"], most=done.result.case.solver.tolerance
        )

    def aircraft(self, mesh):
        return {"file": aircraft_file(self.asked.austin, mesh)} | AIRCRAFT

    def ab(self):
        done = self.solve("ab", 10.25e9, self.aircraft("AB"), cut(5), method="mlfma")
        self.report("ab", done, "IV.A.s1.fx3", 1)

    def aa(self):
        fast = self.solve("aa", 10.25e9, self.aircraft("AA"), cut(5), method="mlfma")
        self.report("aa", fast, "IV.A.s1.fx3")
        dense = self.solve("aa, dense", 10.25e9, self.aircraft("AA"), cut(5), method="lu")
        self.table.add("aa: MLFMA against the dense solve", fast.errors(dense.result), "dB", 0.1)

    def aa_lu(self):
        done = self.solve("aa-lu", 2.58e9, self.aircraft("AA"), cut(0.5), method="lu")
        self.report("aa-lu", done, "IV.A.s1.fx1", 0.25, 220)
        share = (
            done.solved["unknowns"] ** 2
            * (16 if done.solved["precision"] == "double" else 8)
            / self.asked.ranks
        )
        largest = done.summary["peak_memory_bytes_per_rank"]
        self.table.add("aa-lu: memory per rank", largest / 1e6, "MB", round(1.25 * share / 1e6 + 300))

    def beside_plain(self, name, done, case, plain):
        for pair, error, most in zip(("VV", "HH"), self.errors(done, case), plain, strict=True):
            self.table.add(f"{name}: error against {case}, {pair}", round(error, 2), "dB", most)

    def sheet(self):
        for graded, plain in PLAIN_SHEET.items():
            name = f"sheet, 30 × 17 {'graded' if graded else 'uniform'} cells"
            plate = {"shape": "plate", "size": ["7 in", "4 in"], "edge": 0.006, "graded": graded}
            self.beside_plain(name, self.solve(name, 5.12e9, plate, cut(0.5, 80, 90)), "II.A.s1.f10", plain)

    def almond(self):
        for (edge, formulation), plain in PLAIN_ALMOND.items():
            name = f"almond, λ/{edge}, {formulation.upper()}"
            almond = {"shape": "almond", "length": "9.936 in", "edge": f"lambda/{edge}"}
            done = self.solve(name, 3.5e9, almond, cut(0.5), method="lu", formulation=formulation)
            self.beside_plain(name, done, "III.A.s1.fx1", plain)

    def bb(self):
        aircraft = self.aircraft("BB") | {"scale": 1}
        sweep = self.solve("bb", 320e6, aircraft, cut(0.5), method="mlfma")
        self.report("bb", sweep, cost=4000, gigabytes=8)
        if count := self.asked.separate:
            # So few right-hand sides, this far apart, are each formed exactly and are not compressed.
            angles = {"theta": 90, "phi": (np.round(np.linspace(0, 360, count)) / 2).tolist()}
            apart = self.solve("bb, separately", 320e6, aircraft, angles, method="mlfma")
            self.table.add(
                f"bb: the sweep against {count} angles alone", sweep.errors(apart.result), "dB", 0.05
            )

    def camera_box(self, name, suffix):
        path = (self.asked.austin / f"meshes/Cobra-Duct_Camera_Box_s6.{suffix}").resolve()
        box = {"file": path, "units": "m", "scale": 0.03125, "rotate": {"z": 180}, "edge": self.asked.edge}
        self.report(name, self.solve(name, 2.56e9, box, cut(self.asked.step)), "IIIS.B.s1.f9", 1)

    def iges(self):
        self.camera_box("iges", "igs")

    def stl(self):
        self.camera_box("stl", "stl")


def main():
    names = ("ab", "aa", "aa-lu", "sheet", "almond", "bb", "iges", "stl")
    parser = options(__doc__)
    parser.add_argument("cases", nargs="*", default=names, help="default: all")
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument(
        "--separate", type=int, default=10, help="the angles of bb that are solved again alone"
    )
    parser.add_argument("--edge", default="lambda/10", help="of the camera box")
    parser.add_argument("--step", type=float, default=0.5, help="between the camera box's angles")
    parser.add_argument("--solver", nargs=2, action="append", default=[], metavar=("KEY", "WORD"))
    add_austin(parser)
    asked = parser.parse_args()
    if unknown := set(asked.cases) - set(names):
        parser.error(f"no case {', '.join(unknown)}; choose from {', '.join(names)}")
    scale = core_scale()
    warm("single", "double")
    suite = Suite(asked, scale)
    for name in asked.cases:
        try:
            getattr(suite, name.replace("-", "_"))()
        except wt.InputError as error:
            suite.table.row(name, f"refused: {error}", "", "NO")


if __name__ == "__main__":
    main()
