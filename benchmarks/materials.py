"""Dielectric and coated bodies, through the command line. Cases with numbers are from the Austin RCS
Benchmark Suite (The University of Texas at Austin).

spheres  dielectric, lossy, magnetic and coated spheres against the Mie series
water    the water spheres I.C.s2.f6 and I.C.s7.f1
almond   the resin almond III.B.s1.fx1 and .fx3
plate    the dielectric plate II.C.sx1.f9
coated   the coated plate II.E.sx1.f9, against its measurement
large    a sphere 10 λ across with εr = 2.5, by MLFMA
"""

from common import UNIT_FREQUENCY, Targets, add_austin, core_scale, options, run

import wavetree as wt

BISTATIC = {"incident": {"theta": 90, "phi": 0}, "theta": 90, "phi": {"start": 0, "stop": 360, "step": 0.5}}
PLATE = ["10.5 in", "6 in"]


def cut(stop):
    return {"theta": 90, "phi": {"start": 0, "stop": stop, "step": 0.5}}


class Suite:
    def __init__(self, asked, scale):
        self.asked, self.scale, self.table = asked, scale, Targets()

    def solve(self, name, frequency, geometry, material, references, decibels, **tables):
        """`references` is "mie", or the start of the names of a pair of the suite's files."""
        parts = geometry if isinstance(geometry, list) else [geometry]
        tables = {
            "frequency": frequency,
            "geometry": [part | ({"edge": self.asked.edge} if self.asked.edge else {}) for part in parts],
            "materials": {"it": material},
            "basis": {"kind": self.asked.kind},
        } | tables
        tables["solver"] = tables.get("solver", {}) | dict(self.asked.solver)
        done = run(tables, self.asked.ranks, self.scale)
        files = [self.asked.austin / f"reference/{references}.{pair}.txt" for pair in "VH"]
        self.table.note(name, f"{done.solved['formulation'].upper()}, {done.describe()}")
        errors = done.errors(*(["mie"] if references == "mie" else files))
        self.table.add(f"{name}: error, VV and HH", errors, "dB", decibels)
        return done

    def spheres(self):
        ball = {"shape": "sphere", "diameter": 1, "material": "it"}
        coated = ball | {"material": "pec", "layers": [{"material": "it", "thickness": 0.1}]}
        for name, geometry, material in (
            ("εr = 4", ball, {"eps_r": 4}),
            ("εr = 3 − 2j", ball, {"eps_r": "3-2j"}),
            ("εr = 2, μr = 1.5 − 0.5j", ball, {"eps_r": 2, "mu_r": "1.5-0.5j"}),
            ("metal under 0.1 λ of εr = 3 − 0.5j", coated, {"eps_r": "3-0.5j"}),
        ):
            self.solve(
                f"1 λ sphere, {name}", UNIT_FREQUENCY, geometry, material, "mie", 0.1, bistatic=BISTATIC
            )

    def water(self):
        for case, frequency, diameter, loss in (("s2.f6", 320e6, 0.6, 1.225), ("s7.f1", 10e6, 19.2, 0.038)):
            ball, water = (
                {"shape": "sphere", "diameter": diameter, "material": "it"},
                {"eps_r": f"78.44-{loss}j"},
            )
            self.solve(f"I.C.{case}", frequency, ball, water, f"ref_rcs.I.C.{case}", 0.1, bistatic=BISTATIC)

    def almond(self):
        almond = {"shape": "almond", "length": "9.936 in", "material": "it"}
        for case, frequency, eps_r in (("fx1", 2.58e9, "2.96-0.0963j"), ("fx3", 7e9, "2.90-0.0822j")):
            name = f"III.B.s1.{case}"
            self.solve(name, frequency, almond, {"eps_r": eps_r}, f"ref_rcs.{name}", 0.3, monostatic=cut(180))

    def plate(self):
        plate, name = {"shape": "box", "size": ["1.5 mm", *PLATE], "material": "it"}, "II.C.sx1.f9"
        self.solve(name, 2.56e9, plate, {"eps_r": "2.61-0.0360j"}, f"ref_rcs.{name}", 0.3, monostatic=cut(90))

    def coated(self):
        metal, layer = 0.064 * 0.0254, 0.0015
        parts = [
            {"shape": "box", "size": [metal, *PLATE]},
            {
                "shape": "box",
                "size": [layer, *PLATE],
                "translate": [(metal + layer) / 2, 0, 0],
                "material": "it",
            },
        ]
        absorber, name = {"eps_r": "17.0-0.353j", "mu_r": "3.33-1.72j"}, "II.E.sx1.f9"
        self.solve(name, 2.56e9, parts, absorber, f"meas.m1_rcs.{name}", 1.5, monostatic=cut(180))

    def large(self):
        name, ball = "10 λ sphere", {"shape": "sphere", "diameter": self.asked.diameter, "material": "it"}
        tables = {"bistatic": BISTATIC, "solver": {"method": "mlfma"}}
        done = self.solve(name, UNIT_FREQUENCY, ball, {"eps_r": 2.5}, "mie", 0.2, **tables)
        self.table.add(f"{name}: cost", done.cost, "core-s", 1500)
        self.table.add(f"{name}: memory", done.summary["peak_memory_bytes"] / 1e9, "GB", 8)


def main():
    names = ("spheres", "water", "almond", "plate", "coated", "large")
    parser = options(__doc__)
    parser.add_argument("cases", nargs="*", default=names, help="default: all")
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--kind", default="auto", help="of the basis")
    parser.add_argument("--edge", help="of every body")
    parser.add_argument("--diameter", type=float, default=10, help="of the large sphere, in wavelengths")
    parser.add_argument("--solver", nargs=2, action="append", default=[], metavar=("KEY", "WORD"))
    add_austin(parser)
    asked = parser.parse_args()
    if unknown := set(asked.cases) - set(names):
        parser.error(f"no case {', '.join(unknown)}; choose from {', '.join(names)}")
    suite = Suite(asked, core_scale())
    for name in asked.cases:
        try:
            getattr(suite, name)()
        except wt.InputError as error:
            suite.table.row(name, f"refused: {error}", "", "NO")


if __name__ == "__main__":
    main()
