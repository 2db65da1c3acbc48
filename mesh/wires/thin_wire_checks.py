"""The limits of the thin-wire model."""

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.wording import counted
from ..geometry.topology import components
from ..model.wires import Wires
from .network import degrees, lengths, middle, named

# The current is taken to be axial and even round the wire, which needs a length of so many radii...
LEAST_RADII = 10
# ...and a wavelength of so many.
RADII_PER_WAVELENGTH = 30
# A step in the radius by more than this factor ends a run, so that a thin wire does not excuse a thick one.
RADIUS_STEP = 2.0


def check_radii(wires: Wires, wavelength: Array) -> None:
    """`wavelength` is that of each segment's medium."""
    radius = wires.radii.max(axis=1)
    if (thick := radius * RADII_PER_WAVELENGTH > wavelength * (1 + 1e-9)).any():
        segment = int(thick.argmax())
        raise InputError(
            f"{named(wires, segment)} is too thick for the thin-wire model {middle(wires, segment)}: its "
            f"radius of {radius[segment]:.3g} m is over 1/{RADII_PER_WAVELENGTH} of the wavelength there, "
            f"{wavelength[segment]:.3g} m; make it thinner, or mesh it as a surface"
        )


def check_runs(wires: Wires, contacts: Array) -> list[str]:
    """Judge each run between free ends, junctions and the nodes that are `contacts` with a surface. A short
    one is an error, unless it links two junctions or is part of a longer wire: those get a warning."""
    ends, degree, length = wires.segments.ravel(), degrees(wires), lengths(wires)
    passing = degree == 2
    passing[contacts] = False
    order = np.argsort(ends, kind="stable")
    one, two = order[passing[ends[order]]].reshape(-1, 2).T
    even = np.abs(np.log(wires.radii.ravel()[one] / wires.radii.ravel()[two])) <= np.log(RADIUS_STEP)
    one, two = one[even], two[even]
    run = components(len(length), one // 2, two // 2)
    in_radii = length / wires.radii.mean(axis=1) * (1 + 1e-6)
    short = np.bincount(run, in_radii) < LEAST_RADII
    if not short.any():
        return []
    held = degree[ends] > 1
    held[one] = held[two] = False
    excused = np.bincount(np.repeat(run, 2), held) == 2
    excused |= np.bincount(run, np.bincount(wires.wire, in_radii)[wires.wire] >= LEAST_RADII) > 0
    refused = short & ~excused
    segment = int((refused if refused.any() else short)[run].argmax())
    own = run == run[segment]
    size = f"{length[own].sum():.3g} m long, which is {in_radii[own].sum():.3g} radii"
    if refused.any():
        raise InputError(
            f"{named(wires, segment)} is too thick for the thin-wire model {middle(wires, segment)}: it is "
            f"{size}, and needs {LEAST_RADII}; make it thinner, or mesh it as a surface"
        )
    return [
        f"found {counted(int(short.sum()), 'run')} of wire under {LEAST_RADII} radii long, where the "
        f"thin-wire model is rough; the first, of {named(wires, segment)} {middle(wires, segment)}, is {size}"
    ]
