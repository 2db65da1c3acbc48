"""Cases by the compressed direct solver, against the dense LU in double precision."""

import tomllib
from itertools import count

import numpy as np
import pytest
from support import ROOT, distance, on_ranks

import wavetree as wt
from wavetree.app.geometry import build_surface
from wavetree.app.progress import Progress
from wavetree.app.run.checkpoint import Checkpoint
from wavetree.app.solve.frequency import solve_frequency
from wavetree.app.stopping import Interrupted
from wavetree.core.comm import Comm
from wavetree.core.launch import world
from wavetree.solvers.compressed import factorization
from wavetree.solvers.compressed.factorization import Factorization

CUT = {"theta": 70, "phi": {"start": 0, "stop": 180, "step": 10}}
_ROD = {"shape": "box", "size": [2.4, 0.2, 0.2], "graded": False}
_RESIN = {"materials": {"resin": {"eps_r": "2.5-0.3j"}}}
_BALL = {"shape": "sphere", "diameter": 0.3, "layers": [{"material": "resin", "thickness": 0.05}]}
_PATCH = tomllib.loads((ROOT / "cases/patch.toml").read_text()) | {"frequency": "430 MHz"}
BODIES = {
    "metal": {"geometry": _ROD | {"size": [4, 0.3, 0.3]}, "monostatic": CUT},
    "dielectric": {"geometry": _ROD | {"size": [1.2, 0.15, 0.15], "material": "resin"}, "monostatic": CUT}
    | _RESIN,
    "coated": {"geometry": _BALL, "bistatic": {"incident": {"theta": 90, "phi": 0}} | CUT} | _RESIN,
    "patch": _PATCH,
}
SHEET = wt.Case(
    frequency=3e8,
    basis={"kind": "rwg"},
    geometry={"shape": "plate", "size": [4, 0.7], "edge": 0.1, "graded": False},
    monostatic={"theta": [10, 40, 70], "phi": 20},
    solver={"method": "aca"},
)


def solved(case, method, comm=None, **solver):
    comm, frequency = comm or Comm(), float(case.frequencies[0])
    surface = build_surface(case, frequency) if comm.rank == 0 else None
    case = case.replace(solver={"method": method} | solver)
    return solve_frequency(case, surface, frequency, comm, Progress(False), lambda: False, None)


def by_lu(case):
    return solved(case, "lu", precision="double")


def decibels_apart(ours, exact):
    """The mean over the angles, in the worse of VV and HH, above 80 dB below the peak."""
    powers = [abs(np.diagonal(one, axis1=-2, axis2=-1).reshape(-1, 2)) ** 2 for one in (ours, exact)]
    levels = [10 * np.log10(np.maximum(one, 1e-8 * powers[1].max())) for one in powers]
    return abs(levels[0] - levels[1]).mean(axis=0).max()


def on_several(case, counts):
    comm, found = world(), []
    for ranks in counts:
        group = comm.split(int(outside := comm.rank >= ranks))
        found += [] if outside else [solved(case, "aca", group)]
        group.free()
    return found


def assert_like_the_lu(body, kind, counts):
    case = wt.Case(**{"frequency": 3e8, "basis": {"kind": kind}} | BODIES[body])
    if (body, kind) == ("coated", "rwg"):
        case = case.replace(geometry={"edge": 0.05})
    exact = by_lu(case)
    for ours in (
        on_ranks(max(counts), on_several, case, counts)[0] if max(counts) > 1 else [solved(case, "aca")]
    ):
        assert ours.converged and ours.summary["aca"]["clusters"] > 1
        assert ours.summary["formulation"] == exact.summary["formulation"]
        if body == "patch":
            assert ours.antenna.impedance == pytest.approx(exact.antenna.impedance, rel=5e-3)
        else:
            name = "monostatic" if case.monostatic else "bistatic"
            assert decibels_apart(getattr(ours, name), getattr(exact, name)) < 0.02


@pytest.mark.parametrize(("body", "kind"), [("metal", "polynomial"), ("dielectric", "rwg")])
def test_it_gives_the_answer_of_the_lu(body, kind):
    assert_like_the_lu(body, kind, [1])


@pytest.mark.long
@pytest.mark.parametrize("kind", ["rwg", "polynomial"])
@pytest.mark.parametrize("body", BODIES)
def test_it_does_so_on_several_ranks(body, kind):
    assert_like_the_lu(body, kind, [1, 2, 3, 5])


@pytest.mark.parametrize("frequency", [3e2, 3e6])
def test_loops_are_kept_apart_at_low_frequencies(frequency):
    case = SHEET.replace(frequency=frequency)
    ours = solved(case, "aca")
    assert ours.summary["low_frequency"] == "loops" and ours.converged
    assert decibels_apart(ours.monostatic, by_lu(case).monostatic) < 0.02


def test_a_map_of_the_sky_goes_through_the_tree_and_agrees_with_each_wave_alone():
    sky = {"theta": {"start": 0, "stop": 180, "step": 4}, "phi": {"start": 0, "stop": 356, "step": 4}}
    case = wt.Case(frequency=3e8, basis={"kind": "rwg"}, geometry=_ROD, monostatic=sky)
    ours, cut = solved(case, "aca"), by_lu(case.replace(monostatic={"theta": 60}))
    assert ours.converged and ours.summary["seconds"]["tree"] > 0
    assert decibels_apart(ours.monostatic[15], cut.monostatic[0]) < 0.02


@pytest.mark.long
def test_hundreds_of_ports_give_their_s_parameters():
    case = wt.Case(
        frequency=3e8,
        wire={"name": "rod", "points": [[0, 0, -0.24], [0, 0, 0.24]], "radius": 2e-3},
        port={"name": "feed", "at": [0, 0, 0]},
        array={"element": ["rod", "feed"], "count": [50, 4], "spacing": [0.5, 0.6]},
    )
    ours, exact = solved(case, "aca"), by_lu(case)
    assert ours.converged and ours.antenna.admittance.shape == (200, 200)
    assert distance(ours.antenna.admittance, exact.antenna.admittance) < 1e-3


def sitting(case, checkpoint, comm, nth):
    """The result, unless it stops when it asks for the nth time, and the columns that it has factored."""
    columns, eliminate, asked = [], Factorization._eliminate, count(1)

    def counted(self, column, panel):
        columns.append(column)
        return eliminate(self, column, panel)

    frequency, first = float(case.frequencies[0]), comm.rank == 0
    surface, state = (build_surface(case, frequency), checkpoint.read_state(0)) if first else (None, None)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Factorization, "_eliminate", counted)
        patch.setattr(factorization, "MEETING_SECONDS", 0)
        patch.setattr("wavetree.app.excitations.plane_waves.BATCH_DIRECTIONS", 1)
        try:
            stop = lambda: next(asked) == nth  # noqa: E731
            return solve_frequency(case, surface, frequency, comm, Progress(False), stop, state), columns
        except Interrupted as stopped:
            assert checkpoint.write_state(0, stopped.state, comm) is None
            return None, columns


def stop_and_go_on(case, folder):
    comm, checkpoint, sittings = world(), Checkpoint(folder), []
    # It asks before it builds, before each batch, and after each column.
    for grid, nth in [([2, 2], 4), ([3, 1], 3), ([1, 2], 6), ([1, 1], 3), ([4, 1], 0)]:
        group = comm.split(int(outside := comm.rank >= np.prod(grid)))
        if not outside:
            sittings.append(sitting(case.replace(lu={"grid": grid}), checkpoint, group, nth))
        group.free()
    return sittings


@pytest.mark.parametrize(
    "body",
    [{}, pytest.param({"shape": "box", "size": [1.7, 0.3, 0.3]}, marks=pytest.mark.long)],
    ids=["symmetric", "general"],
)
def test_nothing_is_factored_twice_whatever_the_grid(body, tmp_path):
    case = SHEET.replace(geometry=body)
    results, columns = zip(*on_ranks(4, stop_and_go_on, case, tmp_path)[0], strict=True)
    assert columns == ([0, 1], [2], [3, 4, 5], [], []) and results[:4] == (None,) * 4
    assert results[4].converged and distance(results[4].monostatic, by_lu(case).monostatic) < 1e-3


def test_the_factors_of_another_equation_are_not_taken_up(tmp_path):
    case, checkpoint = SHEET.replace(geometry={"shape": "box", "size": [1.7, 0.3, 0.3]}), Checkpoint(tmp_path)
    assert sitting(case, checkpoint, Comm(), 4)[1] == [0, 1]
    result, columns = sitting(other := case.replace(solver={"formulation": "efie"}), checkpoint, Comm(), 0)
    assert columns[0] == 0 and distance(result.monostatic, by_lu(other).monostatic) < 1e-3


def test_factors_that_outgrow_the_memory_name_the_key_of_the_alternative(monkeypatch):
    monkeypatch.setattr("wavetree.solvers.compressed.solve.job_memory_bytes", lambda comm: 1e5)
    with pytest.raises(wt.InputError, match=r'take about [\d.]+ MB, and 100 kB is free; .*method = "mlfma"'):
        solved(SHEET, "aca")


def iterations_by_preconditioner(method):
    case = wt.Case(
        frequency=3e8,
        basis={"kind": "rwg"},
        geometry=_ROD | {"size": [2.4, 0.7, 0.5]},
        monostatic={"theta": 70, "phi": 20},
        solver={"formulation": "efie"},
    )
    found = [solved(case, method, world(), preconditioner=name) for name in ("neighbor", "aca")]
    if world().rank == 0:
        assert decibels_apart(found[1].monostatic, by_lu(case).monostatic) < 0.02
        return [one.summary["iterations"] for one in found]
    return None


@pytest.mark.parametrize(
    ("method", "ranks"), [("mlfma", 3), pytest.param("gmres", 2, marks=pytest.mark.long)]
)
def test_loose_factors_precondition(method, ranks):
    usual, loose = on_ranks(ranks, iterations_by_preconditioner, method)[0]
    assert loose <= usual / 3
