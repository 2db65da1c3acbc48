"""Patterns between ranks: as they are, or quantised to 16 bits where that rounding stays within the
digits."""

from collections.abc import Iterable
from math import prod

import numpy as np
from numpy.typing import DTypeLike

from ...core.arrays import Array
from ...core.comm import Requests
from ...core.halo import BLOCK_BYTES, Halo
from ...core.kernels import kernel
from ...core.simd import LANES
from ...core.threads import mapped
from ..expansion.sampling import Sampling
from ..settings import Settings

# So many consecutive samples share one scale for each lane, which takes the room of two more samples.
RUN, SCALE_ROWS = 64, 2
LARGEST = 32767
QUANTIZED_SHARE = (RUN + SCALE_ROWS) / (2 * RUN)
# The relative rounding of a run, with a margin of three.
ROUNDING = 7e-5


def is_quantized(sampling: Sampling, settings: Settings, double: bool) -> bool:
    """Only "controlled" gives up anything to send less, and only where translation does not magnify it."""
    allowed = min(settings.tolerance, settings.residual)
    return (
        settings.far_field == "controlled" and not double and ROUNDING * sampling.amplification() <= allowed
    )


def _quantized_rows(samples: int) -> int:
    return samples + SCALE_ROWS * -(-samples // RUN)


def _quantized_within(samples: Array) -> Array:
    """Room for these samples [n, LANES] while they are quantised: the end of their own memory, unless the
    last run is shorter than its scales."""
    if 0 < len(samples) % RUN < SCALE_ROWS:
        return np.empty((_quantized_rows(len(samples)), LANES), np.int16)
    return samples.view(np.int16).reshape(-1, LANES)[-_quantized_rows(len(samples)) :]


@kernel
def _quantize(samples: Array, rows: Array, width: int, out: Array) -> None:
    """Each of `rows` is `width` consecutive `samples` [n, LANES]."""
    run, top = np.empty((RUN, LANES), np.float32), np.empty(LANES, np.float32)
    scales, row, within, at = out.view(np.float32).reshape(-1), 0, 0, 0
    for first in range(0, len(rows) * width, RUN):
        count = min(RUN, len(rows) * width - first)
        top[:] = 1e-30
        for n in range(count):
            sample = np.uint64(rows[row] * width + within)
            for lane in range(LANES):
                run[n, lane] = samples[sample, lane]
                # The second term hands on a NaN, which no integer could.
                top[lane] = max(top[lane], abs(run[n, lane])) + np.float32(0) * run[n, lane]
            row, within = (row + 1, 0) if within + 1 == width else (row, within + 1)
        for lane in range(LANES):
            scales[at * LANES // 2 + lane], top[lane] = top[lane] / LARGEST, LARGEST / top[lane]
        at += SCALE_ROWS
        for n in range(count):
            for lane in range(LANES):
                out[np.uint64(at + n), lane] = np.int32(np.rint(run[n, lane] * top[lane]))
        at += count


@kernel
def _dequantize(quantized: Array, samples: Array) -> None:
    """`quantized` may be the end of `samples`: a run is read whole before it is written."""
    run = np.empty((SCALE_ROWS + RUN, LANES), np.int16)
    scale = run.view(np.float32).reshape(-1)
    for first in range(0, len(samples), RUN):
        at, count = first // RUN * (RUN + SCALE_ROWS), min(RUN, len(samples) - first)
        for n in range(SCALE_ROWS + count):
            for lane in range(LANES):
                run[n, lane] = quantized[np.uint64(at + n), lane]
        for n in range(count):
            for lane in range(LANES):
                samples[np.uint64(first + n), lane] = scale[lane] * run[SCALE_ROWS + n, lane]


class Spare:
    """Memory that is idle while patterns travel, which lends room for the messages."""

    def __init__(self, arrays: Iterable[Array]) -> None:
        self._rooms = [array.reshape(-1).view(np.uint8) for array in arrays]

    def take(self, rows: int, dtype: DTypeLike) -> Array:
        """[rows, LANES], in new memory if no room has so much left."""
        size = rows * LANES * np.dtype(dtype).itemsize
        for place, room in enumerate(self._rooms):
            if size <= len(room):
                self._rooms[place] = room[size:]
                return room[:size].view(dtype).reshape(rows, LANES)
        return np.empty((rows, LANES), dtype)


class Exchange:
    """Fills `ghosts` from the other ranks' rows of `own`, along the lists of a halo."""

    def __init__(
        self, halo: Halo, own: Array, ghosts: Array, quantized: bool, spare: Spare, threads: int = 1
    ) -> None:
        self.halo, self.own, self.quantized, self.threads = halo, own, quantized, threads
        self._width = prod(own.shape[1:]) // LANES
        step = max(1, BLOCK_BYTES // (self._width * LANES * (2 if quantized else own.itemsize)))
        sends = [
            (rank, rows[at : at + step]) for rank, rows in halo.sends for at in range(0, len(rows), step)
        ]
        self._sends = [(rank, rows, self._message(rows, spare)) for rank, rows in sends]
        self._receives = [
            (rank, samples, _quantized_within(samples) if quantized else samples)
            for rank, rows in halo.receives
            for at in range(0, rows.stop - rows.start, step)
            for samples in [ghosts[rows][at : at + step].reshape(-1, LANES)]
        ]

    def _goes_as_it_lies(self, rows: Array) -> bool:
        return not self.quantized and rows[-1] - rows[0] == len(rows) - 1

    def _message(self, rows: Array, spare: Spare) -> Array:
        if self._goes_as_it_lies(rows):
            return self.own[rows[0] : rows[-1] + 1]
        samples = len(rows) * self._width
        return (
            spare.take(_quantized_rows(samples), np.int16)
            if self.quantized
            else spare.take(samples, self.own.dtype)
        )

    def _pack(self, rows: Array, message: Array) -> None:
        if self.quantized:
            _quantize(self.own.reshape(-1, LANES), rows, self._width, message)
        elif not self._goes_as_it_lies(rows):
            # Any other mode goes through a buffer.
            np.take(self.own, rows, axis=0, out=message.reshape(-1, *self.own.shape[1:]), mode="clip")

    def start(self) -> Requests:
        comm, tag, requests = self.halo.comm, self.halo.tag, []
        for rank, _, message in self._receives:
            requests += comm.irecv(message, rank, tag)
        mapped(lambda send: self._pack(*send[1:]), self._sends, self.threads)
        for rank, _, message in self._sends:
            requests += comm.isend(message, rank, tag)
        return requests

    def finish(self) -> None:
        """Call it once the requests have ended."""
        if self.quantized:
            mapped(lambda part: _dequantize(part[2], part[1]), self._receives, self.threads)
