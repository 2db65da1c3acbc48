"""Currents carried to finer elements, and the energy of their details."""

import numpy as np
import pytest
from support import distance

import wavetree as wt
from wavetree.app.accuracy.start import first_elements
from wavetree.app.geometry import build_surface
from wavetree.app.methods.problem import equations
from wavetree.core.constants import SPEED_OF_LIGHT
from wavetree.mom import PlaneWaves, matrix_entries
from wavetree.mom.adaptivity.details import detail_energies
from wavetree.mom.adaptivity.elements import Refinement
from wavetree.mom.adaptivity.transfer import Transfer
from wavetree.mom.dipoles import Dipoles
from wavetree.mom.formulation import EFIE

K, LOOK = 2 * np.pi, np.array([[60.0, 20.0], [100.0, 170.0]])
PLATE = {"shape": "plate", "size": [0.7, 0.5], "graded": False}
MONOPOLE = {"wire": {"points": [[0.1, 0, 0], [0.1, 0, 0.2]], "radius": 2e-3}, "port": {"at": [0.1, 0, 0]}}
CASES = {
    "plate": {"geometry": PLATE},
    "triangles": {"geometry": PLATE | {"edge": 0.15}, "basis": {"kind": "rwg"}} | MONOPOLE,
    "glass": {
        "geometry": {"shape": "box", "size": [0.3, 0.2, 0.2], "material": "glass", "graded": False},
        "materials": {"glass": {"eps_r": 3}},
    },
    "monopole": {"geometry": PLATE} | MONOPOLE,
}


def posed(name):
    case = wt.Case(frequency=SPEED_OF_LIGHT, accuracy=1, monostatic={"theta": 60, "phi": 20}, **CASES[name])
    elements = first_elements(case, build_surface(case, SPEED_OF_LIGHT), SPEED_OF_LIGHT)
    return elements, lambda some: equations(case, some.surface, SPEED_OF_LIGHT, True)[0]


def random_currents(basis):
    return np.random.default_rng(0).standard_normal((len(basis), 2, 2)) @ [1, 1j]


def solved(basis):
    return np.linalg.solve(matrix_entries(basis, EFIE, K), PlaneWaves(basis, EFIE, K).excite(LOOK))


@pytest.mark.parametrize("name", CASES)
def test_a_higher_order_holds_any_current_and_tests_any_field_as_the_lower_does(name):
    elements, basis_on = posed(name)
    old, new = basis_on(elements), basis_on(elements.enriched())
    transfer, x, (low, high) = (
        Transfer(old, new),
        random_currents(old),
        (PlaneWaves(one, EFIE, K) for one in (old, new)),
    )
    assert len(new) > 1.3 * len(old)
    assert distance(high.radiate(transfer.prolonged(x), LOOK), low.radiate(x, LOOK)) < 1e-3
    assert distance(transfer.restricted(high.excite(LOOK)), low.excite(LOOK)) < 1e-3


@pytest.mark.parametrize("name", CASES)
def test_graded_elements_keep_the_feeds_and_the_current(name):
    elements, basis_on = posed(name)
    orders, segments = elements.orders.patches, elements.orders.segments
    finer, pieces = elements.refined(
        Refinement(0 * orders + 1, orders < 0, 1 * (elements.wedges.vertices < 1), segments)
    )
    old, new = basis_on(elements), basis_on(finer)
    x = solved(old)
    carried = Transfer(old, new, pieces).prolonged(x)
    assert len(finer.patches) > len(elements.patches)
    assert (
        distance(*(PlaneWaves(one, EFIE, K).radiate(y, LOOK) for one, y in ((new, carried), (old, x)))) < 0.02
    )
    assert np.allclose(new.gap_currents().T @ carried, old.gap_currents().T @ x, rtol=0.02)


@pytest.mark.parametrize("name", CASES)
def test_only_the_next_order_counts_as_detail(name):
    elements, basis_on = posed(name)
    enriched = elements.enriched()
    old, new = basis_on(elements), basis_on(enriched)

    def energy(x):
        return detail_energies(new, enriched.surface, K, x, [elements.orders.patches])[0].flat

    assert (energy(random_currents(new)) > 0).all()
    assert (
        energy(Transfer(old, new).prolonged(random_currents(old))).sum()
        < 1e-9 * energy(random_currents(new)).sum()
    )


def test_dipoles_are_reciprocal_to_the_near_field():
    elements, basis_on = posed("plate")
    basis, place = basis_on(elements), np.array([[0.2, -0.1, 0.4]])
    x = solved(basis)
    tested, fields = x.T @ Dipoles(basis, EFIE, K).excite(place), basis.fields_at(place, x, K)[:, 0]
    assert distance(tested, fields * [1, 1, 1, -1, -1, -1]) < 2e-3
