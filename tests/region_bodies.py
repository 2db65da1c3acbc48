"""Bodies of several regions, as cases. A metre is a wavelength in the air."""

from functools import cache

import numpy as np
from tree_bodies import DenseReference

import wavetree as wt
from wavetree.app.geometry import build_surface
from wavetree.app.methods.problem import equations
from wavetree.core.constants import SPEED_OF_LIGHT

MATERIALS = {
    "glass": {"eps_r": 2.5},
    "same": {"eps_r": 2.5},
    "nothing": {"eps_r": 1},
    "ferrite": {"eps_r": "2-0.7j", "mu_r": "1.4-0.4j"},
    "brine": {"eps_r": "1-22j"},
    "paint": {"surface_impedance": "120+60j"},
    "foil": {"surface_impedance": 1e-6},
    "card": {"sheet_impedance": 377},
}
CUT = {"incident": {"theta": 70, "phi": 10}, "theta": 90, "phi": {"start": 0, "stop": 350, "step": 10}}


def case(geometry, kind, **tables):
    tables = tables if "port" in tables else {"bistatic": CUT} | tables
    tables = {"basis": {"kind": kind}} | tables
    return wt.Case(frequency=SPEED_OF_LIGHT, geometry=geometry, materials=MATERIALS, **tables)


def box(size, material, at=(0, 0, 0), **keys):
    return {"shape": "box", "size": size, "material": material, "translate": list(at), **keys}


def _stack(edge):
    """Metal, a lossy magnetic block and glass in a row, with a sheet on the glass."""
    keys = {"edge": edge, "graded": False}
    return [
        box([0.7, 0.2, 0.2], "pec", (-1, 0, 0), **keys),
        box([1.3, 0.2, 0.2], "ferrite", **keys),
        box([1.1, 0.2, 0.2], "glass", (1.2, 0, 0), **keys),
        {"shape": "plate", "size": [0.4, 0.2], "translate": [1.2, 0, 0.1], **keys},
        box([0.3, 0.2, 0.2], "paint", (0.3, 0.8, 0.5), **keys),
    ]


_PIN = {
    "wire": [{"name": "pin", "points": [[1.2, 0, 0.1], [1.2, 0, 0.5], [0.2, 0, 0.6]], "radius": 0.003}],
    "port": [{"name": "base", "at": [1.2, 0, 0.1]}],
    "load": [{"name": "bend", "at": [1.2, 0, 0.5], "resistance": 200}],
}
CASES = {
    "stack": lambda: case(_stack(0.1), "rwg", **_PIN),
    "patched stack": lambda: case(_stack(0.6), "polynomial", **_PIN),
    "brine": lambda: case(box([3, 0.12, 0.12], "brine", edge=0.06), "rwg"),
}


class RegionBody(DenseReference):
    def __init__(self, asked):
        surface, random = build_surface(asked, SPEED_OF_LIGHT), np.random.default_rng(0)
        self.basis, self.formulation = equations(asked, surface, SPEED_OF_LIGHT, direct=False)
        self.wavenumber, self.x = 2 * np.pi, random.standard_normal((len(self.basis), 6)).view(complex)
        # The wires' unknowns come last, and are too few to be left to chance.
        self.rows = np.union1d(
            random.permutation(len(self.basis))[:100], len(self.basis) - np.arange(1, 25, 3)
        )


@cache
def region_body(name):
    return RegionBody(CASES[name]())
