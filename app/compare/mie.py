"""A case as the layered sphere of the Mie series, if it is one."""

from itertools import pairwise
from typing import Any

import numpy as np

from ...core.errors import InputError
from ..case.case import Case
from ..case.materials import is_metal
from ..geometry.bodies import MEETS, written_out
from ..media import impedance_of, medium_of


def sphere_at(case: Case, frequency: float) -> tuple[float, dict[str, Any]]:
    """The diameter of the core, and the `core` and `layers` of `mie_amplitudes`."""
    shells = _shells(case)
    # Nothing under the outermost metal counts.
    shells = shells[
        max((i for i, (_, name) in enumerate(shells) if is_metal(case.materials, name)), default=0) :
    ]
    diameter, name = shells[0]
    return diameter, {
        "core": (impedance_of if is_metal(case.materials, name) else medium_of)(case, name, frequency),
        "layers": [
            (medium_of(case, name, frequency), (outer - inner) / 2)
            for (inner, _), (outer, name) in pairwise(shells)
        ],
    }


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
        halves = poles.setdefault((part.extent * part.scale, str(part.material)), [])
        halves += [body.frame[:, 2]] if part.record.hemispheres == 1 else []
    if any(halves and np.abs(sum(halves)).max() > MEETS for halves in poles.values()):
        raise refusal
    return sorted(poles)
