"""The [materials] tables."""

from collections.abc import Sequence

from .case_geometry import Part
from .case_table import Table


class Material(Table):
    """A material."""


def check_materials(
    materials: dict[str, Material], parts: Sequence[Part], frequencies: Sequence[float]
) -> None:
    """Raise ValueError if the bodies' materials are not all defined at these frequencies."""
