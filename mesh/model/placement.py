"""Scaling, rotating and translating, as a matrix and a shift."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError


class Placement(NamedTuple):
    """The map r → matrix r + shift. It lets coordinates overflow, since preparing a mesh names that fault."""

    matrix: Array
    shift: Array

    @classmethod
    def of(
        cls,
        scale: float = 1.0,
        rotate: Mapping[str, float] | None = None,
        translate: Sequence[float] | None = None,
    ) -> "Placement":
        """Scale, then rotate about the fixed axes in order (degrees, right-handed), then translate."""
        matrix = positive(scale, "scale") * np.eye(3)
        for axis, degrees in (rotate or {}).items():
            matrix = _rotation(axis, degrees) @ matrix
        shift = np.zeros(3) if translate is None else np.asarray(translate, float)
        if shift.shape != (3,) or not np.isfinite(shift).all():
            raise InputError(f"translate must be three finite numbers, not {translate!r}")
        return cls(matrix, shift)

    def points(self, points: Array) -> Array:
        """Points [..., 3] in their new places."""
        with np.errstate(over="ignore", invalid="ignore"):
            return times(points, self.matrix.T) + self.shift

    def lines(self, lines: dict[str, Array]) -> dict[str, Array]:
        """A mesh's named lines in their new places."""
        return {name: self.points(ends) for name, ends in lines.items()}

    def polynomials(self, coefficients: Array) -> Array:
        """The coefficients [patches, i, j, 3] of patches, of which only the constant term is shifted."""
        with np.errstate(over="ignore", invalid="ignore"):
            placed = (coefficients.reshape(-1, 3) @ self.matrix.T).reshape(coefficients.shape)
            placed[:, 0, 0] += self.shift
        return placed


def times(rows: Array, matrix: Array) -> Array:
    """rows @ matrix. BLAS rounds a lone row in another way, so that one is doubled: a vertex must not
    depend on the run in which it is made."""
    return (np.vstack((rows, rows)) @ matrix)[:1] if np.shape(rows)[:-1] == (1,) else rows @ matrix


def _rotation(axis: str, degrees: float) -> Array:
    if axis not in ("x", "y", "z") or not math.isfinite(degrees):
        raise InputError(f"rotate takes the axes x, y and z with finite angles, not {axis} = {degrees}")
    cosine, sine = math.cos(math.radians(degrees % 360)), math.sin(math.radians(degrees % 360))
    if degrees % 90 == 0:
        cosine, sine = round(cosine), round(sine)
    i, j = (("xyz".index(axis) + step) % 3 for step in (1, 2))
    matrix = np.eye(3)
    matrix[[i, i, j, j], [i, j, i, j]] = cosine, -sine, sine, cosine
    return matrix


def positive(value: float, what: str) -> float:
    """A length or factor that must be a finite number above zero."""
    try:
        if math.isfinite(value) and value > 0:
            return float(value)
    except (TypeError, OverflowError):
        pass
    raise InputError(f"{what} must be a number above zero, not {value!r}")
