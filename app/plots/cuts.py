"""RCS as curves: against angle on Cartesian and polar axes, and against frequency."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ...core import wording
from ...core.arrays import Array
from ..compare.references import Reference, same_angle
from ..results.rcs import POLARISATIONS, Rcs, to_dbsm
from .style import (
    COLOURS,
    CURVE_RANGE_DB,
    MAP_RANGE_DB,
    RCS_LABEL,
    Cut,
    band,
    cuts_of,
    frequency_axis,
    panels,
    title,
)

MOST_PANELS = 4
# Cross-polarisation is drawn if it comes this near to the peak; lower, it is mostly the mesh's asymmetry.
CROSS_SHOWN_WITHIN_DB = 35.0
# A curve of so few samples shows them as points.
FEW_SAMPLES = 25
_DASHES = ("--", ":", "-.")

# The polarisation, the label of the reference or "" for the result, the abscissae, and dBsm.
Curve = tuple[str, str, Array, Array]


def cut_figures(
    name: str, table: Rcs, index: int, references: Sequence[Reference]
) -> Iterator[tuple[str, Figure]]:
    references = [reference for reference in references if reference.table in (None, name)]
    cuts, heading = cuts_of(table, MOST_PANELS), f"{name.capitalize()} RCS"
    if len(cuts[0].angles) > 1 or len(table.frequency) == 1:
        curves = [_against_angle(cut, index, references) for cut in cuts]
        words = [f"{heading} at {wording.hertz(table.frequency[index])}, {cut.words}" for cut in cuts]
        figure, axes = panels(len(cuts), 1, 7.4, 3.6 if len(cuts) == 1 else 2.4)
        for one, cut, lines, text in zip(axes, cuts, curves, words, strict=True):
            _cartesian(one, lines, f"{cut.symbol} (degrees)", text)
            _bands(one, cut, np.s_[index, :], cut.angles)
            one.xaxis.set_major_locator(MaxNLocator(steps=[1, 1.5, 3, 4.5, 6, 10]))
        yield name, figure
        if len(cuts[0].angles) > 2:
            figure, axes = panels(1, len(cuts), 4.8, 4.8, projection="polar")
            for one, cut, lines, text in zip(axes, cuts, curves, words, strict=True):
                _polar(one, cut, lines, text)
                _bands(one, cut, np.s_[index, :], np.radians(cut.angles))
            yield f"{name}_polar", figure
    if len(table.frequency) > 1:
        (cut,), (unit, label) = cuts_of(table, 1), frequency_axis(table.frequency)
        figure, (one,) = panels(1, 1, 7.4, 3.6)
        lines = [(pair, source, x / unit, y) for pair, source, x, y in _against_frequency(cut, references)]
        _cartesian(one, lines, label, f"{heading} at {cut.symbol} = {cut.angles[cut.front]:g}°, {cut.words}")
        _bands(one, cut, np.s_[:, cut.front], table.frequency / unit)
        yield f"{name}_frequency", figure


def _bands(axes: Any, cut: Cut, along: Any, x: Array) -> None:
    """Round VV and HH, `along` one axis of the cut."""
    if (error := cut.error) is not None:
        for pair in ("vv", "hh"):
            sizes, errors = (abs(one[along][:, *POLARISATIONS[pair]]) for one in (cut.amplitude, error))
            band(axes, x, to_dbsm(np.maximum(sizes - errors, 0)), to_dbsm(sizes + errors), COLOURS[pair])


def _against_angle(cut: Cut, index: int, references: Sequence[Reference]) -> list[Curve]:
    curves = _ours(cut.angles, cut.amplitude[index])
    for reference in references:
        along, across = (
            (reference.phi, reference.theta) if cut.along_phi else (reference.theta, reference.phi)
        )
        along = np.where(
            along > cut.angles.max(), along - 360, np.where(along < cut.angles.min(), along + 360, along)
        )
        rows = reference.rows_at(cut.table.frequency[index], cut.incident) & same_angle(
            across, cut.fixed_angles[cut.fixed]
        )
        curves += _theirs(
            reference, along, rows & (along >= cut.angles.min()) & (along <= cut.angles.max()), curves
        )
    return curves


def _against_frequency(cut: Cut, references: Sequence[Reference]) -> list[Curve]:
    curves = _ours(cut.table.frequency, cut.amplitude[:, cut.front])
    for reference in references:
        along, across = (
            (reference.phi, reference.theta) if cut.along_phi else (reference.theta, reference.phi)
        )
        rows = same_angle(along, cut.angles[cut.front]) & same_angle(across, cut.fixed_angles[cut.fixed])
        if cut.incident is not None and reference.incident is not None:
            rows &= same_angle(reference.incident, cut.incident).all(axis=1)
        curves += _theirs(reference, reference.frequency, rows, curves)
    return curves


def _ours(x: Array, amplitude: Array) -> list[Curve]:
    levels = {pair: np.nan_to_num(to_dbsm(amplitude[:, *place])) for pair, place in POLARISATIONS.items()}
    least = max(level.max() for level in levels.values()) - CROSS_SHOWN_WITHIN_DB
    return [(pair, "", x, y) for pair, y in levels.items() if pair[0] == pair[1] or y.max() > least]


def _theirs(reference: Reference, x: Array, rows: Array, drawn: list[Curve]) -> list[Curve]:
    label = "Mie" if reference.label == "mie" else Path(reference.label).name[-40:] or reference.label
    pairs = [pair for pair, source, _, _ in drawn if not source and pair in reference.dbsm and rows.any()]
    return [(pair, label, x[rows], reference.dbsm[pair][rows]) for pair in pairs]


def _draw(axes: Any, curves: list[Curve], depth: float) -> tuple[float, float]:
    """Draw the curves, held to a range of levels, and return that range."""
    top = max(y.max() for *_, y in curves)
    # The nulls of cross-polarisation must not squeeze the main curves, so only its upper part sets the range.
    lowest = min(y.min() if pair[0] == pair[1] else max(y.min(), y.max() - 10) for pair, _, _, y in curves)
    bottom = max(lowest, top - depth)
    margin, seen = max(0.04 * (top - bottom), 0.5), dict.fromkeys(COLOURS, 0)
    for pair, source, x, y in curves:
        order, few = np.argsort(x, kind="stable"), len(x) <= FEW_SAMPLES
        look: dict[str, Any] = {"color": COLOURS[pair], "marker": "o" * few, "markersize": 3}
        if source:
            colour = "black" if pair == "vv" else "#777777"
            look = {
                "color": colour,
                "linestyle": _DASHES[seen[pair] % 3],
                "linewidth": 0.9,
                "marker": "x" * few,
            }
            seen[pair] += 1
        label = f"{pair.upper()}, {source}" if source else pair.upper()
        axes.plot(x[order], np.maximum(y[order], bottom - margin), label=label, **look)
    return bottom - margin, top + margin


def _cartesian(axes: Any, curves: list[Curve], label: str, words: str) -> None:
    bottom, top = _draw(axes, curves, CURVE_RANGE_DB)
    axes.margins(x=0 if len(curves[0][2]) > 1 else 0.05)
    axes.set(xlabel=label, ylabel=RCS_LABEL, ylim=(bottom, top + 0.16 * (top - bottom)))
    axes.legend(
        loc="upper center",
        ncols=4 if max(len(source) for _, source, _, _ in curves) < 12 else 2,
        frameon=False,
    )
    title(axes, words)


def _polar(axes: Any, cut: Cut, curves: list[Curve], words: str) -> None:
    """φ runs anticlockwise from the right, as seen from above; θ runs clockwise from the top."""
    if not cut.along_phi:
        axes.set_theta_zero_location("N")
        axes.set_theta_direction(-1)
    axes.set_ylim(
        _draw(axes, [(pair, source, np.radians(x), y) for pair, source, x, y in curves], MAP_RANGE_DB)
    )
    axes.yaxis.set_major_locator(MaxNLocator(5))
    axes.set_xlabel(f"{cut.symbol}; the radius is {RCS_LABEL}", labelpad=2)
    axes.legend(loc="lower left", bbox_to_anchor=(-0.16, -0.12), frameon=False)
    title(axes, words, pad=24)
    axes.title.set_fontsize(9.5)
