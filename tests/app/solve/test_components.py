"""Optional components are looked for, and started, before any work is done."""

import sys
from importlib.util import find_spec

import pytest
from support import distance, on_ranks, require

import wavetree as wt
from wavetree.app.methods.mlfma import MLFMA
from wavetree.app.solve import driver, sweep

CASE = wt.Case(
    frequency=[3e8, 2e8],
    basis={"kind": "rwg"},
    geometry={"shape": "plate", "size": [0.4, 0.3]},
    monostatic={"theta": 40, "phi": 20},
    solver={"method": "gmres", "backend": "petsc", "tolerance": 1e-5},
)


@pytest.mark.parametrize(
    ("module", "setting", "advice"),
    [
        ("petsc4py", "solver={backend='petsc',method='gmres'}", "make petsc"),
        ("gmsh", "geometry={file='a.step',units='m'}", "install gmsh"),
    ],
)
def test_a_missing_component_is_found_before_meshing(module, setting, advice, wavetree, here, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    monkeypatch.setattr(driver.geometry, "build_surface", lambda *_: pytest.fail("it began to mesh"))
    (here / "a.step").write_text("ISO-10303-21;")
    assert advice in wavetree("run", "case.toml", "-o", "out", "--set", setting, status=2).err
    assert not (here / "out").exists()


@pytest.mark.parametrize("method", ["lu", "auto"])
def test_the_lu_needs_no_petsc(method, monkeypatch):
    monkeypatch.setitem(sys.modules, "petsc4py", None)
    result = wt.solve(CASE.replace(solver={"method": method}), progress=False)
    assert result.converged and result.solutions[0].summary["method"] == "lu"


def test_a_missing_petsc_is_found_before_the_fill_once_auto_has_chosen_to_iterate(monkeypatch):
    monkeypatch.setitem(sys.modules, "petsc4py", None)
    monkeypatch.setattr(MLFMA, "build", lambda _: pytest.fail("it began to fill"))
    with pytest.raises(wt.InputError, match="make petsc"):
        wt.solve(CASE.replace(solver={"method": "auto"}, geometry={"size": [9, 9]}), progress=False)


def sweep_with_an_idle_group():
    sweep.choose_groups = lambda *_: 3
    return wt.solve(CASE, progress=False).monostatic.amplitude


def test_a_group_that_never_iterates_holds_up_no_other():
    require(find_spec("petsc4py"), "petsc4py is not installed")
    exact = wt.solve(CASE.replace(solver={"method": "lu"}), progress=False).monostatic.amplitude
    for amplitude in on_ranks(3, sweep_with_an_idle_group, timeout=200):
        assert distance(amplitude, exact) < 1e-3
