"""Twenty unlike cases for the error estimate, and the solve that stands for the truth of each."""

import numpy as np

import wavetree as wt
from benchmarks.common import AIRCRAFT, UNIT_FREQUENCY, aircraft_file, shipped
from benchmarks.problems import ALMOND, SHEET, UPRIGHT, Problem, cut, from_the_front
from wavetree.app.accuracy.start import first_elements
from wavetree.app.solve.driver import solve_with
from wavetree.app.solve.engine import Engine
from wavetree.app.solve.frequency import solve_frequency
from wavetree.mom.adaptivity.elements import Refinement

# The truth is two orders up, with three more layers toward the wedges and by the LU, unless that is too dear.
LAYERS_AND_METHOD = dict.fromkeys(("plate", "almond", "cone", "cube-dielectric"), (2, "lu"))
LAYERS_AND_METHOD |= dict.fromkeys(("plate-dielectric", "almond-resin", "camera-box"), (1, "aca"))
LAYERS_AND_METHOD |= {"patch": (2, "aca")}
LAYERS_AND_METHOD |= dict.fromkeys(("aircraft", "aircraft-suite", "camera-box-suite"), (1, "mlfma"))
# A flat sheet is the same body on any mesh, and triangles two orders up are no finer than their own answer.
TRUTH_TABLES = {"sheet-triangles": {"geometry": SHEET, "basis": {}}}
TRUTH_TABLES["aircraft-suite"] = {"monostatic": cut(2)}
TRUTH_TABLES["camera-box-suite"] = {"monostatic": cut(5), "solver": {"preconditioner": "aca"}}
# Open ends of wires converge slowly, and take more orders. The patch's pin has none, and is so short that
# such orders would only add to the capacitance of its gap.
OPEN_WIRE_ORDERS, WIRE_ORDERS = 6, {"patch": 2}


def camera_box(austin):
    path = (austin / "meshes/Cobra-Duct_Camera_Box_s6.igs").resolve()
    return {"file": path, "units": "m", "scale": 0.03125, "rotate": {"z": 180}}


def cases(austin):
    """By name: the tables, and whether the Mie series is the truth."""

    def lit(geometry, frequency=UNIT_FREQUENCY, **tables):
        return {"frequency": frequency, "geometry": geometry, "bistatic": from_the_front(2)} | tables

    def swept(geometry, frequency, angles=None, **tables):
        return {"frequency": frequency, "geometry": geometry, "monostatic": angles or cut(1)} | tables

    def made_of(**material):
        return {"materials": {"it": material}}

    def antenna(name, frequency):
        return shipped(name) | {"frequency": frequency}

    ball, it = {"shape": "sphere", "diameter": 1}, {"material": "it"}
    coated = ball | {"layers": [{"material": "it", "thickness": 0.1}]}
    flat, points = {"kind": "rwg"}, {"points": [[0.53, 0, 0.3], [0, 0.45, 0.45], [-0.8, 0, 0]]}
    series = {
        "sphere": lit(ball | {"diameter": 3}, basis={"order": 3}),
        "sphere-large": lit(ball | {"diameter": 6}, solver={"method": "mlfma"}),
        "sphere-dielectric": lit(ball | it, basis={"order": 2}, **made_of(eps_r=4)),
        "sphere-coated": lit(coated, **made_of(eps_r="3-0.5j")),
    }
    others = {
        "sheet": swept(SHEET, 5.12e9, cut(1, 90, 80)),
        "sheet-triangles": swept(SHEET | {"edge": "lambda/8"}, 2.56e9, cut(1, 90, 80), basis=flat),
        "sheet-tiny": swept(SHEET, 1e7, cut(5, 90, 80)),
        "plate": swept({"shape": "box", "size": ["0.064 in", *UPRIGHT]}, 2.56e9, cut(1, 90)),
        "plate-dielectric": swept(
            {"shape": "box", "size": [0.0015, *UPRIGHT]} | it, 2.56e9, cut(1, 90), **made_of(eps_r=2.61)
        ),
        "almond": swept(ALMOND, 3.5e9),
        "almond-resin": swept(ALMOND | it, 2.58e9, **made_of(eps_r="2.96-0.0963j")),
        "cube": lit({"shape": "box", "size": [1, 0.8, 0.8], "graded": False}, near_field=points),
        "cone": swept({"shape": "cone", "diameter": 1, "length": 2, "rotate": {"y": 90}}, UNIT_FREQUENCY),
        "cube-dielectric": lit({"shape": "box", "size": [0.6] * 3, "graded": False} | it, **made_of(eps_r=6)),
        "dipole": antenna("dipole", 3e8),
        "yagi": antenna("yagi", 3e8),
        "monopole": antenna("monopole", 3e8),
        "patch": antenna("patch", 4.3e8),
        "camera-box": swept(camera_box(austin), 2.56e9),
        "aircraft": swept({"file": aircraft_file(austin, "AA")} | AIRCRAFT, 5.12e9, cut(1, 30)),
    }
    return {name: (tables, name in series) for name, tables in (series | others).items()}


def suite_cases(austin):
    """By name: the problem, and its accuracy."""
    aircraft = {"file": aircraft_file(austin, "AA")} | AIRCRAFT
    bodies = {
        "aircraft-suite": (aircraft, 10.25e9, "ref_rcs.IV.A.s1.fx3", 0.15),
        "camera-box-suite": (camera_box(austin), 10.24e9, "ref_rcs.IIIS.B.s1.f11", 0.1),
    }
    return {
        name: (Problem(name, {"frequency": hertz, "geometry": body, "monostatic": cut(0.5)}, curve), accuracy)
        for name, (body, hertz, curve, accuracy) in bodies.items()
    }


class Generous(Engine):
    """Raises every order, and grades toward every wedge, whatever the estimate would say."""

    def __init__(self, orders, layers, method, wire_orders):
        self.orders, self.layers, self.method, self.wire_orders = orders, layers, method, wire_orders

    def solve(self, case, surface, frequency, comm, progress, stop, state, reserve):
        elements = first_elements(case, surface, frequency)
        patches, segments = elements.orders.patches, elements.orders.segments
        wedges = elements.wedges.vertices < 1 if len(patches) else np.zeros(0, int)
        raised = self.orders * ~elements.at_gaps[:, None] + 0 * patches
        steps = Refinement(raised, patches < 0, self.layers * wedges, segments + self.wire_orders)
        exact = case.replace(solver={"tolerance": 1e-4, "method": self.method}, mlfma={"digits": 4})
        found = solve_frequency(
            exact, elements.refined(steps)[0].integrated(1).surface, frequency, comm, progress, stop, None
        )
        return found and found.without_currents()


def truth(name, tables):
    engine = Generous(2, *LAYERS_AND_METHOD.get(name, (3, "lu")), WIRE_ORDERS.get(name, OPEN_WIRE_ORDERS))
    return solve_with(engine, wt.Case(**tables | TRUTH_TABLES.get(name, {}), accuracy=1), progress=False)


def errors_db(result, reference):
    """By result, as the estimate defines them. The reference is another result, or "mie"."""
    found = {}
    for row in wt.compare(result, reference) if result.tables else ():
        found[row["table"]] = max(found.get(row["table"], 0), row["error_db"])
    if result.near_field:
        ours, theirs = (
            one.near_field.total.reshape(-1, 2, 3) * [[1], [376.73]] for one in (result, reference)
        )
        shares = np.linalg.norm(ours - theirs, axis=2) / np.maximum(np.linalg.norm(theirs, axis=2), 0.1)
        found["near_field"] = 8.686 * shares.mean()
    if result.ports:
        found["impedance"] = 8.686 * abs(result.ports.impedance / reference.ports.impedance - 1).mean()
    if result.pattern:
        floor = reference.pattern.gain_dbi.max() - 50
        ours, theirs = (np.maximum(one.pattern.gain_dbi, floor) for one in (result, reference))
        found["gain"] = abs(ours - theirs).mean()
    return found
