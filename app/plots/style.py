"""What all figures share: size, colours and the range of levels."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from ...core.arrays import Array
from ..results.rcs import Rcs

# Blue, vermilion, green and purple from Okabe and Ito's palette, which colour-blind readers tell apart.
COLOURS = {"vv": "#0072b2", "hh": "#d55e00", "vh": "#009e73", "hv": "#cc79a7"}
RCS_LABEL = "RCS (dBsm)"
# Curves and maps show this much below their peak: a null is as deep as the sampling happens to make it.
CURVE_RANGE_DB, MAP_RANGE_DB = 80.0, 60.0
# A map has about half as many pixels along each side, so more cells would only take time.
MOST_CELLS_ALONG = 1000
_STYLE = {
    "axes.grid": True,
    "axes.titlesize": 11,
    "axes.formatter.useoffset": False,
    "grid.color": "#dddddd",
    "lines.linewidth": 1.3,
    "legend.fontsize": 9,
    "text.parse_math": False,  # a dollar sign in a file's name is a dollar sign
    "text.usetex": False,
}


@contextmanager
def style() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        yield


def panels(rows: int, columns: int, width: float, height: float, **options: Any) -> tuple[Figure, list[Any]]:
    """A figure with axes of about width × height inches. Fixed margins save the time of a layout pass."""
    left, right, bottom, top = 0.8, 0.35, 0.6, 0.55
    across, down = columns * (width + left + right), rows * (height + bottom + top)
    figure = Figure((across, down), dpi=110)
    FigureCanvasAgg(figure)
    places = [
        (
            (left + column * across / columns) / across,
            (bottom + row * down / rows) / down,
            width / across,
            height / down,
        )
        for row in reversed(range(rows))
        for column in range(columns)
    ]
    return figure, [figure.add_axes(place, **options) for place in places]


def title(axes: Any, words: str, pad: float = 6) -> None:
    axes.set_title(words, y=1, pad=pad)  # a given height spares Matplotlib a search for a free one


def mark(figure: Figure, words: str) -> None:
    figure.text(0.005, 0.995, words, color="red", weight="bold", ha="left", va="top")


def band(axes: Any, x: Array, low: Array, high: Array, colour: str) -> None:
    """Shade the estimated error between two levels. The axes have their limits already."""
    order, limits = np.argsort(x, kind="stable"), axes.get_ylim()
    low, high = (np.clip(level[order], *limits) for level in (low, high))
    if len(x) > 1:
        axes.fill_between(x[order], low, high, color=colour, alpha=0.25, linewidth=0)
    else:
        axes.vlines(x, low, high, color=colour, alpha=0.25, linewidth=6)


def colour_map(
    axes: Any, x: Array, y: Array, levels: Array, label: str, top: float, depth: float = MAP_RANGE_DB
) -> None:
    """Show levels [y, x] in dB, with a colour bar."""
    across, down = (np.argsort(axis)[:: 1 + len(axis) // MOST_CELLS_ALONG] for axis in (x, y))
    axes.grid(False)
    shown = axes.pcolormesh(
        x[across], y[down], levels[np.ix_(down, across)], vmin=top - depth, vmax=top, shading="nearest"
    )
    axes.figure.colorbar(shown, ax=axes, label=label, pad=0.03)


@dataclass(frozen=True)
class Cut:
    """A line of directions through a table: along `theta` or `phi`, whichever has more, the other fixed."""

    table: Rcs
    wave: int = 0
    fixed: int = 0

    @property
    def along_phi(self) -> bool:
        return len(self.table.phi) >= len(self.table.theta)

    @property
    def angles(self) -> Array:
        return self.table.phi if self.along_phi else self.table.theta

    @property
    def fixed_angles(self) -> Array:
        return self.table.theta if self.along_phi else self.table.phi

    @property
    def front(self) -> int:
        """The place of the angle nearest to 0, for figures that show one direction."""
        return int(np.abs(self.angles).argmin())

    @property
    def incident(self) -> Array | None:
        return None if self.table.incident is None else self.table.incident[self.wave]

    @property
    def amplitude(self) -> Array:
        """[frequency, angle, received, sent]"""
        return self.table.by_wave[:, self.wave].take(self.fixed, axis=1 if self.along_phi else 2)

    @property
    def error(self) -> Array | None:
        """That of each amplitude, if it is estimated."""
        table = self.table
        return (
            None
            if table.error is None
            else replace(self, table=replace(table, amplitude=table.error)).amplitude
        )

    @property
    def symbol(self) -> str:
        return "φ" if self.along_phi else "θ"

    @property
    def words(self) -> str:
        wave = "" if self.incident is None else ", lit from θ = {:g}°, φ = {:g}°".format(*self.incident)
        return f"{'θ' if self.along_phi else 'φ'} = {self.fixed_angles[self.fixed]:g}°{wave}"


def cuts_of(table: Rcs, most: int) -> list[Cut]:
    """All cuts if they are few, or else a spread of them; a single one is that nearest the horizon."""
    fixed = Cut(table).fixed_angles
    if most == 1:
        return [Cut(table, 0, int(np.abs(fixed - 90).argmin()) if Cut(table).along_phi else 0)]
    count = table.by_wave.shape[1] * len(fixed)
    chosen = np.unique(np.linspace(0, count - 1, most).round().astype(int))
    return [Cut(table, *divmod(int(place), len(fixed))) for place in chosen]


def frequency_axis(frequency: Array) -> tuple[float, str]:
    """The unit in Hz that suits these frequencies, and the axis label."""
    power = int(np.clip(np.log10(frequency.max()) // 3, 0, 4))
    return 1000.0**power, f"frequency ({('Hz', 'kHz', 'MHz', 'GHz', 'THz')[power]})"
