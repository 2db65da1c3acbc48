"""The forecasts of the direct methods, and what "auto" makes of them."""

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


def test_auto_begins_with_loose_factors_where_iteration_is_slow_and_whole_ones_are_dear():
    case = wt.Case(
        frequency=3e8,
        geometry={"shape": "plate", "size": [16, 12], "edge": 0.1},
        monostatic={"theta": 80, "phi": {"start": 0, "stop": 90, "step": 1}},
    )
    foreseen = wt.check(case)
    assert foreseen["method"] == "mlfma" and foreseen["reason"].startswith('with the preconditioner "aca"')


def test_the_spare_copy_of_patches_counts_only_where_it_fits_easily(monkeypatch):
    case = wt.Case(
        frequency=3e8,
        geometry={"shape": "sphere", "diameter": 8},
        monostatic={"theta": 90, "phi": 0},
        solver={"method": "lu"},
    )
    found = []
    for free in (1e12, 3e9):
        monkeypatch.setattr("wavetree.app.methods.selection.available_memory_bytes", lambda free=free: free)
        found.append(wt.check(case))
    copy = 16 * found[0]["unknowns"] ** 2
    assert found[0]["memory_bytes"] - found[1]["memory_bytes"] == pytest.approx(copy)
