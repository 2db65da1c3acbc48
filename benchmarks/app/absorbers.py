"""Coatings, films, absorbers and dielectrics with default settings: their errors and their costs."""

from benchmarks.common import AIRCRAFT, UNIT_FREQUENCY, aircraft_file
from benchmarks.problems import (
    ALMOND,
    AUSTIN_DIAMETER,
    SPHERE_FREQUENCY,
    UPRIGHT,
    Problem,
    cut,
    from_the_front,
)
from benchmarks.suite import Suite, arguments

COATS = {"first": {"eps_r": "4-1j"}, "second": {"eps_r": "8-2j", "mu_r": "2-1j"}, "third": {"eps_r": 2}}
ABSORBER = {"eps_r": "16.9-0.337j", "mu_r": "1.45-1.73j", "thickness": "0.5 mm"}


def sphere(words, material, diameter=2, frequency=UNIT_FREQUENCY, reference="mie"):
    tables = {
        "frequency": frequency,
        "materials": COATS | {"it": material},
        "geometry": {"shape": "sphere", "diameter": diameter, "material": "it"},
        "bistatic": from_the_front(0.5),
    }
    return Problem(words, tables, reference, timed=True)


def film():
    tables = {
        "frequency": 2.56e9,
        "materials": {"it": {"eps_r": "2.61-0.0360j", "thickness": "1.5 mm", "backing": "none"}},
        "geometry": {"shape": "plate", "size": UPRIGHT[::-1], "rotate": {"y": 90}, "material": "it"},
        "monostatic": cut(0.5, 90),
    }
    return Problem("Dielectric plate as a film", tables, "ref_rcs.II.C.sx1.f9", timed=True)


def solid(words, geometry, frequency, case, stop, **material):
    tables = {
        "frequency": frequency,
        "materials": {"it": material},
        "geometry": geometry | {"material": "it"},
        "monostatic": cut(0.5, stop),
    }
    return Problem(f"{words}, {frequency / 1e9:g} GHz", tables, f"ref_rcs.{case}", timed=True)


def slab(words, frequency, case, **material):
    return solid(words, {"shape": "box", "size": ["1.5 mm", *UPRIGHT]}, frequency, case, 90, **material)


def aircraft(suite, austin):
    geometry = {"file": aircraft_file(austin, "AB")} | AIRCRAFT
    tables = {"frequency": 10.25e9, "geometry": geometry, "monostatic": cut(0.5)}
    bare = Problem("Aircraft, bare", tables, "ref_rcs.IV.A.s1.fx3", timed=True)
    coated = bare.changed(geometry={"material": "it"}, materials={"it": ABSORBER})
    costs = [suite.report(bare, ranks=1).cost, (done := suite.bench.solve(coated, 1)).cost]
    suite.table.row("Aircraft under absorber", done.describe())
    suite.table.add("Aircraft under absorber: cost", costs[1], "core-s")
    suite.table.add("Aircraft under absorber: over that of the bare one", costs[1] / costs[0], "×")


def problems():
    coats = [{"material": name, "thickness": t} for name, t in zip(COATS, (0.02, 0.01, 0.02), strict=True)]
    water = {"eps_r": "78.44-1.225j"}
    return {
        "resistive": sphere("Shell of 377 Ω per square, 2 λ", {"sheet_impedance": 377}),
        "radome": sphere("Shell of εr = 3, 2 λ", {"eps_r": 3, "thickness": 0.02, "backing": "none"}),
        "coats": sphere("Three coats on a sphere, 2 λ", {"layers": coats}),
        "tiny": sphere("Sphere, 1e-6 λ, εr = 4", {"eps_r": 4}, 1e-6),
        "film": film(),
        "plate": slab("Dielectric plate", 10.24e9, "II.C.sx1.f11", eps_r="2.61-0.0321j"),
        "absorber-7": slab("Absorber plate", 7e9, "II.D.sx1.fx1", eps_r="16.9-0.347j", mu_r="1.99-1.92j"),
        "absorber-10": slab(
            "Absorber plate", 10.24e9, "II.D.sx1.f11", eps_r="16.9-0.337j", mu_r="1.45-1.73j"
        ),
        "almond": solid("Resin almond", ALMOND, 10.25e9, "III.B.s1.fx4", 180, eps_r="2.88-0.0785j"),
        "large": sphere("Sphere, 10 λ, εr = 2.5", {"eps_r": 2.5}, 10),
        "water": sphere("Water sphere", water, AUSTIN_DIAMETER, SPHERE_FREQUENCY, "ref_rcs.I.C.s7.f6"),
    }


def main():
    listed = problems()
    asked = arguments(__doc__, [*listed, "aircraft"])
    suite = Suite(asked)
    for name in asked.cases:
        if name == "aircraft":
            aircraft(suite, asked.austin)
        else:
            suite.report(listed[name], ranks=1)


if __name__ == "__main__":
    main()
