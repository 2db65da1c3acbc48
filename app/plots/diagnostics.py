"""The figures of convergence and of the near field."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from ...core import wording
from ..results.result import Result
from .style import colour_map, panels, title

MOST_HISTORIES = 8
FIELD_RANGE_DB = 40.0
_FIELD_LABEL = "total |E| (dB over the incident wave)"


def convergence(result: Result) -> Iterator[tuple[str, Figure]]:
    """Of a long sweep, the frequencies that took the most iterations."""
    iterated = [solution for solution in result.solutions if len(solution.history) > 1]
    if not iterated:
        return
    slowest = sorted(iterated, key=lambda solution: -len(solution.history))[:MOST_HISTORIES]
    figure, (axes,) = panels(1, 1, 6.0, 3.4)
    # Logarithms on a linear axis draw several times faster than a logarithmic axis does.
    for solution in sorted(slowest, key=lambda solution: solution.frequency):
        axes.plot(np.log10(np.maximum(solution.history, 1e-17)), label=wording.hertz(solution.frequency))
    axes.axhline(np.log10(result.case.solver.tolerance), color="black", linestyle="--", label="tolerance")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda power, _: f"{10.0**power:.0e}"))
    axes.set(xlabel="iteration", ylabel="worst relative residual")
    axes.legend(loc="upper right")
    title(
        axes,
        "Convergence" + (f" of the {MOST_HISTORIES} slowest frequencies" * (len(iterated) > MOST_HISTORIES)),
    )
    yield "convergence", figure


def near_field(result: Result, index: int) -> Iterator[tuple[str, Figure]]:
    """For the first incident wave: a map of a plane (the middle one of a volume), or else a curve."""
    fields, asked = result.near_field, result.case.near_field
    if fields is None or asked is None:
        return
    strength = np.linalg.norm(fields.total[index, 0, :, :, :3], axis=-1)
    levels = 20 * np.log10(np.maximum(strength, 1e-15)).reshape(2, *asked.shape)
    points, (theta, phi) = fields.points.reshape(*asked.shape, 3), fields.incident[0]
    words = f"at {wording.hertz(fields.frequency[index])}, lit from θ = {theta:g}°, φ = {phi:g}°"
    wide = [axis for axis, count in enumerate(asked.shape) if count > 1]
    if len(wide) < 2:
        figure, (axes,) = panels(1, 1, 7.4, 3.6)
        on_grid = bool(wide) and asked.points is None
        x = fields.points[:, wide[0]] if on_grid else np.arange(1, len(fields.points) + 1)
        for sent, level in zip("VH", levels, strict=True):
            axes.plot(x, level.ravel(), "-" if on_grid else "o", label=f"{sent} sent")
        axes.set(xlabel=f"{'xyz'[wide[0]]} (m)" if on_grid else "point", ylabel=_FIELD_LABEL)
        axes.legend(loc="lower right")
        title(axes, f"Near field {words}")
    else:
        flat = int(np.argmin(asked.shape))
        middle, (u, v) = asked.shape[flat] // 2, (axis for axis in range(3) if axis != flat)
        plane = points.take(middle, axis=flat)
        figure, pair = panels(1, 2, 5.0, 4.0)
        for axes, sent, level in zip(pair, "VH", levels.take(middle, axis=flat + 1), strict=True):
            colour_map(
                axes, plane[:, 0, u], plane[0, :, v], level.T, _FIELD_LABEL, np.nanmax(levels), FIELD_RANGE_DB
            )
            axes.set(
                xlabel=f"{'xyz'[u]} (m), at {'xyz'[flat]} = {plane[0, 0, flat]:g} m", ylabel=f"{'xyz'[v]} (m)"
            )
            title(axes, f"{sent} sent {words}")
    yield "near_field", figure
