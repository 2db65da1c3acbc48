"""The forecast of the factors' size, against real factors."""

import pytest

import wavetree as wt


@pytest.mark.parametrize(
    "geometry",
    [{"shape": "sphere", "diameter": 1.8}, {"shape": "plate", "size": [5, 2.5], "graded": False}],
    ids=lambda geometry: geometry["shape"],
)
def test_the_factors_are_about_as_large_as_foreseen(geometry):
    case = wt.Case(
        frequency=3e8,
        basis={"kind": "rwg"},
        geometry=geometry,
        monostatic={"theta": 60, "phi": 20},
        solver={"method": "aca"},
    )
    foreseen, found = wt.check(case)["aca"], wt.solve(case, progress=False).summary["frequencies"][0]["aca"]
    assert foreseen["clusters"] == pytest.approx(found["clusters"], abs=1)
    assert foreseen["factor_bytes"] == pytest.approx(found["factor_bytes"], rel=0.3)
