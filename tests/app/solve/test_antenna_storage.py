"""An antenna's solve stops and goes on, and its stored results stay readable."""

from itertools import count

import h5py
import numpy as np
import pytest
from region_bodies import CUT
from stored import RELEASE, assert_saves_whole
from support import distance

import wavetree as wt
from wavetree.app.geometry import build_surface
from wavetree.app.progress import Progress
from wavetree.app.solve.frequency import solve_frequency
from wavetree.app.stopping import Interrupted
from wavetree.core.comm import Comm
from wavetree.solvers.lu import solve as lu

SAMPLE = RELEASE / "format-1-antenna.h5"


def pair_of_dipoles(**tables):
    return wt.Case(
        frequency=3e8,
        wire=[{"points": [[x, 0, -0.24], [x, 0, 0.24]], "radius": 1e-3} for x in (0, 0.3)],
        port=[{"at": [0, 0, 0]}, {"at": [0.3, 0, 0], "voltage": 0.5j}],
        pattern={"theta": 90, "phi": [0, 90, 180]},
        **tables,
    )


@pytest.mark.parametrize("s_parameters", [True, False])
def test_a_solve_stopped_again_and_again_ends_with_the_same_antenna(s_parameters):
    solver = {"method": "gmres", "preconditioner": "block", "tolerance": 1e-6}
    case = pair_of_dipoles(solver=solver, bistatic=CUT, network={"s_parameters": s_parameters})
    surface, state, guesses = build_surface(case, 3e8), None, set()
    for _ in range(200):
        asked = count(1)
        try:
            ours = solve_frequency(
                case, surface, 3e8, Comm(), Progress(quiet=True), lambda n=asked: next(n) > 4, state
            )
            break
        except Interrupted as stop:
            state = stop.state
            guesses |= {name for name in state if name.endswith("guess")}
    (whole,) = wt.solve(case.replace(solver={"method": "lu"}), progress=False).solutions
    assert guesses == {"guess", "port_guess"} and ours.converged
    assert distance(ours.bistatic, whole.bistatic) < 1e-3
    for name, array in whole.antenna.arrays.items():
        assert not array.size or distance(ours.antenna.arrays[name], array) < 1e-3, name


def test_the_stored_sample_opens_whole(tmp_path):
    sample, fresh = wt.load(SAMPLE), wt.solve(pair_of_dipoles(), progress=False)
    assert distance(sample.ports.s, fresh.ports.s) < 0.01
    assert np.abs(sample.pattern.gain_dbi - fresh.pattern.gain_dbi).max() < 0.1
    assert_saves_whole(SAMPLE, tmp_path)


def test_a_file_loads_while_h5py_has_it_open():
    with h5py.File(SAMPLE) as stored:
        assert distance(wt.load(SAMPLE).ports.s, stored["ports/s"][()]) < 1e-12


def test_ports_and_every_batch_of_waves_share_one_factorisation(monkeypatch):
    factored, calu = [], lu.calu
    monkeypatch.setattr(lu, "calu", lambda matrix, **options: factored.append(1) or calu(matrix, **options))
    monkeypatch.setattr("wavetree.app.excitations.plane_waves.BATCH_DIRECTIONS", 1)
    case = pair_of_dipoles(solver={"method": "lu"}, monostatic={"theta": 90, "phi": [0, 40, 80]})
    both = wt.solve(case, progress=False)
    assert len(factored) == 1 and both.converged and len(both.solutions[0].residuals) == 6 + 2
    assert distance(both.ports.s, wt.solve(case.replace(monostatic=None), progress=False).ports.s) < 1e-4


@pytest.mark.parametrize("change", ["none", "numbering", "sources"])
def test_a_state_with_other_unknowns_or_sources_starts_again(change):
    """The wires in the other order have as many unknowns, so only their places and currents tell."""
    case = pair_of_dipoles(solver={"method": "gmres", "preconditioner": "block"}, bistatic=CUT)
    other = {
        "none": case,
        "numbering": case.replace(wire=case.to_dict()["wire"][::-1]),
        "sources": case.replace(network={"s_parameters": False}),
    }[change]

    def go(case, state=None, stop=lambda: False):
        return solve_frequency(case, build_surface(case, 3e8), 3e8, Comm(), Progress(quiet=True), stop, state)

    for steps in count(1):
        with pytest.raises(Interrupted) as stopped:
            go(case, stop=lambda n=count(), last=steps: next(n) > last)  # noqa: B008
        if "port_guess" in (state := stopped.value.state or {}):
            break
    resumed, fresh = go(other, state), go(other)
    assert np.array_equal(resumed.history, fresh.history) == (change != "none")
    assert distance(resumed.antenna.currents, fresh.antenna.currents) < 5e-3
