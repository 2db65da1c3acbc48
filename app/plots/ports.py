"""The ports of an antenna: impedance, S-parameters and peak gain, against frequency or port by port."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ...core import wording
from ...core.arrays import Array
from ..results.antenna import Ports
from ..results.result import Result
from .cuts import FEW_SAMPLES
from .style import MAP_RANGE_DB, colour_map, frequency_axis, panels, title

MOST_CURVES, LONGEST_LABEL = 6, 24
_PEAKS = {
    "directivity": "peak_directivity_dbi",
    "gain": "peak_gain_dbi",
    "realised gain": "peak_realised_gain_dbi",
}


def port_figures(result: Result, index: int) -> Iterator[tuple[str, Figure]]:
    if (ports := result.ports) is None:
        return
    if len(ports.frequency) > 1:
        yield from _against_frequency(result, ports)
    elif len(ports.names) > 1:
        yield from _by_port(ports, index)


def _short(name: str) -> str:
    return name if len(name) <= LONGEST_LABEL else f"{name[: LONGEST_LABEL - 9]}…{name[-8:]}"


def _curves(axes: Any, frequency: Array, curves: list[tuple[str, Array]], up: str, words: str) -> None:
    (unit, across), order = frequency_axis(frequency), np.argsort(frequency)
    look = {"marker": "o" * (len(order) <= FEW_SAMPLES), "markersize": 3}
    lines = [axes.plot(frequency[order] / unit, y[order], **look)[0] for _, y in curves]
    axes.margins(x=0)
    axes.set(xlabel=across, ylabel=up)
    # Labels are given here, since one on a line is dropped if it starts with an underscore.
    legend = axes.legend(lines, ["-"] * len(lines), loc="best", ncols=1 + (len(lines) > 3))
    for text, (label, _) in zip(legend.get_texts(), curves, strict=True):
        text.set_text(label)
    title(axes, words)


def _against_frequency(result: Result, ports: Ports) -> Iterator[tuple[str, Figure]]:
    count, ohms = len(ports.names), ports.impedance
    chosen = np.unique(np.linspace(0, count - 1, MOST_CURVES).round().astype(int))
    some = f", {len(chosen)} of {count:,} ports" if len(chosen) < count else ""
    figure, pair = panels(2, 1, 7.4, 2.4)
    for axes, name, part in zip(pair, ("resistance", "reactance"), (ohms.real, ohms.imag), strict=True):
        curves = [(_short(ports.names[port]), part[:, port]) for port in chosen]
        words = f"Active {name} with all ports driven{some}" if count > 1 else f"Input {name}"
        _curves(axes, ports.frequency, curves, f"{name} (Ω)", words)
    pair[1].axhline(0, color="black", linewidth=0.6)
    yield "impedance", figure
    if (levels := ports.s_db) is not None:
        # The ports that the first couples to most strongly.
        others = 1 + np.argsort(-np.nan_to_num(levels[:, 1:, 0], nan=-np.inf).max(axis=0))[:MOST_CURVES]
        groups = {"Reflection": [(port, port) for port in chosen], "Coupling": [(port, 0) for port in others]}
        figure, each = panels(min(count, 2), 1, 7.4, 3.6 if count == 1 else 2.4)
        for axes, (words, entries) in zip(each, groups.items(), strict=False):
            curves = [(f"S{i + 1},{j + 1}: {_short(ports.names[i])}", levels[:, i, j]) for i, j in entries]
            source = f" from {_short(ports.names[0])}" if words == "Coupling" else some
            _curves(axes, ports.frequency, curves, "|S| (dB)", words + source)
        yield "s_parameters", figure
    peaks = [solution.summary.get("antenna", {}) for solution in result.solutions]
    curves = [(name, np.array([one.get(key) for one in peaks], float)) for name, key in _PEAKS.items()]
    figure, (axes,) = panels(1, 1, 7.4, 3.6)
    _curves(axes, ports.frequency, curves, "dBi", "The peak over all directions")
    axes.lines[1].set_linestyle("--")  # it lies on the directivity if nothing is lost
    axes.get_legend().get_lines()[1].set_linestyle("--")
    yield "pattern_frequency", figure


def _by_port(ports: Ports, index: int) -> Iterator[tuple[str, Figure]]:
    numbers, ohms = np.arange(1, len(ports.names) + 1), ports.impedance[index]
    where = f"at {wording.hertz(ports.frequency[index])}"
    figure, pair = panels(2, 1, 7.4, 2.4)
    for axes, name, part in zip(pair, ("resistance", "reactance"), (ohms.real, ohms.imag), strict=True):
        axes.plot(numbers, part, "o", markersize=4 if len(numbers) <= FEW_SAMPLES else 1.5)
        axes.set(xlabel="port", ylabel=f"{name} (Ω)")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        if len(numbers) <= MOST_CURVES:
            axes.set_xticks(numbers, [_short(name) for name in ports.names])
        title(axes, f"Active {name} {where}, with all ports driven")
    yield "impedance", figure
    if (levels := ports.s_db) is not None and np.isfinite(levels[index]).all():
        figure, (axes,) = panels(1, 1, 5.6, 4.8)
        depth = float(np.clip(-levels[index].min(), 10, MAP_RANGE_DB))
        colour_map(axes, numbers, numbers, levels[index], "|S| (dB)", 0.0, depth)
        axes.set(xlabel="port sent into", ylabel="port received at")
        axes.invert_yaxis()
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(integer=True))
        title(axes, f"S-parameters {where}")
        yield "s_parameters", figure
