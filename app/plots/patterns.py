"""The gain of an antenna: in cuts, over the sky, and as a solid."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ...core import wording
from ...core.arrays import Array
from ..results.antenna import Antenna, to_db
from ..results.pattern import Interpolant, lobes, peak
from ..results.result import Result
from ..results.solution import ERRORS
from .cuts import CROSS_SHOWN_WITHIN_DB, FEW_SAMPLES, MOST_PANELS
from .style import COLOURS, CURVE_RANGE_DB, MAP_RANGE_DB, band, colour_map, panels, title

GAIN_LABEL = "gain (dBi)"
# A figure reaches down to this level at least, and this far below the peak: a dipole keeps its familiar
# form, and an array shows its side lobes.
FLOOR_DBI, LEAST_DEPTH_DB = -20.0, 30.0
# The solid has between so many rings of facets, by the antenna's size; it is seen from this θ and φ.
FEWEST_RINGS, MOST_RINGS, VIEW = 45, 120, (65.0, 50.0)
# Without [pattern], cuts have this many samples to each ring of the sphere.
SAMPLES_PER_RING = 8


@dataclass(frozen=True)
class _Cut:
    """`gain` [angle, 2] as ratios, along θ or φ, which is `symbol`, with the other angle `fixed`.
    `error` [angle] is the gain that the estimated error of the field would have on its own."""

    symbol: str
    fixed: float
    angles: Array
    gain: Array
    error: Array | None = None

    @property
    def words(self) -> str:
        return f"{'θ' if self.symbol == 'φ' else 'φ'} = {self.fixed:g}°"


def pattern_figures(result: Result, index: int) -> Iterator[tuple[str, Figure]]:
    antenna, asked = result.solutions[index].antenna, result.case.pattern
    if antenna is None or not antenna.finite or not antenna.input_power > 0:
        return
    heading = f"Gain at {wording.hertz(result.solutions[index].frequency)}"
    if asked is None or antenna.pattern is None or asked.count < 3:
        cuts = _through_the_peak(antenna)
    else:
        gain = antenna.gain(antenna.pattern)
        error = result.solutions[index].extra.get(f"{ERRORS}pattern")
        cuts = _of_grid(asked.thetas, asked.phis, gain, None if error is None else antenna.gain(error))
        if min(gain.shape[:2]) > MOST_PANELS:
            figure, (axes,) = panels(1, 1, 7.4, 3.8)
            levels = to_db(gain.sum(axis=-1))
            colour_map(axes, asked.phis, asked.thetas, levels, GAIN_LABEL, levels.max(), _depth(levels.max()))
            axes.set(xlabel="φ (degrees)", ylabel="θ (degrees)")
            title(axes, heading)
            yield "pattern_sky", figure
    figure, each = panels(len(cuts), 1, 7.4, 3.6 if len(cuts) == 1 else 2.4)
    for axes, cut in zip(each, cuts, strict=True):
        _cartesian(axes, cut, heading)
    yield "pattern", figure
    figure, each = panels(1, len(cuts), 4.8, 4.8, projection="polar")
    for axes, cut in zip(each, cuts, strict=True):
        _polar(axes, cut, heading)
    yield "pattern_polar", figure
    yield "pattern_3d", _solid(antenna, heading)


def _depth(top: float) -> float:
    return float(np.clip(top - FLOOR_DBI, LEAST_DEPTH_DB, MAP_RANGE_DB))


def _of_grid(theta: Array, phi: Array, gain: Array, error: Array | None) -> list[_Cut]:
    """All cuts along the longer axis if they are few, or else the two through the peak."""

    def cut(symbol: str, fixed: float, angles: Array, line: Any) -> _Cut:
        return _Cut(symbol, fixed, angles, gain[line], None if error is None else error[line])

    along_phi = [cut("φ", fixed, phi, row) for row, fixed in enumerate(theta)]
    along_theta = [cut("θ", fixed, theta, np.s_[:, column]) for column, fixed in enumerate(phi)]
    if len(few := min(along_phi, along_theta, key=len)) <= MOST_PANELS:
        return few
    row, column = np.unravel_index(gain.sum(axis=-1).argmax(), gain.shape[:2])
    across = (
        along_phi[row] if theta[row] % 180 else along_theta[np.abs((phi - phi[column]) % 180 - 90).argmin()]
    )
    return [along_theta[column], across]


def _through_the_peak(antenna: Antenna) -> list[_Cut]:
    theta, phi = (float(round(angle, 1)) for angle in peak(antenna.sphere)[:2])
    field = Interpolant(antenna.sphere)
    angles = np.linspace(-180, 180, 1 + 2 * max(180, SAMPLES_PER_RING * len(antenna.sphere)))
    planes = [phi] if theta % 180 else [0.0, 90.0]
    cuts = [
        _Cut("θ", plane, angles, antenna.gain(field(angles, np.array([plane]))[:, 0])) for plane in planes
    ]
    if theta % 180:
        cuts.append(_Cut("φ", theta, angles, antenna.gain(field(np.array([theta]), angles)[0])))
    return cuts


def _draw(axes: Any, cut: _Cut, x: Array, depth: float) -> tuple[float, float]:
    """Draw the whole gain, and its components if both show. Return the range of levels."""
    order, total, parts = np.argsort(x, kind="stable"), to_db(cut.gain.sum(axis=-1)), to_db(cut.gain.T)
    top = float(total.max())
    shown = parts.max(axis=1) > top - CROSS_SHOWN_WITHIN_DB
    bottom = float(
        np.clip(parts[shown].max(axis=1).min() - 10 if shown.all() else top, top - depth, top - 10)
    )
    bottom = max(min(bottom, total.min() - 1), top - depth)
    curves = [(total, "whole", "black", "-")] if shown.all() else []
    for level, name, pair, there in zip(parts, "θφ", ("vv", "hh"), shown, strict=True):
        curves += [(level, f"{name} component", COLOURS[pair], "--" if shown.all() else "-")] * bool(there)
    for level, label, colour, dashes in curves:
        marker = "o" * (len(x) <= FEW_SAMPLES)
        axes.plot(
            x[order], np.maximum(level[order], bottom), dashes, color=colour, label=label, marker=marker
        )
    axes.set_ylim(limits := (bottom, top + 0.04 * (top - bottom)))
    if cut.error is not None:
        size, error = np.sqrt(cut.gain.sum(axis=-1)), np.sqrt(cut.error)
        band(axes, x, to_db(np.maximum(size - error, 0) ** 2), to_db((size + error) ** 2), curves[0][2])
    return limits


def _cartesian(axes: Any, cut: _Cut, heading: str) -> None:
    found = lobes(cut.angles, to_db(cut.gain.sum(axis=-1)))
    bottom, top = _draw(axes, cut, cut.angles, min(CURVE_RANGE_DB, _depth(found.peak_db) + 10))
    axes.margins(x=0)
    axes.set(xlabel=f"{cut.symbol} (degrees)", ylabel=GAIN_LABEL, ylim=(bottom, top + 0.16 * (top - bottom)))
    axes.xaxis.set_major_locator(MaxNLocator(steps=[1, 1.5, 3, 4.5, 6, 10]))
    axes.legend(loc="upper center", ncols=3, frameon=False)
    facts = [f"peak {found.peak_db:.2f} dBi"]
    facts += [] if found.beamwidth is None else [f"{found.beamwidth:.3g}° wide"]
    facts += [] if found.side_lobe_db is None else [f"next lobe {found.side_lobe_db:.1f} dB"]
    title(axes, f"{heading}, {cut.words}: {', '.join(facts)}")


def _polar(axes: Any, cut: _Cut, heading: str) -> None:
    if cut.symbol == "θ":
        axes.set_theta_zero_location("N")
        axes.set_theta_direction(-1)
    _draw(axes, cut, np.radians(cut.angles), _depth(to_db(cut.gain.sum(axis=-1)).max()))
    axes.yaxis.set_major_locator(MaxNLocator(5))
    axes.set_xlabel(f"{cut.symbol}; the radius is {GAIN_LABEL}", labelpad=2)
    axes.legend(loc="lower left", bbox_to_anchor=(-0.16, -0.12), frameon=False)
    title(axes, f"{heading}, {cut.words}", pad=24)


def _toward(theta: Any, phi: Any) -> Array:
    theta, phi = np.broadcast_arrays(np.radians(theta), np.radians(phi))
    return np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], axis=-1)


def _solid(antenna: Antenna, heading: str) -> Figure:
    """The radius and the colour are the gain in dB. Facets are painted from far to near, which is several
    times faster than Matplotlib's own 3D axes."""
    from scipy.ndimage import maximum_filter

    rings = int(np.clip(2 * len(antenna.sphere), FEWEST_RINGS, MOST_RINGS))
    # Lobes narrower than a facet would come and go, so each corner takes the highest gain round it.
    finer = -(-len(antenna.sphere) * 3 // (2 * rings)) | 1
    theta, phi = np.linspace(0, 180, rings * finer + 1), np.linspace(0, 360, 2 * rings * finer + 1)
    fine = antenna.gain(Interpolant(antenna.sphere)(theta, phi)).sum(axis=-1)
    levels = to_db(maximum_filter(fine, finer, mode=("nearest", "wrap"))[::finer, ::finer])
    top, depth = float(levels.max()), _depth(levels.max())
    radii = np.maximum(1 + (levels - top) / depth, 0)
    view = _toward([90, VIEW[0] - 90, VIEW[0]], [VIEW[1] + 90, VIEW[1], VIEW[1]])  # right, up, toward the eye
    points = (radii[..., None] * _toward(theta[::finer, None], phi[::finer])) @ view.T
    facets, heights = (
        np.stack([a[:-1, :-1], a[1:, :-1], a[1:, 1:], a[:-1, 1:]], axis=2).reshape(-1, 4, *a.shape[2:])
        for a in (points, levels)
    )
    normals = np.cross(facets[:, 2] - facets[:, 0], facets[:, 3] - facets[:, 1])
    front = np.flatnonzero(normals[:, 2] > 0)
    front = front[np.argsort(facets[front, :, 2].mean(axis=1))]
    scale = ScalarMappable(Normalize(top - depth, top), matplotlib.colormaps["viridis"])
    colours = scale.to_rgba(heights[front].mean(axis=1))
    colours[:, :3] *= 0.55 + 0.45 * normals[front, 2:] / np.linalg.norm(normals[front], axis=1, keepdims=True)
    figure, (axes,) = panels(1, 1, 6.6, 5.6)
    axes.add_collection(
        PolyCollection(list(facets[front, :, :2]), facecolors=colours, edgecolors=colours, linewidths=0.3)
    )
    reach = (
        radii[np.abs(theta[::finer] - at).argmin(), np.abs(phi[::finer] - to).argmin()]
        for at, to in ((90, 0), (90, 90), (0, 0))
    )
    for name, (right, up, _), start in zip("xyz", view.T, reach, strict=True):
        span = np.array([start, 1.2])  # all three lean toward the eye, from where they leave the solid
        axes.plot(span * right, span * up, color="black", linewidth=0.9)
        axes.text(1.27 * right, 1.27 * up, name, ha="center", va="center")
    axes.set(xlim=(-1.25, 1.25), ylim=(-1.1, 1.25), aspect="equal")
    axes.set_axis_off()
    figure.colorbar(scale, ax=axes, label=GAIN_LABEL, pad=0.03, shrink=0.8)
    title(axes, f"{heading}; the radius spans {depth:.0f} dB")
    return figure
