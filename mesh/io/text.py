"""Going through a text file line by line, so that an error can name its line."""

from collections.abc import Iterator
from types import TracebackType

import numpy as np

from ...core.arrays import Array
from .builder import Malformed, cut_off

# Text is split into lines this many characters at a time, so that a large file is not held twice.
CHUNK = 1 << 17


def chunks(text: str) -> Iterator[str]:
    """The text in pieces of whole lines."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + CHUNK) + 1 or len(text)
        yield text[start:end]
        start = end


class Lines:
    """The lines of a text. Inside `with`, a failure to parse becomes a message that quotes the line."""

    def __init__(self, text: str) -> None:
        self.number, self.line = 0, ""
        self._lines = self._split(text)

    def _split(self, text: str) -> Iterator[str]:
        for chunk in chunks(text):
            for self.line in chunk.removesuffix("\n").split("\n"):
                self.number += 1
                yield self.line

    def __iter__(self) -> Iterator[str]:
        return self._lines

    def take(self, where: str) -> str:
        """The next line that is not blank, which must be there."""
        for line in self._lines:
            if line and not line.isspace():
                return line
        raise cut_off(where)

    def __enter__(self) -> "Lines":
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        if isinstance(error, Malformed):
            raise Malformed(f"line {self.number}: {error}") from None
        if isinstance(error, ValueError | IndexError | OverflowError):
            quoted, number = self.line.strip()[:80], self.number
            if next(self._lines, None) is None:
                raise cut_off(f"at line {number}, {quoted!r}") from None
            raise Malformed(f"line {number} cannot be read: {quoted!r}; mend it or export again") from None


def reals(line: str) -> list[float]:
    """The numbers on a line, which may have Fortran's D for an exponent."""
    return list(map(float, line.replace("D", "E").replace("d", "e").split()))


def integers(line: str) -> list[int]:
    return list(map(int, line.split()))


def numbers(text: str, where: str) -> Array:
    """All the numbers in a text that holds nothing else."""
    pieces = [np.empty(0)]
    for chunk in chunks(text):
        try:
            pieces.append(np.array(reals(chunk)))
        except ValueError as error:
            word = str(error).partition(": ")[2][:40]
            raise Malformed(f"{word} {where} is not a number; mend it or export the file again") from None
    return np.concatenate(pieces)


def whole(values: Array, where: str) -> Array:
    """Numbers that must be integers."""
    if values.dtype.kind == "f":
        with np.errstate(invalid="ignore"):
            wrong = ~(np.abs(values) < 2**53) | (values != np.round(values))
        if wrong.any():
            raise Malformed(f"{values[wrong][0]} {where} is not a whole number; export the file again")
    return values.astype(np.int64)
