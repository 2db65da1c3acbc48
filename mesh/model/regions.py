"""Which region of space lies on each side of each face."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core.arrays import Array

AIR, INSIDE_METAL, NO_COATING = 0, -1, -1


@dataclass(frozen=True)
class Regions:
    """Region r is all the space that is filled with `materials[r]`; region 0 is the air, which reaches to
    infinity. Faces are the patches of a tiled surface, and otherwise its triangles.

    A face's normal points from region `back` into region `front`. Either may be INSIDE_METAL, where there is
    no field. They are equal only on a `metal` sheet. A metal face has the surface impedance of the material
    `coatings[coating]`, or is perfect if its coating is NO_COATING. A film counts as metal with a coating.
    """

    materials: tuple[str, ...]
    front: Array
    back: Array
    metal: Array
    coatings: tuple[str, ...]
    coating: Array

    @classmethod
    def of_metal(cls, closed: Array) -> "Regions":
        """Perfect metal in air, with the normals of `closed` faces pointing outward."""
        count = len(closed)
        front, back = np.full(count, AIR), np.where(closed, INSIDE_METAL, AIR)
        return cls(("air",), front, back, np.ones(count, bool), (), np.full(count, NO_COATING))

    @classmethod
    def joined(cls, runs: Sequence["Regions"]) -> "Regions":
        """Those of several runs of one surface's faces, end to end."""
        arrays: dict[str, Any] = {
            name: np.concatenate([getattr(run, name) for run in runs]) for name in _PER_FACE
        }
        return replace(runs[0], **arrays)

    def select(self, faces: Array | slice) -> "Regions":
        """The regions of these faces, or of pieces of them that face the same way."""
        return self.moved(lambda values: values[faces])

    def moved(self, move: Callable[[Array], Array]) -> "Regions":
        """Those of other faces, for which `move` gives any values from these faces' own."""
        arrays: dict[str, Any] = {name: move(getattr(self, name)) for name in _PER_FACE}
        return replace(self, **arrays)


_PER_FACE = ("front", "back", "metal", "coating")
