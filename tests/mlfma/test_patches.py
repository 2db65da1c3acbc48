"""Polynomial functions in the tree, against the dense matrix."""

import numpy as np
import pytest
from support import distance, on_ranks

import wavetree as wt
from wavetree import mesh, mlfma, mom

K = 2 * np.pi
CFIE = mom.Formulation("cfie", (0.5, 0.5))


@pytest.mark.parametrize(
    ("patches", "order", "all_point_based"),
    [
        pytest.param(
            lambda: mesh.plate_patches((4.2, 2.1), 2.0), None, True, id="2 wavelengths, mixed orders"
        ),
        pytest.param(lambda: mesh.sphere_patches(1.6, 0.9, "triangles", 4), 3, True, id="curved triangles"),
        pytest.param(
            lambda: mesh.flat_patches(mesh.prepare(mesh.box((1.8, 0.2, 0.1), 0.1))), 2, False, id="small"
        ),
    ],
)
def test_the_product_has_its_digits(patches, order, all_point_based):
    basis = mom.Polynomial.on(patches(), K, order)
    x = np.random.default_rng(0).standard_normal((len(basis), 4)).view(complex)
    exact = mom.matrix_entries(basis, CFIE, K) @ x
    for digits in (2, 3, 4):
        plan = mlfma.Plan.of(basis, K, mlfma.Settings(digits=digits))
        operator = mlfma.Operator.from_plan(plan, CFIE)
        assert plan.sampler.all_point_based == all_point_based
        assert np.linalg.norm(operator.tree.apply(x[plan.order])) > 1e-3 * np.linalg.norm(exact)
        assert distance(operator.apply(x[plan.order]), exact[plan.order]) < 10.0**-digits


def errors_against_mie():
    case = wt.Case(
        frequency=3e8,
        geometry={"shape": "sphere", "diameter": 1.5},
        bistatic={"incident": {"theta": 90, "phi": 0}, "theta": 90, "phi": range(0, 360, 3)},
        mlfma={"leaf": 0.25},
    )
    errors = []
    for method, name in [("lu", "none"), ("gmres", "neighbor"), ("mlfma", "block"), ("mlfma", "subtree")]:
        result = wt.solve(case.replace(solver={"method": method, "preconditioner": name}), progress=False)
        assert result.converged and result.summary["frequencies"][0]["basis"]["kind"] == "polynomial"
        errors += [row["error_db"] for row in wt.compare(result, "mie")]
    return errors


@pytest.mark.long
def test_every_method_and_preconditioner_matches_the_mie_series_on_three_ranks():
    assert max(on_ranks(3, errors_against_mie)[0]) < 0.02
