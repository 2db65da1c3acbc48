"""The currents of solutions, where results show them."""

from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.constants import VACUUM_IMPEDANCE
from ...mesh import Surface
from ...mom import RWG, Polynomial
from ...mom.composite.basis import Composite
from ...mom.wire.basis import currents_at
from ..methods.problem import AnyBasis

WIRE_SAMPLES = 5


def surface_currents(basis: AnyBasis, surface: Surface, solutions: Array) -> Array:
    """[columns, triangles, 3] in A/m at the centroids, for solutions [unknowns, columns].

    On metal it is the sum of both sides. On any other face it is n × H, with the face's own normal.
    """
    coefficients = (solutions / VACUUM_IMPEDANCE).astype(np.complex64)
    if not isinstance(basis, Composite):
        return _at_centroids(basis, surface, coefficients)
    currents = np.zeros((solutions.shape[1], len(surface.mesh.triangles), 3), np.complex64)
    for region, functions, own in basis.surfaces(coefficients):
        shown: Any = slice(None)
        if regions := surface.regions:
            shown = regions.metal | (regions.front == region)
            shown = shown[surface.tiling.patch] if surface.tiling else shown
        currents[:, shown] += _at_centroids(functions, surface, own)[:, shown]
    return currents


def _at_centroids(basis: RWG | Polynomial, surface: Surface, coefficients: Array) -> Array:
    if not coefficients.size:
        return np.zeros((0, len(surface.mesh.triangles), 3), coefficients.dtype)
    if isinstance(basis, RWG):
        return basis.at_centroids(coefficients)
    assert surface.tiling is not None
    return basis.at_points(coefficients, surface.tiling.patch, surface.tiling.uv)


def wire_currents(basis: Composite, surface: Surface, solution: Array) -> Array | None:
    """[segments, WIRE_SAMPLES] in amperes, at even steps along each of the surface's segments."""
    if not (wires := surface.wires) or not len(wires.segments):
        return None
    currents, shapes = (
        np.zeros((len(wires.segments), WIRE_SAMPLES), complex),
        currents_at(np.linspace(0, 1, WIRE_SAMPLES)),
    )
    for number, region in enumerate(basis.regions):
        if family := region.wires:
            functions = family.functions
            own = np.zeros((len(functions.ends), WIRE_SAMPLES), complex)
            np.add.at(own, functions.segment, shapes[functions.local] * (family.links.T @ solution)[:, None])
            # The tips that the basis cuts off free ends come last, and are too short to show.
            currents[wires.region == number] = own[: np.sum(wires.region == number)]
    return currents / VACUUM_IMPEDANCE
