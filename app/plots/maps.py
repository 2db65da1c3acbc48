"""RCS as maps: over the sky, over frequency and angle, in range, and as an ISAR image."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from ...core import wording
from ...core.arrays import Array
from ...core.constants import SPEED_OF_LIGHT
from ..results.imaging import isar_image, range_profile, unambiguous_range
from ..results.large import reach
from ..results.rcs import Rcs, to_dbsm
from ..results.result import Result
from .style import COLOURS, MAP_RANGE_DB, RCS_LABEL, Cut, colour_map, cuts_of, frequency_axis, panels, title

# Fewer samples than this along frequency or angle resolve nothing.
FEWEST_FOR_IMAGING = 8
PIXELS = 200
# Each sample is summed into every pixel, so the time of an image needs a bound.
MOST_IMAGED_SAMPLES = 2_000_000
# Below this an image shows mostly side lobes.
IMAGE_RANGE_DB = 40.0
# Creeping waves and multiple bounces arrive late, so a profile reaches this many radii past the origin.
LATE_RADII = 3.0
_CO_POLAR = (("VV", 0), ("HH", 1))


def map_figures(name: str, table: Rcs, index: int, result: Result) -> Iterator[tuple[str, Figure]]:
    (cut,), heading = cuts_of(table, 1), f"{name} RCS"
    if min(len(table.theta), len(table.phi)) > 2:
        words = f"{heading} at {wording.hertz(table.frequency[index])}"
        yield (
            f"{name}_sky",
            _pair(table.phi, table.theta, table.by_wave[index, 0], "φ (degrees)", "θ (degrees)", words),
        )
    if min(len(table.frequency), len(cut.angles)) > 1:
        unit, label = frequency_axis(table.frequency)
        across = f"{cut.symbol} (degrees)"
        yield (
            f"{name}_map",
            _pair(
                cut.angles, table.frequency / unit, cut.amplitude, across, label, f"{heading}, {cut.words}"
            ),
        )
    if name == "monostatic" and len(table.frequency) >= FEWEST_FOR_IMAGING:
        radius = _radius(result, table)
        yield "range_profile", _profile(cut, radius)
        angles = len(np.unique(cut.angles))
        if FEWEST_FOR_IMAGING <= angles <= MOST_IMAGED_SAMPLES / len(table.frequency):
            yield "isar", _isar(cut, radius)


def _pair(
    x: Array, y: Array, amplitude: Array, across: str, up: str, words: str, depth: float = MAP_RANGE_DB
) -> Figure:
    """VV and HH side by side on one scale, from amplitude [y, x, received, sent]."""
    figure, axes = panels(1, 2, 5.0, 4.0)
    levels = [to_dbsm(amplitude[..., place, place]) for _, place in _CO_POLAR]
    top = float(np.nanmax(levels))
    depth = float(np.clip(top - np.nanmin(levels), 1, depth))
    for one, (pair, _), level in zip(axes, _CO_POLAR, levels, strict=True):
        colour_map(one, x, y, level, RCS_LABEL, top, depth)
        one.set(xlabel=across, ylabel=up)
        title(one, f"{pair} {words}")
        one.title.set_fontsize(9.5)
    return figure


def _radius(result: Result, table: Rcs) -> float:
    """How far the body reaches from the origin, and two cells of range more."""
    if result.vertices is None:
        return unambiguous_range(table.frequency) / 2
    farthest = max(reach(result.vertices), reach(result.wires.nodes) if result.wires else 0)
    return float(farthest + SPEED_OF_LIGHT / np.ptp(table.frequency))


def _profile(cut: Cut, radius: float) -> Figure:
    frequency = cut.table.frequency
    window = min(unambiguous_range(frequency), (1 + LATE_RADII) * radius)
    start = -min(radius, window / 2)
    ranges = np.linspace(start, start + window, 3 * PIXELS)
    levels = to_dbsm(range_profile(frequency, cut.amplitude[:, cut.front], ranges))
    figure, (axes,) = panels(1, 1, 7.4, 3.6)
    for pair, place in _CO_POLAR:
        axes.plot(ranges, levels[:, place, place], color=COLOURS[pair.lower()], label=pair)
    top = np.nanmax(levels)
    axes.set(xlabel="range beyond the origin (m)", ylabel=RCS_LABEL, ylim=(top - MAP_RANGE_DB, top + 3))
    axes.margins(x=0)
    axes.legend(loc="upper right")
    folded = "; the step in frequency folds the range" if window < 2 * radius else ""
    title(axes, f"Range profile at {cut.symbol} = {cut.angles[cut.front]:g}°, {cut.words}{folded}")
    return figure


def _isar(cut: Cut, radius: float) -> Figure:
    """A turn in φ images the plane z = 0; a turn in θ, the upright plane at its φ."""
    frequency, places = cut.table.frequency, np.linspace(-radius, radius, PIXELS)
    cosine, sine = np.cos(np.radians(cut.angles)), np.sin(np.radians(cut.angles))
    fixed = cut.fixed_angles[cut.fixed]
    if cut.along_phi:
        toward, labels = np.sin(np.radians(fixed)) * np.stack([cosine, sine], axis=1), ("x (m)", "y (m)")
    else:
        toward, labels = np.stack([sine, cosine], axis=1), (f"along φ = {fixed:g}° (m)", "z (m)")
    image = np.zeros((PIXELS, PIXELS, 2, 2), np.complex64)
    for _, place in _CO_POLAR:
        image[..., place, place] = isar_image(
            frequency, cut.angles, toward, cut.amplitude[..., place, place], places, places
        )
    step = np.radians(np.median(np.diff(np.unique(cut.angles))))
    clear = min(unambiguous_range(frequency), SPEED_OF_LIGHT / (2 * frequency.max() * step))
    ghosts = f"; ghosts {clear:.3g} m apart" if clear < 2 * radius else ""
    return _pair(places, places, image, *labels, f"ISAR image, {cut.words}{ghosts}", IMAGE_RANGE_DB)
