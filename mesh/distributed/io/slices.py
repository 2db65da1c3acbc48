"""A file of which each rank reads a share."""

import os
import re
from collections.abc import Sequence
from typing import BinaryIO

import numpy as np

from ....core.arrays import Array, even_bounds, offsets
from ....core.comm import Comm
from ...shapes.layout import overlaps
from ..mesh_part import NeedsOneRank
from ..routes import bounds_of

# The start and the end of a file are judged by so many bytes.
HEAD_BYTES = 2**16
# Every rank holds the marks that part a file's lists, and all but those lists, up to these limits.
MOST_MARKS, MOST_SHARED_BYTES = 100_000, 2**25

Span = tuple[int, int]


def own_rows(comm: Comm, counts: Sequence[int]) -> list[tuple[int, int, int]]:
    """This rank's even share of the rows of some lists: a list, and the first and the last row within it."""
    bounds = offsets(np.array(counts, np.int64))
    first, last = even_bounds(bounds[-1], comm.size)[comm.rank : comm.rank + 2].tolist()
    return list(overlaps(bounds, first, last)) if first < last else []


class Slices:
    """An open file. Only `find` communicates."""

    def __init__(self, file: BinaryIO, comm: Comm) -> None:
        self.file, self.comm, self.size = file, comm, os.fstat(file.fileno()).st_size
        self.head = self.read(0, HEAD_BYTES)

    def read(self, start: int, stop: int) -> bytes:
        self.file.seek(start)
        return self.file.read(max(stop - start, 0))

    def shared(self, *spans: Span) -> list[bytes]:
        """Spans that every rank needs whole."""
        if sum(stop - start for start, stop in spans) > MOST_SHARED_BYTES:
            raise NeedsOneRank("it holds much besides its nodes and elements")
        return [self.read(*span) for span in spans]

    def tail(self) -> bytes:
        """Its last lines."""
        return self.read(self.next_line(max(self.size - HEAD_BYTES, 0)), self.size)

    def next_line(self, position: int) -> int:
        """Where the first line from this position on starts."""
        if position:
            self.file.seek(position - 1)
            while (line := self.file.readline(HEAD_BYTES)) and not line.endswith(b"\n"):
                pass
        return position and self.file.tell()

    def own_lines(self, *spans: Span) -> dict[int, Span]:
        """This rank's even share of some spans, in whole lines, by the index of each span in it."""
        own = {}
        for index, first, last in own_rows(self.comm, [stop - start for start, stop in spans]):
            start, stop = spans[index]
            first = min(self.next_line(start + first), stop) if first else start
            own[index] = first, min(self.next_line(start + last), stop)
        return own

    def own_text(self, span: Span) -> tuple[int, bytes]:
        """The start and the bytes of its share of one span."""
        start, stop = self.own_lines(span).get(0, (0, 0))
        return start, self.read(start, stop)

    def find(self, pattern: bytes, text: bool) -> list[int]:
        """Where the group of each match starts. A match lies within a line, but may start with the newline
        before it. In `text`, every line must end with a newline. Collective."""
        with self.comm.together():
            start, data = self.own_text((0, self.size))
            if text and (b"\0" in data or data.count(b"\r") != data.count(b"\r\n")):
                raise NeedsOneRank("it is no plain text")
            found = [start - 1 + match.start(1) for match in re.finditer(pattern, b"\n" + data)]
        bounds = bounds_of(self.comm, len(found))
        if bounds[-1] > MOST_MARKS:
            raise NeedsOneRank("it has very many lists")
        marks: Array = np.zeros(bounds[-1], np.int64)
        marks[slice(*bounds[self.comm.rank : self.comm.rank + 2])] = found
        return list(self.comm.sum(marks).tolist())
