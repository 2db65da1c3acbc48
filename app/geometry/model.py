"""All that is solved: the bodies of a case, its wires, and the gaps of its ports and loads. On one rank."""

import math

import numpy as np

from ...core import wording
from ...core.constants import SPEED_OF_LIGHT
from ...mesh import Surface
from ...mesh.model.wires import GapSpec, WireSpec
from ..case.case import Case
from ..media import densest_index
from . import build as geometry

# The longest segment of a wire, in wavelengths of the medium round it.
LONGEST_SEGMENT = 1 / 4


def build_model(case: Case, frequency: float, coarsen: float = 1.0, most_shown: float = math.inf) -> Surface:
    """The surface of `geometry.build_surface` with the arrays written out, and with wires and gaps on it.
    It has no triangles if the case has only wires."""
    case = case.expanded
    surface = geometry.build_surface(case, frequency, coarsen, most_shown) if case.geometry else None
    if surface is not None and not (case.wire or case.port or case.loads):
        return surface
    from ...mesh.wires.attach import attach

    wires = [WireSpec(wire.name, wire.points, wire.radius) for wire in case.wire]
    gaps = [
        GapSpec(gap.name, gap.at, gap.group, gap.line, kind)
        for kind, tables in (("port", case.port), ("load", case.loads))
        for gap in tables
    ]
    wavelengths = _wavelengths(case, surface, frequency)
    return attach(surface, wires, gaps, [LONGEST_SEGMENT * one for one in wavelengths], wavelengths)


def _wavelengths(case: Case, surface: Surface | None, frequency: float) -> list[float]:
    """In each region, in metres."""
    if surface is None or surface.regions is None:
        return [SPEED_OF_LIGHT / frequency]
    indices = (densest_index(case, material, frequency) for material in surface.regions.materials)
    return [SPEED_OF_LIGHT / frequency / index for index in indices]


def is_plain(case: Case) -> bool:
    """Whether it is perfect metal under plane waves, whose cost follows from a count of its triangles."""
    return not (case.wire or case.port or case.loads or case.array or case.materials)


def count_triangles(case: Case, frequency: float) -> int | None:
    """About how many triangles the bodies have, or None if a file is involved."""
    return geometry.count_triangles(case.expanded, frequency) if case.geometry else 0


def name_of(case: Case) -> str:
    return geometry.name_of(case) if case.geometry else "the wires"


def judge(case: Case, surface: Surface, frequency: float) -> list[str]:
    """Warnings on the model's health and its fit to the highest frequency; too coarse a mesh is refused."""
    if not case.geometry:
        return list(surface.report.warnings)
    return geometry.judge(case.expanded, surface, frequency)


def describe(case: Case, surface: Surface, frequency: float) -> str:
    words = [geometry.describe(surface, frequency)] if case.geometry else []
    if counts := census(case, surface):
        words.append(
            ", ".join(wording.counted(counts[f"{one}s"], one) for one in _COUNTED if counts[f"{one}s"])
        )
    return "; ".join(words)


_COUNTED = ("wire", "segment", "port", "load")


def census(case: Case, surface: Surface) -> dict[str, int]:
    """How many wires, segments, ports and loads there are; empty if there is none of them."""
    case, segments = case.expanded, len(surface.wires.segments) if surface.wires else 0
    counts = (len(case.wire), segments, len(case.port), len(case.loads))
    return {f"{one}s": count for one, count in zip(_COUNTED, counts, strict=True)} if any(counts) else {}


def report_of(case: Case, surface: Surface) -> dict[str, object]:
    """The `mesh` of summary.json and of `check`. Its size takes in the wires."""
    report = surface.report.as_dict() | census(case, surface)
    if surface.wires and len(surface.wires.nodes):
        report["size"] = np.ptp(np.concatenate([surface.mesh.vertices, surface.wires.nodes]), axis=0).tolist()
    return report
