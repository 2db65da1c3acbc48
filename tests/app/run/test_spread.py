"""A run whose surface is spread over the ranks: its files are those of one rank, whatever goes wrong."""

import errno
import os
import shutil
import signal
import time
from pathlib import Path

import h5py
import meshio
import numpy as np
import pytest
import stand_in
from support import distance, on_ranks

import wavetree as wt
from wavetree.app import pieces
from wavetree.app.excitations.plane_waves import Scattering
from wavetree.app.excitations.ports import DrivenPorts
from wavetree.app.geometry import distributed
from wavetree.app.geometry.build import build_surface
from wavetree.app.io import crew, hdf5, vtu
from wavetree.app.progress import Progress
from wavetree.app.results import large
from wavetree.app.results.solution import SolvedMesh
from wavetree.app.run import resume, saved_arrays
from wavetree.app.run import run as running
from wavetree.app.run.checkpoint import Checkpoint
from wavetree.app.run.merge import merge
from wavetree.app.solve import driver
from wavetree.app.solve.engine import ENGINE
from wavetree.app.stopping import Stopper
from wavetree.core.errors import StoppedEarly, WavetreeError
from wavetree.core.launch import world
from wavetree.mesh.distributed.part import SurfacePart

WAVES = {"incident": [{"theta": 90, "phi": 0}, {"theta": 20, "phi": 30}], "theta": 90, "phi": [0, 90]}
SWEEP = wt.Case(
    frequency=[1e8, 3e8, 2e8],
    geometry={"shape": "sphere", "diameter": 0.4},
    basis={"kind": "rwg"},
    bistatic=WAVES,
)


class After(Stopper):
    """Stops once a file that matches the pattern is there."""

    def __init__(self, pattern):
        super().__init__()
        self.pattern = pattern

    def __call__(self, comm):
        self.cause = signal.SIGTERM if any(Path().glob(self.pattern)) else 0
        return super().__call__(comm)


def go(ranks, name, stopper=None, case=SWEEP, engine=stand_in.ENGINE, **options):
    """`wavetree run` on the first ranks. Every rank gets its status, or the message of its error."""
    comm, outcome = world(), None
    group = comm.split(int(comm.rank >= ranks))
    request = resume.Request(Path(name), time.monotonic(), **{"figures": False} | options)
    if comm.rank < ranks:
        try:
            outcome = running.run(engine, case, request, group, Progress(False), stopper or Stopper())
        except WavetreeError as error:
            outcome = 75 if isinstance(error, StoppedEarly) else str(error)
    group.free()
    (agreed,) = set(comm.allgather(outcome)[:ranks])
    return agreed


def unevenly(case, frequencies, comm, progress):
    """In place of `prepare_surface`: a spread surface, of which the second rank has nothing."""
    surface = build_surface(case, 3e8)
    if comm.size == 1:
        return surface
    shares = np.array([*[0, 0.3, 0.3, 0.85][: comm.size], 1])
    bounds = [(shares * len(rows)).astype(int) for rows in (surface.mesh.vertices, surface.mesh.triangles)]
    nodes, faces = (slice(*cuts[comm.rank : comm.rank + 2]) for cuts in bounds)
    own = surface.mesh.vertices[nodes], surface.mesh.triangles[faces].astype(np.int64), surface.closed[faces]
    return SurfacePart(comm, *own, surface.report, *bounds)


def datasets(folder):
    found = {}
    with h5py.File(folder / "results.h5") as h5:
        h5.visititems(lambda name, one: found.update({name: one[()]} if hasattr(one, "dtype") else {}))
    del found["summary"]
    return found


def assert_same_files(folder, other):
    ours, theirs = datasets(folder), datasets(other)
    assert ours.keys() == theirs.keys() and "identity" in ours
    for name, array in theirs.items():
        assert np.array_equal(ours[name], array) and np.array(ours[name]).dtype == np.array(array).dtype, name
    for name in ("currents.vtu", "bistatic.csv"):
        assert (folder / name).read_bytes() == (other / name).read_bytes(), name
    assert sorted(os.listdir(folder)) == sorted(os.listdir(other))


def no_room(*_, **__):
    raise OSError(errno.ENOSPC, "No space left on device")


def write_in_every_way(folder):
    comm, patch = world(), pytest.MonkeyPatch()
    # The paths are relative, so the last rank cannot see the folders.
    os.chdir(folder / "elsewhere" if comm.rank == 3 else folder)
    patch.setattr(running, "prepare_surface", unevenly)
    patch.setattr(crew, "PAGE_BYTES", 256)
    for module in (large, hdf5, saved_arrays):
        patch.setattr(module, "BLOCK_ROWS", 17)
    assert go(1, "alone") == 0
    assert large.reach(SolvedMesh.of(unevenly(SWEEP, 1, comm, None)).vertices) == pytest.approx(0.2, rel=0.05)

    pages, pwrite = set(), os.pwrite

    def noted(file, data, at):
        name, data = os.readlink(f"/proc/self/fd/{file}"), data[:300]  # a write may be short
        pages.update((name, page) for page in range(at // 256, (at + len(data) - 1) // 256 + 1))
        return pwrite(file, data, at)

    with patch.context() as watching:
        watching.setattr(os, "pwrite", noted)
        assert go(4, "together") == 0
    written = comm.allgather(pages)
    assert [len(some) > 10 for some in written] == [True, True, True, False]
    assert sum(map(len, written)) == len(set().union(*written))

    for name, counts in (("fewer", (4, 2, 1)), ("more", (1, 3, 4))):
        for done, ranks in enumerate(counts[:2]):
            assert go(ranks, name, After(f"{name}/*/*/frequency-0000{done}.npz"), resume=True) == 75
            assert comm.rank or np.array_equal(
                wt.load(name).solutions[done].currents, wt.load("alone").solutions[done].currents
            )
        assert go(counts[2], name, resume=True) == 0
    # Without a checkpoint, a run goes on from its results.
    assert go(3, "bare", After("bare/*/*/frequency-00001.npz")) == 75
    if comm.rank == 0:
        shutil.copytree("bare", "damaged")
        next(Path("damaged").rglob("piece-2.npz")).unlink()
        shutil.rmtree("bare/checkpoint")
        Path("bare/.results.h5.partial-by-all-0123").write_text("of a killed run")
    assert go(4, "bare", resume=True) == 0
    assert ".npz: this checkpoint file is damaged" in go(4, "damaged", resume=True)
    assert go(4, "part-1", part=(1, 2)) == go(2, "part-2", part=(2, 2)) == 0

    assert go(1, "full", case=SWEEP.replace(frequency=1e8)) == 0
    before = {path: path.read_bytes() for path in Path("full").glob("*.*")}
    for rank, owner, name, words in (
        (2, pieces.np.lib.format, "write_array", "piece-2.npz"),
        (2, os, "pwrite", "full/results.h5"),
        (0, os, "pwrite", "full/results.h5"),
    ):
        with patch.context() as disk:
            if comm.rank == rank:
                disk.setattr(owner, name, no_room)
            assert f"{words}: No space left on device" in go(4, "full", force=True)
        assert {path: path.read_bytes() for path in Path("full").glob("*.*")} == before
    assert go(3, "full", resume=True) == 0

    patch.setattr(vtu, "INT32_VERTICES", 10)
    patch.setattr("wavetree.app.results.solution.INT32_VERTICES", 10)
    assert go(4, "wide") == 0


@pytest.mark.long
def test_several_ranks_write_the_files_of_one(tmp_path):
    (tmp_path / "elsewhere").mkdir()
    on_ranks(4, write_in_every_way, tmp_path)
    assert not any((tmp_path / "elsewhere").iterdir())
    parts = [tmp_path / "part-1", tmp_path / "part-2"]
    assert merge(parts, tmp_path / "merged", False, False, Progress(False)) == 0
    for path in (tmp_path / "merged").glob("*.png"):
        path.unlink()
    for name in ("together", "fewer", "more", "bare", "full", "merged"):
        assert_same_files(tmp_path / name, tmp_path / "alone")
    mesh = build_surface(SWEEP, 3e8).mesh
    currents = stand_in.answer(SWEEP, 3e8, len(mesh.triangles)).currents
    for name, bits in (("together", 32), ("wide", 64)):
        grid, stored = meshio.read(tmp_path / name / "currents.vtu"), datasets(tmp_path / name)
        assert np.array_equal(grid.points, mesh.vertices)
        assert np.array_equal(grid.cells_dict["triangle"], mesh.triangles)
        assert (
            np.array_equal(stored["mesh/triangles"], mesh.triangles)
            and stored["mesh/triangles"].dtype == f"int{bits}"
        )
        assert f'"Int{bits}" Name="connectivity"'.encode() in (tmp_path / name / "currents.vtu").read_bytes()
        assert np.array_equal(grid.cell_data["J_H_imag"][0], currents[0, 1].imag)
        assert np.array_equal(stored["frequencies/1/currents"], currents)


# Each wave is a batch of its own, so a stop can come after the first one's solution has been kept.
SOLVED = SWEEP.replace(frequency=3e8, solver={"method": "mlfma", "tolerance": 1e-5})


class AfterAWave(Stopper):
    """Stops when it has been asked so many times since a solution was recorded."""

    recorded = False

    def __init__(self, times):
        super().__init__()
        self.left = times

    def __call__(self, comm):
        self.left -= self.recorded
        self.cause = signal.SIGTERM if self.left < 0 else 0
        return super().__call__(comm)


def solve_and_resume(folder):
    patch = pytest.MonkeyPatch()
    os.chdir(folder)

    def is_spread(case, frequencies):
        return isinstance(driver.prepare_surface(case, frequencies, world(), Progress(False)), SurfacePart)

    assert not is_spread(SOLVED, 1)
    patch.setattr(distributed, "DISTRIBUTED_TRIANGLES", 10)
    assert is_spread(SOLVED, 1) and not is_spread(SOLVED, 2)
    assert not is_spread(SOLVED.replace(solver={"method": "gmres"}), 1)
    patch.setattr(distributed, "DISTRIBUTED_SWEEP_TRIANGLES", 10)
    assert is_spread(SOLVED, 2)
    patch.setattr(Scattering, "batch_size", lambda *_: 1)
    record = Scattering.record
    patch.setattr(
        Scattering, "record", lambda *given: (record(*given), setattr(AfterAWave, "recorded", True))
    )

    def state():
        return Checkpoint(Path("out/checkpoint/run-1")).read_state(0)

    assert go(3, "out", AfterAWave(2), SOLVED, ENGINE) == 75
    assert state()["coefficients"].pieces == 3 and state()["done"] == 1
    # Ranks take up what others kept, whole or in pieces, and keep it in their own way.
    for ranks, kind in ((1, np.ndarray), (2, pieces.Stored), (3, pieces.Stored)):
        steps = len(state()["history"])
        assert go(ranks, "out", AfterAWave(3), SOLVED, ENGINE, resume=True) == 75
        assert isinstance(state()["coefficients"], kind) and len(state()["history"]) > steps
    assert go(2, "out", None, SOLVED, ENGINE, resume=True) == 0
    result = wt.solve(SOLVED, progress=False)
    # An analysis that needs the whole surface is given it.
    patch.setattr("wavetree.app.solve.frequency.SpreadAnalysis", type("Unused", (), {}))
    assert go(3, "gathered", None, SOLVED, ENGINE) == 0
    return result.vertices, result.triangles, result.solutions[0].currents, result.identity


@pytest.mark.long
def test_a_spread_solve_resumes_on_other_ranks_and_python_gets_it_whole(tmp_path):
    first, *others = on_ranks(3, solve_and_resume, tmp_path)
    alone, saved = (
        wt.solve(SOLVED, progress=False),
        [wt.load(tmp_path / name) for name in ("out", "gathered")],
    )
    assert all(one[:3] == (None, None, None) for one in others)
    for vertices, triangles, currents, identity in (
        first,
        *((one.vertices, one.triangles, one.solutions[0].currents, one.identity) for one in saved),
    ):
        assert np.array_equal(vertices, alone.vertices) and identity == alone.identity
        assert np.array_equal(triangles, alone.triangles) and triangles.dtype == alone.triangles.dtype
        assert distance(currents, alone.solutions[0].currents) < 1e-3 and currents.dtype == np.complex64
    assert saved[0].solutions[0].summary["basis"] == alone.solutions[0].summary["basis"]
    assert saved[0].run["mesh"]["edges"] == alone.run["mesh"]["edges"]


def antenna(kind):
    """Two whips on a metal block that lies on glass, also under a wave."""
    whips = [{"points": [[x, 0, 0.1], [x, 0, 0.3]], "radius": 0.002} for x in (-0.1, 0.1)]
    blocks = [
        {"shape": "box", "size": [0.4, 0.2, 0.1], "translate": [0, 0, z], "material": name, "graded": False}
        for z, name in ((0.05, "pec"), (-0.05, "glass"))
    ]
    return SOLVED.replace(basis={"kind": kind}, materials={"glass": {"eps_r": 2}}, geometry=blocks).replace(
        wire=whips,
        port=[{"at": whip["points"][0], "voltage": volts} for whip, volts in zip(whips, (1, 2), strict=True)],
        network={"s_parameters": True},
        pattern={"theta": 90, "phi": [0, 90]},
    )


def drive_and_resume(folder):
    patch = pytest.MonkeyPatch()
    os.chdir(folder)
    patch.setattr(distributed, "DISTRIBUTED_TRIANGLES", 10)
    patch.setattr(DrivenPorts, "batch_size", lambda *_: 1)
    record = DrivenPorts.record
    patch.setattr(
        DrivenPorts, "record", lambda *given: (record(*given), setattr(AfterAWave, "recorded", True))
    )
    for ranks, kind in ((3, pieces.Stored), (1, np.ndarray)):
        assert go(ranks, "rwg", AfterAWave(2), antenna("rwg"), ENGINE, resume=True) == 75
        state = Checkpoint(Path("rwg/checkpoint/run-1")).read_state(0)
        assert isinstance(state["driven"], kind) and len(state["port_currents"]) == 1
    assert go(2, "rwg", None, antenna("rwg"), ENGINE, resume=True) == 0
    assert go(3, "polynomial", None, antenna("polynomial"), ENGINE) == 0


@pytest.mark.long
def test_a_spread_antenna_with_materials_gives_the_results_of_one_rank(tmp_path):
    on_ranks(3, drive_and_resume, tmp_path)
    for kind in ("rwg", "polynomial"):
        spread, alone = wt.load(tmp_path / kind), wt.solve(antenna(kind), progress=False)
        (ours,), (theirs,) = spread.solutions, alone.solutions
        assert ours.arrays.keys() == theirs.arrays.keys() and ours.summary["basis"] == theirs.summary["basis"]
        for name in theirs.arrays.keys() - {"residuals", "history"}:
            assert distance(ours.arrays[name], theirs.arrays[name]) < 1e-3, (kind, name)
        assert np.array_equal(spread.triangles, alone.triangles) and spread.identity == alone.identity
        assert np.allclose(spread.wires.nodes, alone.wires.nodes)
        assert "I_driven_real" in meshio.read(tmp_path / kind / "currents.vtu").cell_data


def prepare_with_a_table(folder):
    comm, distributed.DISTRIBUTED_TRIANGLES, kinds = world(), 10, []
    glass = SOLVED.replace(
        geometry={"material": "glass"}, materials={"glass": {"table": folder / "glass.csv"}}
    )
    for hidden in (False, True):
        if hidden and comm.rank:
            glass = glass.replace(materials={"glass": {"table": folder / "on-no-such-node.csv"}})
        kinds.append(type(driver.prepare_surface(glass, 1, comm, Progress(False))).__name__)
    return kinds


def test_a_table_that_only_rank_0_can_read_keeps_the_surface_there(tmp_path):
    (tmp_path / "glass.csv").write_text("frequency_mhz,eps_r\n100,2\n400,3\n")
    assert on_ranks(2, prepare_with_a_table, tmp_path) == [
        ["SurfacePart", "Surface"],
        ["SurfacePart", "NoneType"],
    ]
