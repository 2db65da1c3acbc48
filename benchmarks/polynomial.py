"""Polynomial bases: their unknowns, time and error beside RWG's, and on the Austin suite's cases.

fewer     a sheet (II.A.s6.f6), a cube and a sphere, beside RWG at λ/10
orders    a curved sphere against the Mie series as the order rises, in double precision
sphere    the 20.5 λ sphere I.A.s7.f6 by MLFMA
almond    III.A.s1.fx3
aircraft  mesh AA at 10.25 GHz, order 2 beside RWG
"""

import numpy as np
from common import (
    AIRCRAFT,
    UNIT_FREQUENCY,
    Targets,
    add_austin,
    aircraft_file,
    core_scale,
    options,
    run,
    warm,
)

import wavetree as wt
from wavetree.mom import mie_amplitudes

POLYNOMIAL = {"kind": "polynomial"}
RWG_EDGE = {"edge": "lambda/10"}


def cut(step, stop=180, theta=90):
    return {"theta": theta, "phi": {"start": 0, "stop": stop, "step": step}}


def from_the_front(step):
    return {"incident": {"theta": 90, "phi": 0}} | cut(step, 360)


class Suite:
    def __init__(self, asked, scale):
        self.asked, self.scale, self.table = asked, scale, Targets()

    def solve(self, name, ranks=1, **tables):
        done = run(tables, ranks, self.scale)
        self.table.note(name, done.describe())
        return done

    def curves(self, case):
        return [self.asked.austin / f"reference/ref_rcs.{case}.{pair}.txt" for pair in "VH"]

    def beside_rwg(self, name, shape, patches, basis, references, **tables):
        rwg = self.solve(f"{name}, RWG", geometry=shape | RWG_EDGE, **tables)
        high = self.solve(name, geometry=shape | patches, basis=POLYNOMIAL | basis, **tables)
        self.table.add(f"{name}: RWG's error, VV and HH", rwg.errors(*references), "dB")
        for pair, error, most in zip(
            ("VV", "HH"), high.errors(*references), rwg.errors(*references), strict=True
        ):
            self.table.add(f"{name}: error, {pair}", error, "dB", round(most, 3))
        self.table.add(
            f"{name}: fewer unknowns", rwg.solved["unknowns"] / high.solved["unknowns"], "×", least=5
        )
        self.table.add(f"{name}: time", high.seconds, "s", round(rwg.seconds, 1))

    def fewer(self):
        sheet = {"shape": "plate", "size": [224 * 0.0254, 128 * 0.0254]}
        self.beside_rwg(
            "sheet",
            sheet,
            {"edge": 1.6},
            {},
            self.curves("II.A.s6.f6"),
            frequency=320e6,
            monostatic=cut(0.5, 90, 80),
        )
        cube, seen = (
            {"shape": "box", "size": [4, 4, 4]},
            {"frequency": UNIT_FREQUENCY, "bistatic": from_the_front(1)},
        )
        finer = self.solve("cube, graded and one order up", geometry=cube, basis={"extra": 1}, **seen)
        self.beside_rwg("cube", cube, {"edge": 1, "graded": False}, {"order": 5}, [finer.result], **seen)
        self.beside_rwg(
            "sphere", {"shape": "sphere", "diameter": 7}, {"edge": 1.2}, {"order": 5}, ["mie"], **seen
        )

    def orders(self):
        for order in range(2, 8):
            case = wt.Case(
                frequency=UNIT_FREQUENCY,
                geometry={"shape": "sphere", "diameter": 1, "edge": 0.45},
                basis={"order": order},
                bistatic=from_the_front(5),
                solver={"method": "lu", "precision": "double"},
            )
            result = wt.solve(case, progress=False)
            exact = mie_amplitudes(1, UNIT_FREQUENCY, (90, 0), case.bistatic.thetas, case.bistatic.phis)
            error = np.linalg.norm(result.bistatic.amplitude[0, 0] - exact) / np.linalg.norm(exact)
            self.table.add(
                f"order {order}, {result.summary['frequencies'][0]['unknowns']:,} unknowns: far field", error
            )

    def sphere(self):
        done = self.solve(
            "sphere",
            self.asked.ranks,
            frequency=320e6,
            geometry={"shape": "sphere", "diameter": 19.2},
            bistatic=from_the_front(0.1),
            basis=POLYNOMIAL | {"extra": self.asked.extra},
            solver={"method": "mlfma", "tolerance": 10.0**-self.asked.digits},
            mlfma={"digits": self.asked.digits},
        )
        for pair, error, most in zip(
            ("VV", "HH"), done.errors(*self.curves("I.A.s7.f6")), (0.0031, 0.0085), strict=True
        ):
            self.table.add(f"sphere: error against I.A.s7.f6, {pair}", error, "dB", most)
        self.table.add("sphere: cost", done.cost, "core-s", 1400)
        self.table.add("sphere: memory", done.summary["peak_memory_bytes"] / 1e9, "GB")

    def almond(self):
        almond = {"shape": "almond", "length": 9.936 * 0.0254}
        done = self.solve("almond", self.asked.ranks, frequency=7e9, geometry=almond, monostatic=cut(0.5))
        self.table.add(
            "almond: error against III.A.s1.fx3", done.errors(*self.curves("III.A.s1.fx3")), "dB", 0.1
        )
        self.table.add("almond: unknowns", done.solved["unknowns"], most=8000)
        self.table.add("almond: cost", done.cost, "core-s")

    def aircraft(self):
        tables = {"frequency": 10.25e9, "monostatic": cut(0.5), "solver": {"method": "mlfma"}}
        tables["geometry"] = {"file": aircraft_file(self.asked.austin, "AA")} | AIRCRAFT
        rwg = self.solve("aircraft, RWG", self.asked.ranks, **tables).errors(*self.curves("IV.A.s1.fx3"))
        high = self.solve("aircraft, order 2", self.asked.ranks, basis={"order": 2}, **tables)
        for pair, error, most in zip(
            ("VV", "HH"), high.errors(*self.curves("IV.A.s1.fx3")), rwg, strict=True
        ):
            self.table.add(
                f"aircraft: error against IV.A.s1.fx3, {pair}, beside RWG's", error, "dB", round(most, 3)
            )
        self.table.add("aircraft: cost", high.cost, "core-s")


def main():
    names = ("fewer", "orders", "sphere", "almond", "aircraft")
    parser = options(__doc__)
    parser.add_argument("cases", nargs="*", default=names, help="default: all")
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument(
        "--extra", type=int, default=1, help="orders above the automatic ones, for the sphere"
    )
    parser.add_argument("--digits", type=int, default=4, help="of the tree and the solver, for the sphere")
    add_austin(parser)
    asked = parser.parse_args()
    if unknown := set(asked.cases) - set(names):
        parser.error(f"no case {', '.join(unknown)}; choose from {', '.join(names)}")
    scale = core_scale()
    warm("single", "double")
    for method in ("lu", "mlfma"):
        small = {"geometry": {"shape": "box", "size": [2, 0.3, 0.3]}, "monostatic": {"theta": 90, "phi": 0}}
        wt.solve(wt.Case(frequency=UNIT_FREQUENCY, solver={"method": method}, **small), progress=False)
    suite = Suite(asked, scale)
    for name in ["orders"] if asked.quick else asked.cases:
        getattr(suite, name)()


if __name__ == "__main__":
    main()
