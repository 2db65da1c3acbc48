"""The places that the repairs and the warnings of a mesh name."""

from collections.abc import Iterable
from typing import NamedTuple

from ...core.arrays import Array
from ...mesh.model.notes import places_in

KINDS = ("repair", "warning")


class Mark(NamedTuple):
    """The `words` of a repair or a warning, which is its `kind`, and the `places` [n, 3] that they name."""

    kind: str
    words: str
    places: Array


def marks_of(repairs: Iterable[str], warnings: Iterable[str]) -> list[Mark]:
    """Those that name a place, in order. They are numbered from 1 wherever they are shown."""
    found = (
        Mark(kind, words, places_in(words))
        for kind, lines in zip(KINDS, (repairs, warnings), strict=True)
        for words in lines
    )
    return [mark for mark in found if len(mark.places)]
