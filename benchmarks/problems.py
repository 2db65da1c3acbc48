"""The scattering cases that the benchmarks and the manual's pages share, by name.

Cases with numbers are from the Austin RCS Benchmark Suite (The University of Texas at Austin).
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from benchmarks.common import AIRCRAFT, UNIT_FREQUENCY, aircraft_file
from wavetree.core.constants import SPEED_OF_LIGHT

# The Austin suite's case I.A.s7.f6 is 19.2 m across.
SPHERE_FREQUENCY, AUSTIN_WAVELENGTHS, AUSTIN_DIAMETER = 320e6, 20.5, 19.2
# The suite publishes errors of 0.0785 dB in VV and 0.127 dB in HH for its cheapest solution of that case.
# The cheapest settings found that hold those errors: the mesh's edge, the ranks, and tables of the case.
CHEAPEST_EDGE, CHEAPEST_RANKS = "lambda/6.5", 1
CHEAPEST = {
    "basis": {"kind": "rwg"},
    "solver": {"method": "mlfma", "alpha": 0.53, "tolerance": 4e-3},
    "mlfma": {"digits": 2},
}
ALMOND = {"shape": "almond", "length": "9.936 in"}
SHEET = {"shape": "plate", "size": ["7 in", "4 in"]}
UPRIGHT = ["10.5 in", "6 in"]


@dataclass(frozen=True)
class Problem:
    """`reference` is "mie", the start of the names of a pair of the suite's files, another problem, or None.

    The cost of a `timed` problem is published, so its kernels are compiled before it runs.
    """

    body: str
    tables: dict
    reference: "str | Problem | None"
    timed: bool = False

    def changed(self, **tables):
        """Each table keeps the keys that its change leaves out. The geometry's goes to every part."""

        def merged(old, keys):
            return [part | keys for part in old] if isinstance(old, list) else old | keys

        changed = {name: merged(self.tables.get(name, {}), keys) for name, keys in tables.items()}
        return replace(self, tables=self.tables | changed)

    @property
    def against(self):
        if isinstance(self.reference, Problem):
            return self.reference.body
        if self.reference == "mie":
            return "Mie"
        kind, _, case = self.reference.partition("_rcs.")
        return case if kind == "ref" else f"{case}, measured"

    def curves(self, austin):
        """What `wavetree.compare` takes, unless the reference is another problem."""
        if self.reference == "mie":
            return ["mie"]
        return [austin / f"reference/{self.reference}.{pair}.txt" for pair in "VH"]


def cut(step, stop=180, theta=90):
    return {"theta": theta, "phi": {"start": 0, "stop": stop, "step": step}}


def from_the_front(step):
    return {"incident": {"theta": 90, "phi": 0}} | cut(step, 360)


def _monostatic(frequency, geometry, angles, **solver):
    return {"frequency": frequency, "geometry": geometry, "monostatic": angles, "solver": solver}


def _bistatic(frequency, geometry, step=0.5, **solver):
    return {"frequency": frequency, "geometry": geometry, "bistatic": from_the_front(step), "solver": solver}


def sphere(size, basis="rwg"):
    """A metal sphere `size` wavelengths across, by MLFMA."""
    diameter = AUSTIN_DIAMETER if size == AUSTIN_WAVELENGTHS else size * SPEED_OF_LIGHT / SPHERE_FREQUENCY
    tables = _bistatic(SPHERE_FREQUENCY, {"shape": "sphere", "diameter": diameter}, 0.1, method="mlfma")
    return Problem(f"Sphere, {size:g} λ", tables | {"basis": {"kind": basis}}, "mie", timed=True)


def cheapest():
    plain = sphere(AUSTIN_WAVELENGTHS).changed(geometry={"edge": CHEAPEST_EDGE}, **CHEAPEST)
    return replace(plain, reference="ref_rcs.I.A.s7.f6")


def metal(austin):
    """With RWG."""

    def aircraft(mesh, frequency, angles, method, **keys):
        geometry = {"file": aircraft_file(austin, mesh)} | AIRCRAFT | keys
        return _monostatic(frequency, geometry, angles, method=method)

    # So few right-hand sides, this far apart, are each formed exactly and are not compressed.
    ten = {"theta": 90, "phi": (np.round(np.linspace(0, 360, 10)) / 2).tolist()}
    apart = Problem("ten angles solved alone", aircraft("BB", 320e6, ten, "mlfma", scale=1), None)
    dense = Problem("the LU", aircraft("AA", 10.25e9, cut(5), "lu"), None)
    low, high = "ref_rcs.IV.A.s1.fx1", "ref_rcs.IV.A.s1.fx3"
    found = {
        name: Problem(f"Aircraft, mesh {mesh}, {words}", aircraft(mesh, *solved), reference)
        for name, mesh, words, solved, reference in (
            ("ab", "AB", "10.25 GHz, every 5°", (10.25e9, cut(5), "mlfma"), high),
            ("aa", "AA", "10.25 GHz, every 5°", (10.25e9, cut(5), "mlfma"), dense),
            ("aa-lu", "AA", "2.58 GHz, 361 angles", (2.58e9, cut(0.5), "lu"), low),
            ("fine", "BB", "2.58 GHz, every 10°", (2.58e9, cut(10), "mlfma"), low),
        )
    }
    sweep = aircraft("BB", 320e6, cut(0.5), "mlfma", scale=1)
    found["bb"] = Problem("Aircraft, mesh BB, 320 MHz, 361 angles", sweep, apart, timed=True)
    for cells in ("uniform", "graded"):
        tables = _monostatic(5.12e9, SHEET | {"edge": 0.006, "graded": cells == "graded"}, cut(0.5, 90, 80))
        body = f"Sheet, 30 × 17 {cells} cells"
        found[f"sheet-{cells}"] = Problem(body, tables, "ref_rcs.II.A.s1.f10")
    for edge, equation in product((10, 20), ("efie", "cfie")):
        almond = ALMOND | {"edge": f"lambda/{edge}"}
        tables = _monostatic(3.5e9, almond, cut(0.5), method="lu", formulation=equation)
        found[f"almond-{edge}-{equation}"] = Problem(f"Almond, λ/{edge}", tables, "ref_rcs.III.A.s1.fx1")
    for name, suffix in (("iges", "igs"), ("stl", "stl")):
        path = (austin / f"meshes/Cobra-Duct_Camera_Box_s6.{suffix}").resolve()
        box = {"file": path, "units": "m", "scale": 0.03125, "rotate": {"z": 180}, "edge": "lambda/10"}
        body = f"Camera box from {name.upper()}, λ/10, every 2°"
        found[name] = Problem(body, _monostatic(2.56e9, box, cut(2)), "ref_rcs.IIIS.B.s1.f9")
    return found


def polynomial(austin):
    """On curved patches, and the aircraft with RWG beside it."""
    ball = sphere(AUSTIN_WAVELENGTHS, "polynomial").changed(
        basis={"extra": 1}, solver={"tolerance": 1e-4}, mlfma={"digits": 4}
    )
    almond = _monostatic(7e9, ALMOND, cut(0.5))
    aircraft = _monostatic(
        10.25e9, {"file": aircraft_file(austin, "AA")} | AIRCRAFT, cut(0.5), method="mlfma"
    )
    words, high = "Aircraft, mesh AA, 10.25 GHz, 361 angles", "ref_rcs.IV.A.s1.fx3"
    fine = "Sphere, 20.5 λ, `extra = 1`, four digits, tolerance 1e-4"
    return {
        "sphere": Problem(fine, ball.tables, "ref_rcs.I.A.s7.f6", timed=True),
        "almond": Problem("Almond, 7 GHz", almond, "ref_rcs.III.A.s1.fx3", timed=True),
        "aircraft": Problem(f"{words}, order 2", aircraft | {"basis": {"order": 2}}, high, timed=True),
        "aircraft-rwg": Problem(words, aircraft, high),
    }


def beside_rwg():
    """Pairs of one body with RWG at λ/10, and on patches."""
    sheet = _monostatic(320e6, {"shape": "plate", "size": ["224 in", "128 in"]}, cut(0.5, 90, 80))
    cube = _bistatic(UNIT_FREQUENCY, {"shape": "box", "size": [4, 4, 4]}, 1)
    ball = _bistatic(UNIT_FREQUENCY, {"shape": "sphere", "diameter": 7}, 1)
    finer = Problem("graded patches, one order up", cube | {"basis": {"extra": 1}}, None)
    pairs = {}
    for name, body, tables, reference, patches, basis in (
        ("sheet", "Sheet, II.A.s6.f6", sheet, "ref_rcs.II.A.s6.f6", {"edge": 1.6}, {}),
        ("cube", "Cube, 4 λ", cube, finer, {"edge": 1, "graded": False}, {"order": 5}),
        ("sphere", "Sphere, 7 λ", ball, "mie", {"edge": 1.2}, {"order": 5}),
    ):
        plain = Problem(body, tables, reference, timed=True)
        pairs[name] = (
            plain.changed(geometry={"edge": "lambda/10"}),
            plain.changed(geometry=patches, basis={"kind": "polynomial"} | basis),
        )
    return pairs


def low_frequency():
    sheet = _monostatic(1e7, SHEET, cut(0.5, 90, 80))
    ball = _bistatic(1e7, {"shape": "sphere", "diameter": 0.6})
    return {
        "sheet": Problem("Sheet, λ/170 long", sheet, "ref_rcs.II.A.s1.f1"),
        "sphere": Problem("Sphere, λ/50 across", ball, "ref_rcs.I.A.s2.f1"),
    }


def materials():
    found = {}

    def add(name, body, tables, material, reference, timed=False):
        defined = {"materials": {"it": material}}
        found[name] = Problem(
            body, tables | defined | {"solver": {"method": "lu"} | tables["solver"]}, reference, timed
        )

    ball = {"shape": "sphere", "diameter": 1, "material": "it"}
    coated = ball | {"material": "pec", "layers": [{"material": "it", "thickness": 0.1}]}
    for name, words, geometry, material in (
        ("dielectric", "εr = 4", ball, {"eps_r": 4}),
        ("lossy", "εr = 3 − 2j", ball, {"eps_r": "3-2j"}),
        ("magnetic", "εr = 2, μr = 1.5 − 0.5j", ball, {"eps_r": 2, "mu_r": "1.5-0.5j"}),
        ("coated", "metal under 0.1 λ of εr = 3 − 0.5j", coated, {"eps_r": "3-0.5j"}),
    ):
        add(f"spheres-{name}", f"Sphere, 1 λ, {words}", _bistatic(UNIT_FREQUENCY, geometry), material, "mie")

    # Two names for one material, since a face with the same name on both sides is dropped.
    half = ball | {"shape": "hemisphere"}
    halves = _bistatic(UNIT_FREQUENCY, [half, half | {"material": "same", "rotate": {"x": 180}}])
    halves["materials"] = {"it": {"eps_r": 4}, "same": {"eps_r": 4}}
    uncut = replace(found["spheres-dielectric"], body="the uncut sphere")
    found["null-cut"] = Problem("Sphere, 1 λ, εr = 4, in two halves", halves, uncut)
    block = {"shape": "box", "size": [0.5, 0.5, 0.3], "graded": False}
    alone = Problem("the metal alone", _bistatic(UNIT_FREQUENCY, block), None)
    both = _bistatic(UNIT_FREQUENCY, [block, block | {"material": "it", "translate": [0.55, 0, 0]}])
    add("null-neighbour", "Metal box, 0.05 λ from a box of εr = 1", both, {"eps_r": 1}, alone)

    for case, frequency, diameter, loss in (("s2.f6", 320e6, 0.6, 1.225), ("s7.f1", 10e6, 19.2, 0.038)):
        tables, water = _bistatic(frequency, ball | {"diameter": diameter}), {"eps_r": f"78.44-{loss}j"}
        add(f"water-{case}", f"Water sphere, {diameter} m", tables, water, f"ref_rcs.I.C.{case}")
    for case, frequency, eps_r in (("fx1", 2.58e9, "2.96-0.0963j"), ("fx3", 7e9, "2.90-0.0822j")):
        tables = _monostatic(frequency, ALMOND | {"material": "it"}, cut(0.5))
        body = f"Resin almond, {frequency / 1e9:g} GHz"
        add(f"almond-{case}", body, tables, {"eps_r": eps_r}, f"ref_rcs.III.B.s1.{case}")

    backing, layer = 0.064 * 0.0254, 0.0015
    slab = {"shape": "box", "size": [layer, *UPRIGHT], "material": "it"}
    tables = _monostatic(2.56e9, slab, cut(0.5, 90))
    add("plate", "Dielectric plate", tables, {"eps_r": "2.61-0.0360j"}, "ref_rcs.II.C.sx1.f9")
    parts = [
        {"shape": "box", "size": [backing, *UPRIGHT]},
        slab | {"translate": [(backing + layer) / 2, 0, 0]},
    ]
    tables, absorber = _monostatic(2.56e9, parts, cut(0.5)), {"eps_r": "17.0-0.353j", "mu_r": "3.33-1.72j"}
    add("coated", "Metal plate under absorber", tables, absorber, "meas.m1_rcs.II.E.sx1.f9")
    tables = _bistatic(UNIT_FREQUENCY, ball | {"diameter": 10}, method="mlfma")
    add("large", "Sphere, 10 λ, εr = 2.5", tables, {"eps_r": 2.5}, "mie", timed=True)
    return found


def chosen(problems, *names):
    """Those with one of the names, or whose name starts with one and a dash, in the order of the names."""
    return [
        problem for name in names for key, problem in problems.items() if f"{key}-".startswith(f"{name}-")
    ]
