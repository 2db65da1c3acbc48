"""What readers and repairs say of a mesh. The notes go wherever the mesh goes, and end in its report."""

import re

import numpy as np

from ...core.arrays import Array
from .placement import Placement

_NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]\d+)?"
_PLACE = re.compile(rf"near \(({_NUMBER}), ({_NUMBER}), ({_NUMBER})\) m\b")
_MEASURE = re.compile(rf"(?<= )({_NUMBER}) m(²?)(?=[ ,;]|$)")


class Caution(str):
    """A note of something that could not be mended. A report lists it as a warning, not as a repair."""


class Mendable(str):
    """A warning of something that uniting may mend."""


def near(points: Array) -> str:
    """The words for a place: the mean of one point or of several."""
    point = np.reshape(points, (-1, 3)).mean(axis=0)
    point = np.where(np.abs(point) < 1e-9 * np.abs(point).max(), 0.0, point) + 0.0
    return f"near ({point[0]:.5g}, {point[1]:.5g}, {point[2]:.5g}) m"


def places_in(words: str) -> Array:
    """The reverse of `near`: the points [n, 3] that a message names, to the digits that it gives."""
    return np.array(_PLACE.findall(words), float).reshape(-1, 3)


def placed_words(words: str, placement: Placement) -> str:
    """Words on a place in a mesh, once the mesh is moved. Their lengths and areas are scaled with it."""
    if not _PLACE.search(words):
        return words
    scale = np.linalg.norm(placement.matrix[0])
    moved = _MEASURE.sub(lambda one: f"{float(one[1]) * scale ** (1 + len(one[2])):.3g} m{one[2]}", words)
    return type(words)(_PLACE.sub(lambda one: near(placement.points(np.array(one.groups(), float))), moved))


def placed_notes(notes: tuple[str, ...], placement: Placement) -> tuple[str, ...]:
    return tuple(placed_words(note, placement) for note in notes)
