"""The time and memory of a dense solve, from the cost model of Chen et al. (2017), panel by panel."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil, log, sqrt
from typing import NamedTuple

import numpy as np

from ...core.errors import InputError
from .block_cyclic import TILE, VECTOR_BYTES, VECTOR_SHARE
from .grid import block_size, check_count, grid_shape

DTYPES: dict[str, np.dtype] = {"single": np.dtype(np.complex64), "double": np.dtype(np.complex128)}
# A copy of the matrix for residuals is kept while it takes less than this on each rank.
# Entries that are costly to compute again justify a larger one.
LARGEST_COPY_BYTES, LARGEST_DEAR_COPY_BYTES = 2**26, 2**30
# A larger copy of dear entries is kept if it and the factors take no more than this share of the free memory.
SPARE_SHARE = 0.4
# A batch of right-hand sides with its solutions may take this share of the factors' memory, or so many bytes
# on all ranks together. So may the columns that stand for it. Each batch's residual computes the entries
# again, so those that are dear justify more.
BATCH_SHARE, DEAR_BATCH_SHARE, BATCH_BYTES = 1 / 8, 1 / 2, 2**28
# Every rank has the whole mixture of a compressed batch, which grows as the square of its width.
WIDEST_BATCH = 4096
# Refinement holds so many complex128 copies of the columns that it solves.
REFINED_COPIES = 5


@dataclass(frozen=True)
class Machine:
    """One core and its links, for `predict_lu`. The defaults are an AMD EPYC (Zen 3) with MPICH in shared
    memory.

    - `zgemm_flops`: flops per second of a complex gemm in double precision; single is twice as fast.
    - `update_rate`: the trailing update's speed over that of gemm; above 1 through the 3M product.
    - `panel_rate`, `trsm_rate`: the same for the LU of a tall panel, and for a triangular solve.
    - `latency_seconds`: the time of an empty message, with Python's part; the model's α.
    - `bytes_per_second`: the bandwidth between two ranks; the model's 1 / β.
    - `memory_bytes_per_second`: the rate at which gemm streams the factors past a few vectors.
    - `swap_seconds`: the time to interchange one entry of a pivot row.
    - `step_seconds`: Python's own time for each panel.
    - `entry_seconds`: the time to compute one entry in double precision; half that in single.
    """

    zgemm_flops: float = 38e9
    update_rate: float = 1.25
    panel_rate: float = 0.6
    trsm_rate: float = 0.5
    latency_seconds: float = 2e-5
    bytes_per_second: float = 3e9
    memory_bytes_per_second: float = 3e9
    swap_seconds: float = 6e-9
    step_seconds: float = 2e-3
    entry_seconds: float = 4e-8


@dataclass(frozen=True)
class LUPrediction:
    """The time and memory that `predict_lu` expects of a dense solve.

    - `fill_seconds`, `factor_seconds`: the wall times to compute the entries, and to factor them.
    - `solve_seconds`: that of the substitutions, with the true residual and the condition estimate.
    - `bytes_per_rank`: the memory of the fullest rank, without the interpreter and the caller's data.
    - `grid`, `block`: the process grid (Pr, Pc) and the block size that were assumed.
    """

    fill_seconds: float
    factor_seconds: float
    solve_seconds: float
    bytes_per_rank: int
    grid: tuple[int, int]
    block: int

    @property
    def seconds(self) -> float:
        """The wall time of the whole solve."""
        return self.fill_seconds + self.factor_seconds + self.solve_seconds


def check_precision(precision: str) -> None:
    if precision not in ("auto", *DTYPES):
        raise InputError(f'precision must be "auto", "single" or "double", not {precision!r}')


def keeps_copy(n: int, ranks: int, dear: bool = False) -> bool:
    return 16 * n**2 / ranks <= (LARGEST_DEAR_COPY_BYTES if dear else LARGEST_COPY_BYTES)


def fits_easily(n: int, itemsize: int, free: float) -> bool:
    """Whether dear entries are kept beside the factors anyway. `predict_lu` does not count on that."""
    return (16 + itemsize) * n**2 < SPARE_SHARE * free


class Widths(NamedTuple):
    """The most right-hand sides in a `batch`, and the most columns `solved` for it once it is compressed."""

    batch: int
    solved: int


def batch_widths(n: int, precision: str, dear: bool = False) -> Widths:
    size = 16 if precision == "double" else 8
    row_bytes = max(BATCH_BYTES, (DEAR_BATCH_SHARE if dear else BATCH_SHARE) * size * n**2) / n
    solved = int(min(row_bytes / (16 * REFINED_COPIES), WIDEST_BATCH))
    # A batch wider than a quarter of the matrix is not compressed.
    return Widths(max(solved, int(min(row_bytes / (size + 16), n / 4, WIDEST_BATCH))), solved)


def _batches(n: int, columns: int, independent: int, widths: Widths) -> tuple[int, int]:
    """How many batches are solved, and the columns solved for each. A part of a sweep over both angles has
    about the square root of its share of the independent columns."""
    count = max(ceil(columns / widths.batch), 1)
    if columns / count > n / 4:
        return count, ceil(columns / count)
    while (solved := min(ceil(columns / count), ceil(independent / sqrt(count)))) > widths.solved:
        count *= 2
    return count, solved


def _most_held(count: np.ndarray, block: int, parts: int) -> np.ndarray:
    """Of `count` indices dealt in blocks, how many the fullest rank gets."""
    cycles, rest = np.divmod(count, block * parts)
    return (cycles * block + np.minimum(rest, block)).astype(float)


def _factor_seconds(n: int, shape: tuple[int, int], block: int, size: int, machine: Machine) -> float:
    pr, pc = shape
    flop = size / 16 / machine.zgemm_flops
    alpha, beta = machine.latency_seconds, size / machine.bytes_per_second
    levels = ceil(log(pr, 2))
    left = np.arange(n, 0, -block)
    width, trailing = np.minimum(left, block).astype(float), np.maximum(left - block, 0)
    tall, rows = _most_held(left, block, pr), _most_held(trailing, block, pr)
    # The paper's (14): a local LU and a triangular solve; then an LU of 2 b rows at each level of the tree.
    panel = 4 * flop * width**2 * (tall - width / 3 + levels * 5 * width / 3) / machine.panel_rate
    if pr > 1:
        panel += 4 * flop * width**2 * rows / machine.trsm_rate
    # Its (13), with whole blocks both ways, and as much again to exchange the panel's rows.
    panel += 4 * levels * (alpha + beta * width**2)
    # A long broadcast is a scatter and a gather: twice its length, whatever the number of ranks.
    broadcast = ceil(log(pc, 2)) * alpha + min(pc - 1, 2) * beta * rows * width
    per_column = 8 * flop * width * rows / machine.update_rate + 4 * flop * width**2 / machine.trsm_rate
    per_column += min(pr - 1, 2) * beta * width
    interchange = 8 * levels * alpha + n / pc * width * (machine.swap_seconds + 2 * (1 - 1 / pr) * beta)
    columns = (trailing / pc + _most_held(trailing, block, pc)) / 2  # ranks even out between steps
    # Look-ahead hides all but a rank's own turn at the panels, until the chain of panels is the longer.
    busy = per_column * columns + interchange + (panel + broadcast) / pc
    chain = panel + broadcast + per_column * width
    return float((np.maximum(busy, chain) + machine.step_seconds).sum())


def predict_lu(
    n: int,
    ranks: int,
    right_hand_sides: int = 1,
    precision: str = "auto",
    grid: Sequence[int] | None = None,
    block: int | None = None,
    *,
    symmetric: bool = False,
    dear: bool = False,
    independent: int | None = None,
    machine: Machine | None = None,
    streamed: bool = False,
) -> LUPrediction:
    """The time and memory of `solve_dense` for n unknowns on `ranks` ranks with one core each.

    `precision`, `grid`, `block`, `symmetric` and `dear` are as there, and "auto" is taken to succeed in
    single precision. `independent` is the numerical rank of the right-hand sides, if it is known to be below
    their number. `machine` has the speeds to assume. `streamed` right-hand sides are made, solved by a
    `DenseSolver` and dropped one batch at a time, as `wavetree run` does it.
    """
    check_precision(precision)
    n, machine, shape = (
        check_count("the size of the matrix", n),
        machine or Machine(),
        grid_shape(ranks, grid),
    )
    block, size = block_size(n, shape, block), 16 if precision == "double" else 8
    rows, columns = (float(_most_held(np.array(n), block, parts)) for parts in shape)
    share, copied = rows * columns, keeps_copy(n, ranks, dear)
    double_fill = share * machine.entry_seconds * (0.5 if symmetric else 1)
    fill = double_fill * (1 if copied else size / 16) + share * size / machine.bytes_per_second

    widths = batch_widths(n, precision, dear)
    batches, solved = _batches(n, right_hand_sides, independent or right_hand_sides, widths)
    width = min(right_hand_sides, widths.batch)
    substitution = 8 * share * solved * size / 16 / machine.zgemm_flops
    hops = 2 * n / block * (1 + log(shape[0], 2)) * 5 * machine.latency_seconds
    # Each batch's solve and its check, and about five narrow solves for the condition number.
    passes = (2 * batches + 5) * (share * size / machine.memory_bytes_per_second + hops)
    residual = 8 * share * solved / machine.zgemm_flops + (0 if copied else double_fill)
    compression = 4 * 8 * n / ranks * right_hand_sides * solved / machine.zgemm_flops

    panels = size * block * (3 * rows + (3 * columns if shape[0] > 1 else 0))
    batch = min(3 * 16 * (rows + columns) * solved, max(VECTOR_BYTES, VECTOR_SHARE * 8 * share))
    row_bytes = 16 * (width if streamed else right_hand_sides) + size * width + 16 * REFINED_COPIES * solved
    vectors = ceil(n / ranks) * row_bytes + 16 * width * solved + batch + 2 * 16 * min(TILE**2, share)
    memory = share * (size + 16 * copied) + max(panels, vectors) + 64 * n
    factor = _factor_seconds(n, shape, block, size, machine)
    return LUPrediction(
        fill, factor, batches * (substitution + residual) + passes + compression, int(memory), shape, block
    )
