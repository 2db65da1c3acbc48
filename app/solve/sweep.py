"""The loop over frequencies, on all ranks together or in groups that each take their own."""

import math
from contextlib import ExitStack
from functools import partial
from typing import Any, Protocol

import numpy as np

from ...core import wording
from ...core.arrays import Array
from ...core.comm import Comm
from ...core.errors import InputError
from ...core.resources import Nodes, blas_threads, memory_shared, threads_per_rank
from ...mesh import Surface
from ...mesh.distributed.part import SurfacePart
from ..case.case import Case
from ..progress import Progress
from ..results.solution import FrequencyResult
from ..stopping import Interrupted, State, Stopper, Watch
from .engine import Engine
from .verdict import marked

# Memory is predicted to within about a fifth.
SAFE_MEMORY_SHARE = 0.8
# More groups must promise this much of a gain, since they take more memory and hide some progress.
WORTHWHILE_TIME_SHARE = 0.97
# Each prediction builds a tree, so only so many ways of splitting are tried.
MOST_SPLITS_TRIED = 4


class Keeper(Protocol):
    """Where the first rank of each group leaves its work. All of the group call what takes a `comm`.
    Frequencies go by their index in the case."""

    def read_state(self, index: int) -> State | None: ...
    def write_state(self, index: int, state: State, comm: Comm) -> str | None: ...
    def seconds_to_write(self, index: int, size: int, comm: Comm) -> float: ...
    def write_solution(self, index: int, solution: FrequencyResult | None, comm: Comm) -> None: ...


def sweep(
    engine: Engine,
    case: Case,
    surface: Surface | SurfacePart | None,
    todo: list[int],
    comm: Comm,
    progress: Progress,
    keeper: Keeper,
    stopper: Stopper | None = None,
    may_split: bool = True,
) -> bool:
    """Solve these frequencies of the case, and say whether all were reached.

    A whole `surface` is on rank 0. One that is spread over the ranks keeps them in one group.
    """
    frequencies, stopper = case.frequencies, stopper or Stopper()
    with blas_threads(threads_per_rank(comm)), ExitStack() as limits:
        nodes, groups = Nodes.of(comm), 1
        with comm.together():
            if isinstance(surface, Surface) and may_split:
                groups = choose_groups(engine, case, surface, frequencies[todo], nodes)
        groups = comm.broadcast(groups)
        members = comm.size // groups
        if groups > 1:
            progress.say(f"{groups} groups of {wording.counted(members, 'rank')} share the frequencies")
            surface = _hand_out(surface, comm, members)
            limits.enter_context(memory_shared(Nodes.of(comm), comm.rank))
        group = comm.split(comm.rank // members)
        mine = (
            deal(sorted(todo, key=frequencies.__getitem__), groups)[comm.rank // members]
            if groups > 1
            else todo
        )
        finished = True
        for index in mine:
            if len(frequencies) > 1:
                progress.say(
                    f"frequency {index + 1} of {len(frequencies)}: {wording.hertz(float(frequencies[index]))}"
                )
            finished = _solve_one(
                engine, case, surface, index, float(frequencies[index]), group, progress, keeper, stopper
            )
            if not finished:
                break
        progress.close()
        group.free()
    stopper(comm)  # so that rank 0 knows why another group stopped
    for warnings in comm.gather(progress.warnings):
        for warning in list(warnings):
            progress.warn(warning)
    return bool(comm.min(int(finished)))


def _solve_one(
    engine: Engine,
    case: Case,
    surface: Surface | SurfacePart | None,
    index: int,
    frequency: float,
    group: Comm,
    progress: Progress,
    keeper: Keeper,
    stopper: Stopper,
) -> bool:
    stop = Watch(stopper, group)
    state = solution = None

    def reserve(size: int) -> None:
        stopper.reserve(partial(keeper.seconds_to_write, index, size, group), group)

    with group.together():
        if group.rank == 0:
            state = keeper.read_state(index)
    try:
        if not stop():
            solution = engine.solve(case, surface, frequency, group, progress, stop, state, reserve)
            state = None
            reserve(0)
            with group.together():
                if solution and group.rank == 0:
                    solution = marked(solution, case, progress)
            keeper.write_solution(index, solution, group)
            return True
    except Interrupted as interruption:
        state = interruption.state
    if lost := keeper.write_state(index, state or {}, group):
        progress.warn(lost)
    return False


def choose_groups(engine: Engine, case: Case, surface: Surface, frequencies: Array, nodes: Nodes) -> int:
    """Into how many equal groups the ranks should split: the fastest by the forecast, of those that fit."""
    ranks = nodes.ranks
    counts = [count for count in range(2, min(ranks, len(frequencies)) + 1) if ranks % count == 0]
    if not counts or case.lu.grid is not None:
        return 1

    def cost(groups: int) -> tuple[float, Array]:
        """The highest frequency takes the most time; the lowest may have the largest near matrix."""
        ends = [
            engine.predict(case, float(f), ranks // groups, surface)
            for f in (frequencies.min(), frequencies.max())
        ]
        seconds = math.ceil(len(frequencies) / groups) * sum(end["seconds"] for end in ends) / 2
        return seconds, np.max([end["memory_bytes_by_rank"] for end in ends], axis=0) / SAFE_MEMORY_SHARE

    best, least = 1, cost(1)[0]
    spread = np.linspace(len(counts) - 1, 0, MOST_SPLITS_TRIED).round().astype(int)
    for groups in sorted({counts[place] for place in spread}):
        try:
            seconds, needs = cost(groups)
        except InputError:  # what suits all ranks need not suit fewer
            break
        shares = (nodes.share_of(slice(first, first + len(needs))) for first in range(0, ranks, len(needs)))
        if not all(share.fits(needs) for share in shares):
            break
        if seconds < WORTHWHILE_TIME_SHARE * least:
            best, least = groups, seconds
    return best


def deal(ascending: list[int], groups: int) -> list[list[int]]:
    """Deal the dearest first, back and forth, so that the groups end together; each then works upward."""
    hands: list[list[int]] = [[] for _ in range(groups)]
    for turn, index in enumerate(reversed(ascending)):
        lap, seat = divmod(turn, groups)
        hands[groups - 1 - seat if lap % 2 else seat].append(index)
    return [hand[::-1] for hand in hands]


def _hand_out(surface: Any, comm: Comm, members: int) -> Any:
    """The surface on the first rank of every group."""
    if comm.rank == 0:
        for leader in range(members, comm.size, members):
            comm.send(surface, leader)
        return surface
    return None if comm.rank % members else comm.receive(0)
