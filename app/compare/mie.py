"""A case as the layered sphere of the Mie series, if it is one."""

from itertools import pairwise
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...mom.laminates import Film, Layer
from ...mom.media import Medium
from ..case.case import Case
from ..case.materials import is_film, is_metal
from ..geometry.bodies import MEETS, written_out
from ..media import laminate_of, medium_of

# The outer radius of what fills a shell: a medium, or the ohms of a metal core or of a sheet.
Shell = tuple[float, Medium | complex]


def sphere_at(case: Case, frequency: float) -> tuple[float, dict[str, Any]]:
    """The diameter of the core, and the `core` and `layers` of `mie_amplitudes`.

    A coating lies within the size of its sphere. A film lies outside a sphere of its own size, and otherwise
    half on each side of its surface.
    """
    shells, sheets, solid = list[Shell](), list[tuple[float, Film]](), 0.0
    for diameter, name in _shells(case):
        if not is_metal(case.materials, name):
            shells.append((diameter / 2, medium_of(case, name, frequency)))
        elif isinstance(laminate := laminate_of(case, name, frequency), Film):
            sheets.append((diameter / 2, laminate))
        elif (radius := diameter / 2 - laminate.thickness) <= 0:
            raise InputError(f"mie: the coating {name!r} is thicker than the radius of its sphere")
        else:
            # Nothing under the outermost metal counts.
            shells, solid = [(radius, laminate.core), *_stacked(radius, laminate.layers)], diameter / 2
    for radius, film in (sheet for sheet in sheets if sheet[0] > (1 + MEETS) * solid):
        if film.thickness >= radius:
            raise InputError("mie: a film is thicker than the radius of its sphere")
        backed = any(abs(outer - radius) <= MEETS * radius for outer, _ in shells)
        shells = _with_film(shells, radius - film.thickness / 2 * (not backed), film)
    return 2 * shells[0][0], {
        "core": shells[0][1],
        "layers": [(what, outer - inner) for (inner, _), (outer, what) in pairwise(shells)],
    }


def _stacked(radius: float, layers: tuple[Layer, ...]) -> list[Shell]:
    outer = radius + np.cumsum([thickness for _, thickness in layers])
    return [(float(one), what) for one, (what, _) in zip(outer, layers, strict=True)]


def _with_film(shells: list[Shell], inner: float, film: Film) -> list[Shell]:
    """The film takes the space from this radius outward."""
    reach = MEETS * (film.thickness or inner)
    under = [shell for shell in shells if shell[0] <= inner + reach]
    if not under or under[-1][0] < inner - reach:
        under.append((inner, shells[len(under)][1] if len(under) < len(shells) else Medium()))
    over = [shell for shell in shells if shell[0] > inner + film.thickness + reach]
    return [*under, *_stacked(inner, film.layers), *over]


def _shells(case: Case) -> list[tuple[float, str]]:
    """The diameter and the material of each sphere, from the inside out."""
    refusal = InputError(
        'mie: the Mie series needs a case whose geometry is one shape = "sphere", with or without layers, or '
        "concentric spheres, or two hemispheres of one material that make one"
    )
    bodies = written_out(case)
    if not bodies or case.wire or case.array or not all(body.part.is_round for body in bodies):
        raise refusal
    poles: dict[tuple[float, str], list[Any]] = {}
    for body in bodies:
        part = body.part
        if (
            np.abs(np.subtract(part.translate, bodies[0].part.translate)).max()
            > MEETS * part.extent * part.scale
        ):
            raise refusal
        # The flat faces of two halves would stay, as a film across the middle.
        if part.record.hemispheres == 1 and is_film(case.materials, str(part.material)):
            raise refusal
        halves = poles.setdefault((part.extent * part.scale, str(part.material)), [])
        halves += [body.frame[:, 2]] if part.record.hemispheres == 1 else []
    if any(halves and np.abs(sum(halves)).max() > MEETS for halves in poles.values()):
        raise refusal
    return sorted(poles)
