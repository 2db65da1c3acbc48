"""The blocks of docs/validation.md on antennas."""

import shutil
import sys

import numpy as np

from benchmarks.common import UNIT_FREQUENCY, shipped
from benchmarks.pages.blocks import block, digits, method_of, table
from benchmarks.pages.figures import Panel, curves
from benchmarks.peer.nec import by_nec
from wavetree.core.constants import SPEED_OF_LIGHT

BLOCKS = {}
# Gains are compared down to this far below their peak. In a null, decibels say little.
BEAM_DB = 10
# A thin patch, as the cavity model assumes: its width, length and height in metres, and its εr.
WIDTH, LENGTH, HEIGHT, PERMITTIVITY = 0.049, 0.0413, 0.0016, 2.2


def ohms(impedance):
    return f"{impedance.real:.1f} {'+−'[int(impedance.imag < 0)]} j{abs(impedance.imag):.1f}"


def impedances(ours, theirs):
    return ohms(ours), ohms(theirs), f"{100 * abs(ours / theirs - 1):.1f}"


def balance(done):
    """Radiated over input power at the frequency where it is farthest from 1."""
    efficiency = done.result.ports.efficiency
    worst = efficiency[np.abs(efficiency - 1).argmax()]
    return f"{worst:.4f}"


@block(BLOCKS, 0.3)
def wires(bench):
    if not shutil.which("nec2c"):
        sys.exit("no nec2c; on Debian, `apt-get install nec2c` brings it")
    rows, panels, sweep = [], [], {"start": 0, "stop": 180, "step": 2}
    for name, along in (("dipole", "theta"), ("loop", "phi"), ("yagi", "phi")):
        tables = shipped(name) | {"frequency": 3e8, "pattern": {"theta": 90, "phi": 0} | {along: sweep}}
        done = bench.run(tables, 1)
        (impedance, gains), ours = by_nec(done.result.case), done.result.pattern.gain_dbi.ravel()
        gap = np.abs(ours - gains)[gains > gains.max() - BEAM_DB].max()
        cells = impedances(done.result.ports.impedance.item(), impedance)
        peaks = f"{ours.max():.2f}, {gains.max():.2f}"
        apart = f"{gap:.2f}"
        rows.append((name.capitalize(), done.solved["unknowns"], *cells, peaks, apart, balance(done)))
        angles, floor = getattr(done.result.pattern, along), gains.max() - 30
        axes = ({"theta": "θ (°)", "phi": "φ (°)"}[along], "gain (dBi)")
        lines = {"wavetree": (angles, np.maximum(ours, floor))}, [(angles, np.maximum(gains, floor))]
        panels.append(Panel(name.capitalize(), axes, *lines, "nec2c"))
    heads = ("antenna", "unknowns:", "Z (Ω)", "nec2c (Ω)", "difference (%):", "peak gain, and nec2c's (dBi)")
    heads += ("largest gain difference (dB):", "radiated / input:")
    return [table(heads, rows), curves(bench.figure, panels, "wavetree's gain over nec2c's")]


@block(BLOCKS, 0.3)
def monopole(bench):
    dipole = bench.run(shipped("dipole") | {"frequency": UNIT_FREQUENCY}, 1).result.ports.impedance.item()
    side, rows = 1 if bench.asked.quick else 4, []
    for kind in ("polynomial", "rwg"):
        plate = {"geometry": {"shape": "plate", "size": [side, side]}, "basis": {"kind": kind}}
        done = bench.run(shipped("monopole") | {"frequency": UNIT_FREQUENCY} | plate)
        cells = impedances(done.result.ports.impedance.item(), dipole / 2)
        rows.append((method_of(done), f"{done.solved['unknowns']:,}", *cells, balance(done)))
    heads = ("method", "unknowns:", "Z (Ω)", "half the dipole's (Ω)", "difference (%):", "radiated / input:")
    return [table(heads, rows)]


def cavity_resonances():
    """In Hz, with Hammerstad's extension of the length: by the substrate's εr, and by the effective one."""
    ratio = WIDTH / HEIGHT
    effective = (PERMITTIVITY + 1) / 2 + (PERMITTIVITY - 1) / 2 / np.sqrt(1 + 12 / ratio)
    extension = 0.412 * HEIGHT * (effective + 0.3) * (ratio + 0.264) / ((effective - 0.258) * (ratio + 0.8))
    return SPEED_OF_LIGHT / (2 * (LENGTH + 2 * extension) * np.sqrt([PERMITTIVITY, effective]))


@block(BLOCKS, 0.8)
def patch(bench):
    models, board, pin = cavity_resonances(), [0.075, 0.068], [0, -0.007]
    substrate = {"shape": "box", "size": [*board, HEIGHT], "translate": [0, 0, HEIGHT / 2], "material": "it"}
    tables = {
        "frequency": (models[0] * np.array([0.975, 0.99, 1.005])).round(-6).tolist(),
        "materials": {"it": {"eps_r": PERMITTIVITY}},
        "geometry": [
            {"shape": "plate", "size": board, "graded": False},
            substrate | {"graded": False},
            {"shape": "plate", "size": [WIDTH, LENGTH], "translate": [0, 0, HEIGHT]},
        ],
        "wire": {"points": [[*pin, 0], [*pin, HEIGHT]], "radius": 1.5e-4},
        "port": {"at": [*pin, 0]},
    }
    done = bench.run(tables | {"basis": {"order": 1}} if bench.asked.quick else tables)
    # Near a parallel resonance 1/R is a parabola in frequency, whatever the pin's reactance.
    resistance = done.result.ports.impedance[:, 0].real
    square, linear, _ = np.polyfit(np.asarray(done.result.frequencies) / 1e9, 1 / resistance, 2)
    ours, rows = -linear / (2 * square), []
    for words, model in zip(("εr", "the effective εr"), models / 1e9, strict=True):
        off = 100 * (ours / model - 1)
        apart = f"{off:+.1f}".replace("-", "−")
        cells = (f"{done.solved['unknowns']:,}", f"{ours:.3f}", f"{model:.3f}", apart, balance(done))
        rows.append((words, *cells))
    heads = ("cavity filled with", "unknowns:", "resonance (GHz):", "the model's (GHz):", "difference (%):")
    return [table((*heads, "radiated / input:"), rows)]


@block(BLOCKS, 1.2)
def array(bench):
    done = bench.run(shipped("wire-array" if bench.asked.quick else "wire-array-full"))
    pattern, panels, levels = done.result.pattern, [], []
    above = np.abs(pattern.theta) <= 90
    for place, phi in enumerate(pattern.phi):
        lobes = pattern.lobes(phi=phi)
        levels.append(lobes.side_lobe_db)
        ours = {
            "wavetree": (
                pattern.theta[above],
                np.maximum(pattern.gain_dbi[0, above, place] - lobes.peak_db, -70),
            )
        }
        axes = ("θ (°)", "gain below the peak (dB)")
        panels.append(Panel(f"φ = {phi:g}°", axes, ours, [([-90, 90], [-35, -35])], "the taper's level"))
    cells = (
        f"{done.solved['unknowns']:,}",
        method_of(done),
        digits(done.solved["antenna"]["peak_gain_dbi"], 3),
    )
    lobes = ", ".join(f"{level:.1f}" for level in levels).replace("-", "−")
    heads = ("unknowns:", "method", "gain (dBi):", "side lobes, φ = 0° and 90° (dB)")
    return [
        table((*heads, "radiated / input:"), [(*cells, lobes, balance(done))]),
        curves(bench.figure, panels, "The array's two principal cuts"),
    ]


@block(BLOCKS, 35)
def airborne(bench):
    rows, panels = [], []
    for name in ("patch", "wire"):
        case = "wire-array" if bench.asked.quick else f"{name}-array-airborne-full"
        done = bench.run(shipped(case), 1)
        pattern, solved = done.result.pattern, done.solved
        for place, phi in enumerate(pattern.phi):
            ours = {"wavetree": (pattern.theta, np.maximum(pattern.gain_dbi[0, :, place], -45))}
            panels.append(Panel(f"`{case}`, φ = {phi:g}°", ("θ (°)", "gain (dBi)"), ours, [], ""))
        costs = solved["iterations"], digits(done.summary["peak_memory_bytes"] / 1e9, 3), digits(done.cost)
        gain = digits(solved["antenna"]["peak_gain_dbi"], 3)
        rows.append((f"`{case}`", f"{solved['unknowns']:,}", *costs, gain, balance(done)))
    heads = ("case", "unknowns:", "steps:", "GB:", "core-s:", "gain (dBi):", "radiated / input:")
    return [
        table(heads, rows),
        bench.scaled(),
        curves(bench.figure, panels, "The principal cuts of both arrays"),
    ]
