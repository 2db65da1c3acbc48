"""The small figures of the manual's pages. Each function returns the Markdown that shows its figure."""

import io
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from wavetree.app.compare.references import read_reference, same_angle
from wavetree.app.results.rcs import FLOOR_BELOW_PEAK_DB

# A palette this small keeps a figure under 60 kB.
COLOURS, DOTS_PER_INCH = 32, 90
OURS, THEIRS = ("#0072b2", "#d55e00"), "#bbbbbb"


@dataclass(frozen=True)
class Panel:
    """`ours` maps labels to (x, y), and `theirs` lists the references' (x, y)."""

    title: str
    axes: tuple[str, str]
    ours: dict
    theirs: list
    against: str


def rcs_panel(title, result, references, against):
    (table,) = result.tables.values()
    theirs = []
    for curve in (curve for source in references for curve in read_reference(source, result)):
        rows = curve.rows_at(table.frequency[0], None) & same_angle(curve.theta, table.theta[0])
        rows &= (curve.phi >= table.phi[0]) & (curve.phi <= min(table.phi[-1], 180))
        theirs += [(curve.phi[rows], curve.dbsm[pair][rows]) for pair in ("vv", "hh") if pair in curve.dbsm]
    floor, half = max(y.max() for _, y in theirs) - FLOOR_BELOW_PEAK_DB, table.phi <= 180
    ours = {
        pair.upper(): (table.phi[half], np.maximum(table.dbsm(pair).ravel()[half], floor))
        for pair in ("vv", "hh")
    }
    return Panel(
        title, ("φ (°)", "RCS (dBsm)"), ours, [(x, np.maximum(y, floor)) for x, y in theirs], against
    )


def _saved(figure, path, words):
    drawn = io.BytesIO()
    figure.savefig(drawn, dpi=DOTS_PER_INCH, format="png")
    Image.open(drawn).convert("RGB").quantize(COLOURS, Image.Quantize.FASTOCTREE).save(path, optimize=True)
    return f"![{words}]({path.name})"


def curves(path, panels, words):
    """Our curves over their references, which are broad and grey."""
    columns = len(panels) if len(panels) < 4 else 2
    rows = -(-len(panels) // columns)
    figure = Figure((9, 2.9 * rows), layout="constrained")
    for place, panel in enumerate(panels, 1):
        axes = figure.add_subplot(rows, columns, place)
        for count, (x, y) in enumerate(panel.theirs):
            axes.plot(x, y, color=THEIRS, linewidth=3.5, label=None if count else panel.against)
        for colour, (label, (x, y)) in zip(OURS, panel.ours.items(), strict=False):
            axes.plot(x, y, ".-" if len(x) < 40 else "-", color=colour, linewidth=0.9, label=label)
        axes.set_title(panel.title.replace("`", ""), fontsize=9)
        axes.set(xlabel=panel.axes[0], ylabel=panel.axes[1])
        axes.legend(fontsize=8)
    return _saved(figure, path, words)


def bars(path, labels, panels, words):
    """`panels` maps each quantity to the values of two series, by name, with one value for each label."""
    figure = Figure((9, 1.2 + 0.55 * len(labels)), layout="constrained")
    row = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for axes, (quantity, series) in zip(row, panels.items(), strict=True):
        for shift, colour, (name, values) in zip((-0.2, 0.2), (OURS[0], THEIRS), series.items(), strict=True):
            drawn = axes.barh(np.arange(len(labels)) + shift, values, 0.4, color=colour, label=name)
            axes.bar_label(drawn, fmt="%.3g", fontsize=8, padding=2)
        axes.set_xlabel(quantity)
        axes.margins(x=0.15)
    row[0].set_yticks(range(len(labels)), labels)
    row[0].invert_yaxis()
    row[-1].legend(fontsize=8)
    return _saved(figure, path, words)
