"""The elements and the orders of the first pass."""

import numpy as np

from ...mesh import Surface
from ...mesh.wires.subdivided import as_patches
from ...mom.adaptivity.elements import Elements, Refinement
from ..case.case import Case
from ..geometry.quality import COARSE_EDGE
from ..methods.problem import equations, wavenumber_of


def first_elements(case: Case, surface: Surface, frequency: float) -> Elements:
    """Triangles that RWG would take begin at its order. No patch begins at the highest, which the estimate
    needs. One with a wedge on every side is halved, so that its pieces can be graded."""
    surface = as_patches(surface)
    elements = Elements.of(surface, equations(case, surface, frequency, False)[0], wavenumber_of(frequency))
    orders, segments = elements.orders.patches, elements.orders.segments
    if not len(orders):
        return elements
    if not case.replace(accuracy=None).polynomial:
        orders = np.where(elements.wavelengths.max(axis=1, keepdims=True) < COARSE_EDGE, 1, orders)
    elements, layers = elements.with_orders(orders, segments), np.zeros(elements.vertex_count, int)
    enclosed = ~((elements.sides.spread(elements.wedges.edges) == 1) & (elements.sides.edge >= 0)).any(axis=1)
    halved = (orders >= elements.highest) | enclosed[:, None]
    return elements.refined(Refinement(0 * orders, halved, layers, 0 * segments))[0]
