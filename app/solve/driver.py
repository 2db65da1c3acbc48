"""From a case to its result: case → geometry → each frequency's solution → result."""

import math
import time
import uuid
from importlib.metadata import version
from typing import Any

from ...core import wording
from ...core.comm import Comm, as_comm
from ...core.errors import InputError
from ...core.failure import end_all_on_uncaught_errors, guarded
from ...core.launch import refuse_copies, world
from ...core.resources import Nodes, threads_per_rank
from ...core.timers import peak_memory_bytes
from ...mesh import Surface
from ...mesh.distributed.part import SurfacePart
from ...mesh.model.surface import MAX_DISTRIBUTED_TRIANGLES
from ..case.case import Case
from ..geometry import build as geometry
from ..geometry import distributed, quality
from ..media import tables_everywhere
from ..progress import Progress
from ..results.answer import answer_of
from ..results.fingerprint import identify, with_mesh
from ..results.large import Spread, gathered
from ..results.result import Result
from ..results.solution import FrequencyResult, SolvedMesh
from ..stopping import State
from .components import require_components
from .engine import ENGINE, Engine
from .sweep import sweep

# No method solves a triangle in less than the first. A job with the second will seldom be short.
LEAST_BYTES_PER_TRIANGLE, USUAL_BYTES_PER_TRIANGLE = 1500, 8000
# A smaller mesh is built and judged in about the time that a forecast takes.
FORECAST_TRIANGLES = 1_000_000


def solve(case: Case, comm: Any = None, progress: bool = True) -> Result:
    """Solve a case on an mpi4py communicator, or on all launched ranks. Every rank must call it.

    The result is on every rank, but its mesh and currents are on rank 0 alone. An error that all ranks
    share is raised on all; one that only some meet ends the job. Without `progress`, only warnings are shown.
    """
    return solve_with(ENGINE, case, comm, progress)


def solve_with(
    engine: Engine,
    case: Case,
    comm: Any = None,
    progress: bool = True,
    voice: Progress | None = None,
    least: int | None = None,
) -> Result:
    started = time.monotonic()
    refuse_copies()
    given = world() if comm is None else as_comm(comm)
    if given.size > 1:
        end_all_on_uncaught_errors()
    ranks = given.split(0)  # a communicator of its own keeps the solver's messages apart from the caller's
    voice, kept = voice or Progress(ranks.rank == 0, quiet=not progress), _InMemory()
    with guarded(ranks):
        _refuse_unlike(case, ranks)
        with ranks.together():
            identity = identify(case) if ranks.rank == 0 else {}
        surface = prepare_surface(case, len(case.frequencies), ranks, voice, least)
        sweep(engine, case, surface, list(range(len(case.frequencies))), ranks, voice, kept)
        kept.gather_spread(ranks)
        solved = {index: one for group in ranks.gather(kept.solutions) for index, one in group.items()}
        run = record_of_run(case, ranks, surface, voice) | {"seconds": time.monotonic() - started}
        result = _share(case, [solved[index] for index in sorted(solved)], surface, run, identity, ranks)
    ranks.free()
    for line in answer_of(result):
        voice.say(line)
    return result


def prepare_surface(
    case: Case, frequencies: int, comm: Comm, progress: Progress, least: int | None = None
) -> Surface | SurfacePart | None:
    """The surface for the highest frequency, in a run of so many: a part on every rank, or else the whole on
    rank 0. `least` replaces the usual fewest triangles that are built in parts. Collective."""
    require_components(case, comm)
    frequency, nodes = float(case.frequencies.max()), Nodes.of(comm)
    builder, threads, everywhere = None, threads_per_rank(comm), tables_everywhere(case.expanded, comm)
    with comm.together():
        least = least or (distributed.least_spread(case, comm.size, frequencies) if everywhere else None)
    if least and case.expanded.geometry and everywhere:
        builder = distributed.SharedBuilder(
            case, frequency, comm, least, lambda words: progress.say(f"mesh: {words}")
        )
    with comm.together():
        if comm.rank == 0:
            expected = builder.triangles if builder else None
            _refuse_too_many(case, expected or geometry.count_triangles(case, frequency) or 0, nodes, threads)
    surface = builder.surface() if builder else None
    if isinstance(surface, SurfacePart):
        _judge(case, surface, frequency, progress)
        return surface
    with comm.together():
        if comm.rank == 0:
            surface = surface or geometry.build_surface(case, frequency)
            _judge(case, surface, frequency, progress)
    return surface


def _refuse_too_many(case: Case, triangles: int, nodes: Nodes, threads: int) -> None:
    """Before meshing. The solver's own check follows once it has its plan."""
    memory, frequency = min(nodes.free_bytes.sum(), nodes.ranks * nodes.process_bytes), case.frequencies.max()
    usual = USUAL_BYTES_PER_TRIANGLE * triangles
    if (
        usual > memory
        and FORECAST_TRIANGLES < triangles <= MAX_DISTRIBUTED_TRIANGLES
        and geometry.is_counted(case)
    ):
        from ..methods.selection import foresee, refuse_too_large

        refuse_too_large(foresee(case, float(frequency), nodes, None, threads), nodes)
    if (needed := LEAST_BYTES_PER_TRIANGLE * triangles) > memory:
        count = math.ceil(usual / max(nodes.free_bytes.min(), 1))
        raise InputError(
            f"{geometry.name_of(case)}: {triangles:.3g} triangles at {wording.hertz(frequency)} need over "
            f"{wording.size(needed)} of memory, and this job has {wording.size(memory)}; check the "
            f"frequency, size and edge. Such a job takes about {count:,} of these nodes, and "
            "`wavetree slurm` writes one with the nodes that it needs"
        )


def _judge(case: Case, surface: Surface | SurfacePart, frequency: float, progress: Progress) -> None:
    warnings = quality.judge(case, surface, frequency)
    progress.say(f"mesh: {quality.describe(case, surface, frequency)}")
    for repair in surface.report.repairs:
        progress.say(f"mesh: {repair}")
    for warning in warnings:
        progress.warn(warning)


def record_of_run(
    case: Case, comm: Comm, surface: Surface | SurfacePart | None, progress: Progress
) -> dict[str, Any]:
    """The head of summary.json, in full on rank 0. Collective."""
    peak = peak_memory_bytes()
    return {
        "ranks": comm.size,
        "seconds": 0.0,
        "peak_memory_bytes": comm.sum(peak),
        "peak_memory_bytes_per_rank": comm.max(peak),
        "version": version("wavetree"),
        "id": uuid.uuid4().hex,
        "mesh": quality.report_of(case, surface) if surface else None,
        "warnings": progress.warnings,
    }


class _InMemory:
    """The keeper of a solve that cannot be interrupted."""

    def __init__(self) -> None:
        self.solutions: dict[int, FrequencyResult] = {}

    def read_state(self, index: int) -> None:
        return None

    def write_state(self, index: int, state: State, comm: Comm) -> str | None:
        raise RuntimeError("a solve without a results folder has nowhere to save its state")

    def seconds_to_write(self, index: int, size: int, comm: Comm) -> float:
        return 0.0

    def write_solution(self, index: int, solution: FrequencyResult | None, comm: Comm) -> None:
        if solution:
            self.solutions[index] = solution

    def gather_spread(self, comm: Comm) -> None:
        """Leave the solutions that are spread over the ranks on rank 0 alone, and whole. Collective."""
        for index, one in list(self.solutions.items()):
            if any(isinstance(array, Spread) for array in one.arrays.values()):
                self.solutions[index] = FrequencyResult.of(
                    one.frequency, one.summary, gathered(one.arrays, comm)
                )
                if comm.rank:
                    del self.solutions[index]


def _refuse_unlike(case: Case, comm: Comm) -> None:
    first = comm.broadcast(case.to_dict() if isinstance(case, Case) else None)
    with comm.together():
        if not isinstance(case, Case):
            raise InputError(f"solve takes a Case, not a {type(case).__name__}; see Case.load(path)")
        if case.to_dict() != first:
            raise InputError(
                f"rank {comm.rank} was given another case than rank 0; to solve cases side by side, "
                "pass each its own communicator, such as comm=MPI.COMM_SELF"
            )


def _share(
    case: Case,
    solutions: list[FrequencyResult],
    surface: Surface | SurfacePart | None,
    run: dict[str, Any],
    identity: dict[str, Any],
    comm: Comm,
) -> Result:
    own = SolvedMesh.of(surface) if surface else None
    arrays, makeup = gathered(own.arrays, comm) if own else {}, own.makeup if own else None
    makeup = makeup and makeup.gathered(comm)
    mesh = None if comm.rank else SolvedMesh.in_arrays(arrays)
    identity = with_mesh(identity, mesh, Comm())
    small, run, identity = comm.broadcast(([one.without_currents() for one in solutions], run, identity))
    if mesh is None:
        return Result(case, tuple(small), None, None, run, identity, comm.rank)
    return Result(case, tuple(solutions), mesh.vertices, mesh.triangles, run, identity, 0, mesh.wires, makeup)
