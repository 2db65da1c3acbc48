"""An LU that is stopped goes on from its checkpoint, on other ranks and in another layout."""

from itertools import count
from pathlib import Path

import numpy as np
import pytest
from support import distance, on_ranks

import wavetree as wt
from wavetree.app.geometry import build_surface
from wavetree.app.progress import Progress
from wavetree.app.run.checkpoint import Checkpoint
from wavetree.app.solve.frequency import solve_frequency
from wavetree.app.stopping import Interrupted, Stopper
from wavetree.core.comm import Comm
from wavetree.core.launch import world
from wavetree.solvers import BlockCyclic
from wavetree.solvers.lu import calu

CASE = wt.Case(
    frequency=3e8,
    basis={"kind": "rwg"},
    geometry={"shape": "plate", "size": [0.9, 0.7], "edge": 0.1},
    monostatic={"theta": [10, 40, 70], "phi": 20},
    solver={"method": "lu"},
)


class Sitting:
    """One go at a frequency, which is told to stop when it asks for the nth time. It notes its `fills`, the
    first column of its `panels`, and the bytes that it `reserved` time for."""

    def __init__(self, case, checkpoint, comm, nth=0):
        self.fills, self.panels, self.reserved, self.result = 0, [], [], None
        fill, start_panel, asked = BlockCyclic.fill, calu._start_panel, count(1)

        def counted_fill(*arguments, **options):
            self.fills += 1
            return fill(*arguments, **options)

        def counted_panel(matrix, start, fan_in):
            self.panels.append(start)
            return start_panel(matrix, start, fan_in)

        frequency, first = float(case.frequencies[0]), comm.rank == 0
        surface, state = (build_surface(case, frequency), checkpoint.read_state(0)) if first else (None, None)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(BlockCyclic, "fill", counted_fill)
            patch.setattr(calu, "_start_panel", counted_panel)
            patch.setattr("wavetree.app.excitations.plane_waves.BATCH_DIRECTIONS", 1)
            try:
                self.result = solve_frequency(
                    case,
                    surface,
                    frequency,
                    comm,
                    Progress(False),
                    lambda: next(asked) == nth,
                    state,
                    self.reserved.append,
                )
            except Interrupted as stopped:
                assert checkpoint.write_state(0, stopped.state, comm) is None
        self.state = checkpoint.read_state(0) if first else None


def by_lapack(case):
    """From the matrix in one block, in double precision."""
    whole = case.replace(solver={"precision": "double"}, lu={"block": 10**4})
    return Sitting(whole, Checkpoint(Path("nowhere")), Comm()).result.monostatic


def stop_and_go_on(folder):
    comm, checkpoint, sittings = world(), Checkpoint(folder), []
    # It asks before it builds, before each batch, and after every sixteenth panel from the first.
    for grid, block, nth in [([2, 2], 3, 4), ([3, 1], 7, 3), ([1, 2], 32, 4), ([1, 1], 5, 3), ([4, 1], 9, 0)]:
        group = comm.split(int(outside := comm.rank >= np.prod(grid)))
        if not outside:
            sittings.append(Sitting(CASE.replace(lu={"grid": grid, "block": block}), checkpoint, group, nth))
        group.free()
    if comm.rank == 0:
        unknowns = sittings[-1].result.summary["unknowns"]
        assert [one.fills for one in sittings] == [1, 0, 0, 0, 0]
        panels = [[*range(0, 51, 3)], [51], [56, *range(64, unknowns, 32)], [], []]
        assert [one.panels for one in sittings] == panels
        assert [int(one.state.get("done", 0)) for one in sittings[:4]] == [0, 0, 1, 2]
        assert sittings[2].state["lu_factors"] == sittings[3].state["lu_factors"]
        assert sittings[0].state["lu_copy"] == sittings[3].state["lu_copy"]
        assert sittings[-1].result.summary["lu"]["refinements"] == 0
        assert distance(sittings[-1].result.monostatic, by_lapack(CASE)) < 1e-4
    return sittings[0].reserved, comm.broadcast(unknowns if comm.rank == 0 else None)


def test_nothing_is_filled_or_factored_twice_whatever_the_layout(tmp_path):
    found = on_ranks(4, stop_and_go_on, tmp_path)
    assert sum(reserved[0] for reserved, _ in found) == (8 + 16) * found[0][1] ** 2


@pytest.mark.parametrize("change", ["none", "loops", "no copy", "unknowns", "order"])
def test_saved_factors_serve_only_their_own_matrix(change, tmp_path, monkeypatch):
    case = CASE.replace(frequency=3e3 if change == "loops" else 3e8, lu={"block": 20})
    if change == "no copy":
        monkeypatch.setattr("wavetree.solvers.lu.cost.LARGEST_COPY_BYTES", 0)
    checkpoint, comm = Checkpoint(tmp_path), Comm()
    state = Sitting(case, checkpoint, comm, 3).state
    assert state["lu_done"] == 20 and ("lu_copy" in state) == (change != "no copy")
    if change == "unknowns":
        checkpoint.write_state(0, state | {"probe": -state["probe"]}, comm)
    if change == "order":
        monkeypatch.setattr("wavetree.mlfma.plan.GROUP_EDGES", 1.0)
    resumed = Sitting(case, checkpoint, comm)
    assert (resumed.fills, resumed.panels[0]) == ((1, 0) if change in ("unknowns", "order") else (0, 20))
    assert distance(resumed.result.monostatic, by_lapack(case)) < 1e-4


@pytest.mark.long
def test_factors_with_the_cfie_in_a_narrow_gap_are_made_again(tmp_path):
    """A release saved such factors for `auto`."""
    blocks = [{"shape": "box", "size": [0.3, 0.3, 0.1], "translate": [0, 0, z]} for z in (0, 0.11)]
    case, checkpoint = CASE.replace(geometry=blocks, lu={"block": 20}), Checkpoint(tmp_path)
    assert Sitting(case.replace(solver={"formulation": "cfie"}), checkpoint, Comm(), 3).state["lu_done"] == 20
    resumed = Sitting(case, checkpoint, Comm())
    assert (resumed.fills, resumed.panels[0]) == (1, 0)
    assert distance(resumed.result.monostatic, by_lapack(case)) < 1e-4


def test_a_run_resumes_its_factors_and_removes_them_with_the_frequency(wavetree, monkeypatch):
    run = ("run", "case.toml", "--no-figures", "--set", "solver.method=lu", "--set", "lu.block=16", "-o")
    wavetree(*run, "whole")
    for frequency in range(2):
        asked = count(1)
        with monkeypatch.context() as patch:
            last = 4 * (frequency + 1)
            patch.setattr(Stopper, "__call__", lambda *_, asked=asked, last=last: next(asked) >= last)
            patch.setattr(Stopper, "reason", "the test says so")
            wavetree(*run, "out", "--resume", status=75)
        saved = {path.parents[1].name for path in Path("out").rglob("piece-0.npz")}
        assert saved == {f"state-{frequency:05d}"}
    assert "resuming: 16 of" in wavetree(*run, "out", "--resume").err
    assert not Path("out/checkpoint").exists()
    assert max(row["error_db"] for row in wt.compare("out", "whole")) < 1e-3
