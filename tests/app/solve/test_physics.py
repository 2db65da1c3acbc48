"""Whole solves on one rank: conventions, every way to the same answer, and what is refused or warned of."""

from importlib.util import find_spec

import numpy as np
import pytest
from support import distance, require

import wavetree as wt
from wavetree.app.excitations.plane_waves import Scattering
from wavetree.app.methods.base import Method
from wavetree.app.solve import frequency
from wavetree.core.constants import SPEED_OF_LIGHT, VACUUM_IMPEDANCE
from wavetree.mom import frames, mie_amplitudes

# A metre is a wavelength. The body has closed and open parts, and no symmetry.
MIXED = wt.Case(
    frequency=SPEED_OF_LIGHT,
    basis={"kind": "rwg"},
    geometry=[
        {"shape": "box", "size": [2.2, 0.3, 0.2], "rotate": {"y": 20, "z": 10}},
        {"shape": "plate", "size": [0.6, 0.4], "rotate": {"x": 60}, "translate": [0.3, 0.7, 0.2]},
    ],
    monostatic={"theta": [50, 90], "phi": [0, 75, 200]},
    bistatic={
        "incident": [{"theta": 50, "phi": 75}, {"theta": 90, "phi": 200}],
        "theta": [50, 90],
        "phi": [75, 200],
    },
    near_field={"points": [[0, 0, 0], [0.5, -0.4, 0.3]]},
    solver={"tolerance": 1e-4},
)
SWEEP = {"theta": [70, 90], "phi": {"start": 0, "stop": 180, "count": 60}}


def solve(case, **changes):
    return wt.solve(case.replace(**changes), progress=False)


@pytest.fixture(scope="module")
def direct():
    return solve(MIXED, solver={"method": "lu", "precision": "double"})


@pytest.fixture(scope="module")
def fast():
    return solve(MIXED, solver={"method": "mlfma"})


@pytest.mark.parametrize(
    "solver",
    [
        {"method": "lu"},
        *(
            {"method": method, "preconditioner": name}
            for method in ("gmres", "mlfma")
            for name in ("neighbor", "block", "subtree", "none")
        ),
        {"method": "mlfma", "precision": "double"},
        {"method": "mlfma", "backend": "petsc"},
        {"method": "gmres", "backend": "petsc", "preconditioner": "subtree"},
    ],
    ids=lambda solver: "-".join(solver.values()),
)
def test_every_way_of_solving_agrees(direct, fast, solver):
    require("backend" not in solver or find_spec("petsc4py"), "petsc4py is not installed")
    result = solve(MIXED, solver=solver)
    assert result.converged and result.solutions[0].residuals.max() <= 1e-4
    same_matrix = fast if solver["method"] == "mlfma" else direct
    assert max(row["error_db"] for row in wt.compare(result, same_matrix)) < 0.01
    for name in ("monostatic", "bistatic", "near_field", "currents"):
        assert distance(getattr(result.solutions[0], name), getattr(direct.solutions[0], name)) < 3e-3


def test_better_preconditioners_take_fewer_iterations():
    names = ("neighbor", "block", "none")
    runs = [
        solve(MIXED, monostatic=None, solver={"method": "mlfma", "preconditioner": name}) for name in names
    ]
    neighbor, block, none = (run.summary["frequencies"][0]["iterations"] for run in runs)
    assert neighbor < block < none


def test_monostatic_is_bistatic_toward_the_source(direct):
    monostatic, bistatic = direct.monostatic.amplitude[0], direct.bistatic.amplitude[0]
    assert distance(monostatic[0, 1], bistatic[0, 0, 0]) < 1e-9
    assert distance(monostatic[1, 2], bistatic[1, 1, 1]) < 1e-9


def test_vh_is_v_received_from_h_sent():
    """A thin strip along y answers only to H from the x axis, and then sends V upward in the plane x = 0."""
    result = solve(
        MIXED,
        geometry={"shape": "plate", "size": [0.02, 0.46], "edge": 0.02},
        bistatic={"incident": {"theta": 90, "phi": 0}, "theta": 10, "phi": 90},
    )
    table = result.bistatic
    assert table.vh_dbsm.item() > 40 + max(table.hv_dbsm.item(), table.vv_dbsm.item(), table.hh_dbsm.item())
    # A resonant dipole scatters about 0.86 λ² broadside.
    assert table.vh_dbsm.item() == pytest.approx(10 * np.log10(0.86), abs=0.6)


def test_amplitudes_currents_and_fields_have_si_units_and_phases():
    shift, wave, seen = np.array([0.1, -0.2, 0.3]), (60, 40), (110, 300)
    result = solve(
        MIXED,
        geometry={"shape": "sphere", "diameter": 0.8, "edge": 0.06, "translate": shift.tolist()},
        bistatic={"incident": {"theta": wave[0], "phi": wave[1]}, "theta": seen[0], "phi": seen[1]},
        near_field={"points": [shift.tolist()]},
    )
    phase = np.exp(2j * np.pi * (frames(*wave)[0] + frames(*seen)[0]) @ shift)
    assert (
        distance(result.bistatic.amplitude[0, 0], phase * mie_amplitudes(0.8, SPEED_OF_LIGHT, wave, *seen))
        < 0.03
    )
    assert abs(result.near_field.total * np.repeat([1, VACUUM_IMPEDANCE], 3)).max() < 0.02
    # Where the wave meets the sphere head on, the current is about twice its magnetic field.
    lit = np.argmax(result.vertices[result.triangles].mean(axis=1) @ frames(*wave)[0])
    currents = np.linalg.norm(result.solutions[0].currents[0, :, lit], axis=1)
    assert currents == pytest.approx(2 / VACUUM_IMPEDANCE, rel=0.15)


@pytest.mark.parametrize("size", [1e-2, 1e-4])
@pytest.mark.parametrize("formulation", ["efie", "cfie"])
def test_a_tiny_sphere_scatters_as_rayleigh_says(size, formulation):
    sphere = {"shape": "sphere", "diameter": size, "edge": size / 12}
    result = solve(
        MIXED, geometry=sphere, near_field=None, solver={"formulation": formulation, "tolerance": 1e-3}
    )
    rayleigh = 9 * np.pi * (size / 2) ** 2 * (np.pi * size) ** 4
    assert result.converged and result.monostatic.hh_dbsm == pytest.approx(10 * np.log10(rayleigh), abs=0.25)


def test_a_sweep_through_the_tree_meets_the_tolerance_at_every_angle(monkeypatch):
    recorded, record = [], Scattering.record

    def spy(waves, batch, x, factors):
        if factors:
            rhs = waves.excitation.excite(waves.sources[batch])
            left = waves.space.operator.apply(x) @ factors.mix - rhs
            recorded.append(np.linalg.norm(left, axis=0) / np.linalg.norm(rhs, axis=0))
        record(waves, batch, x, factors)

    monkeypatch.setattr(Scattering, "record", spy)
    case = MIXED.replace(monostatic=SWEEP, bistatic=SWEEP, solver={"tolerance": 1e-3})
    fast, exact = solve(case, solver={"method": "mlfma"}), solve(case, solver={"method": "lu"})
    (residuals,) = recorded
    assert len(residuals) == 240 and residuals.max() <= 1e-3 and fast.converged
    # The tree forms the right-hand sides only to its own digits, which the reported residuals leave out.
    assert fast.solutions[0].residuals[4:] == pytest.approx(residuals, abs=5e-4)
    assert max(row["error_db"] for row in wt.compare(fast, exact)) < 0.05
    for name in ("monostatic", "bistatic"):
        assert distance(getattr(fast, name).amplitude, getattr(exact, name).amplitude) < 2e-3


@pytest.mark.parametrize("rotate", [{}, {"y": 90}])
def test_a_sheet_swept_edge_on(rotate):
    """One polarisation then excites nothing, at all angles or at one, and must not spoil the others."""
    case = wt.Case(
        frequency=SPEED_OF_LIGHT,
        basis={"kind": "rwg"},
        geometry={"shape": "plate", "size": [2, 1.2], "rotate": rotate},
        monostatic={"theta": 90, "phi": {"start": 0, "stop": 180, "step": 1}},
    )
    fast, exact = solve(case, solver={"method": "mlfma"}), solve(case, solver={"method": "lu"})
    assert fast.converged and distance(fast.monostatic.amplitude, exact.monostatic.amplitude) < 5e-3


def test_a_finely_meshed_sheet():
    """The charges' field outweighs the currents' by 1 / (k × leaf)², and the tree's error in it likewise."""
    case = MIXED.replace(
        geometry={"shape": "plate", "size": [0.5, 0.25], "edge": 1 / 64}, solver={"tolerance": 1e-3}
    )
    fast, exact = solve(case, solver={"method": "mlfma"}), solve(case, solver={"method": "lu"})
    assert fast.converged and distance(fast.monostatic.amplitude, exact.monostatic.amplitude) < 6e-3


@pytest.mark.parametrize("method", ["lu", "mlfma"])
def test_small_batches_give_what_one_batch_gives(direct, method, monkeypatch):
    monkeypatch.setattr("wavetree.app.excitations.plane_waves.BATCH_DIRECTIONS", 1)
    result = solve(MIXED, solver={"method": method})
    for name in ("monostatic", "bistatic", "near_field", "currents"):
        assert distance(getattr(result.solutions[0], name), getattr(direct.solutions[0], name)) < 3e-3


def test_a_solve_that_does_not_converge_is_marked():
    for monostatic in ({}, SWEEP):
        result = solve(MIXED, monostatic=monostatic, solver={"method": "mlfma", "max_iterations": 2})
        assert not result.converged and result.summary["frequencies"][0]["residual"] > 1e-2


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"solver": {"formulation": "cfie"}}, "needs closed shells"),
        ({"solver": {"method": "mlfma"}, "mlfma": {"coarsest_level": 12}}, "levels run from 0 to"),
        ({"solver": {"method": "mlfma"}, "mlfma": {"leaf": 0.001}}, "use at least"),
    ],
)
def test_impossible_cases_are_refused(changes, words):
    with pytest.raises(wt.InputError, match=words):
        solve(MIXED, **changes)


@pytest.mark.parametrize("method", ["lu", "gmres", "mlfma", "auto"])
def test_a_job_too_large_for_memory_is_refused_before_the_fill(method, monkeypatch):
    monkeypatch.setattr(frequency.Nodes, "of", lambda comm: frequency.Nodes.alike(1, 1, 2e6))
    monkeypatch.delattr(Method, "__init__")
    with pytest.raises(
        wt.InputError, match=r"needs .*B of memory .* and 2 MB free; run it on \d+ such nodes"
    ):
        solve(MIXED, solver={"method": method})


def test_rays_warn_of_their_error_only_where_there_are_any():
    case = MIXED.replace(monostatic=None, solver={"method": "mlfma", "tolerance": 1e-3})
    warnings = [
        solve(case, mlfma={"far_field": "ray", "gamma": gamma, "coarsest_level": 4, "leaf": 0.25}).summary[
            "warnings"
        ]
        for gamma in (1, 10)
    ]
    assert len(warnings[0]) == 1 and "estimated error" in warnings[0][0] and not warnings[1]
