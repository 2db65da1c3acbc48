"""The limits of the thin-wire model."""

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.wording import counted
from ..geometry.topology import components
from ..model.wires import Wires
from .network import degrees, lengths, middle, named
from .search import BoundingSpheres, dots, norms, units

# The current is taken to be axial and even round the wire, which needs a length of so many radii...
LEAST_RADII = 10
# ...and a wavelength of so many.
RADII_PER_WAVELENGTH = 30
# A step in the radius by more than this factor ends a run, so that a thin wire does not excuse a thick one.
RADIUS_STEP = 2.0
# Wires side by side get a warning from this error in their inductance and their capacitance. They count as
# such if their directions have this cosine.
MOST_PROXIMITY, PARALLEL = 0.02, 0.95
# No pair this many times the sum of its radii apart has that error.
CLOSE_RADII = 4.0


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


def check_spacing(wires: Wires) -> list[str]:
    """The current of a wire crowds toward one that runs close beside it, where the model keeps it even. Two
    of the radii a and b whose axes are D apart truly have the logarithm acosh((D² − a² − b²) / 2ab), and in
    the model ln((D² + a² + b²) / ab)."""
    ends, length, radii = wires.nodes[wires.segments], lengths(wires), wires.radii.mean(axis=1)
    middles, toward, reach = (
        ends.mean(axis=1),
        units(ends[:, 1] - ends[:, 0]),
        length / 2 + CLOSE_RADII * radii,
    )
    one, other = BoundingSpheres(middles, reach).meeting(middles, reach)
    cosine, arm = abs(dots(toward[one], toward[other])), middles[one] - middles[other]
    along = dots(arm, toward[other])
    shared = np.minimum(length[other] / 2, along + length[one] / 2)
    shared -= np.maximum(-length[other] / 2, along - length[one] / 2)
    apart, a, b = norms(arm - along[:, None] * toward[other]), radii[one], radii[other]
    beside = (one != other) & (cosine > PARALLEL) & (apart > a + b) & (shared > length[one] / 2)
    if not beside.any():
        return []
    one, other, apart, a, b = (values[beside] for values in (one, other, apart, a, b))
    error = (
        np.log((apart**2 + a * a + b * b) / (a * b)) / np.arccosh((apart**2 - a * a - b * b) / (2 * a * b))
        - 1
    )
    if length[np.unique(one[error > MOST_PROXIMITY])].sum() < LEAST_RADII * apart[worst := error.argmax()]:
        return []
    pair = " and ".join(dict.fromkeys(named(wires, one) for one in (one[worst], other[worst])))
    return [
        f"two stretches of {pair} run {apart[worst] / max(a[worst], b[worst]):.3g} radii apart "
        f"{middle(wires, one[worst])}, where the thin-wire model lacks the proximity effect: as a line they "
        f"have a characteristic impedance about {error[worst]:.0%} too high. Mesh them as surfaces, with "
        'shape = "cylinder", or make them thinner'
    ]
