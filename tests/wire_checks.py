"""A small solver for wires alone, and the same antennas in nec2c. Lengths are in wavelengths."""

import re
import shutil
import subprocess
from itertools import pairwise

import numpy as np
from support import require

from wavetree.core.block_rows import Blocks
from wavetree.mesh.model.wires import Wires
from wavetree.mom.wire.basis import WireFunctions, currents_at
from wavetree.mom.wire.ends import gap_weights, with_tips

K, ETA = 2 * np.pi, 376.730313


def whole(rows, columns):
    return Blocks.stacked(np.array([0, rows]), np.array([0, columns]), np.arange(columns))


def matrix_of(wires, k=K, dtype=complex):
    return wires.operators(k, whole(len(wires), len(wires)), 0, 1, dtype).reshape(len(wires), -1)


def joined(wires):
    """[functions, unknowns]: the bubbles, and n − 1 currents through each node of n segments."""
    unit, nodes = np.eye(len(wires)), {}
    for n in np.flatnonzero(wires.local < 2):
        inward = unit[n] * (2 * wires.local[n] - 1)
        nodes.setdefault(tuple(wires.centers()[n].round(9)), []).append(inward)
    through = [a - b for meeting in nodes.values() for a, b in pairwise(meeting)]
    return np.array([*through, *unit[wires.local >= 2]]).T


def segments(lines, pieces):
    """The ends of straight lines, each cut into equal pieces."""
    return np.array([pair for a, b in lines for pair in pairwise(np.linspace(a, b, pieces + 1))])


def driven(ends, radii, fed, end=0, **orders):
    """The functions, their currents for one volt at an end of segment `fed`, and the impedance there."""
    nodes, pairs = np.unique(ends.reshape(-1, 3).round(9) + 0.0, axis=0, return_inverse=True)
    zeros = np.zeros(len(ends), int)
    mesh = with_tips(
        Wires(nodes, pairs.reshape(-1, 2), radii + np.zeros((len(ends), 2)), zeros, zeros, ("",))
    )
    wires = WireFunctions.on(mesh.nodes[mesh.segments], mesh.radii, np.full(len(mesh.radii), K), **orders)
    join, gap = joined(wires), gap_weights(mesh, wires, [fed], [end]).toarray()[0]
    currents = join @ np.linalg.solve(ETA * join.T @ matrix_of(wires) @ join, join.T @ gap)
    return wires, currents, 1 / (gap @ currents)


def gains(wires, currents, impedance, directions):
    samples = wires.sample(K, 3)
    moments = samples.values * np.repeat(currents, np.diff(samples.start))[:, None]
    pattern = np.exp(1j * K * directions @ samples.positions[samples.point].T) @ moments
    intensity = ETA * (K / (4 * np.pi)) ** 2 * np.sum(np.abs(np.cross(directions, pattern)) ** 2, axis=1)
    return 4 * np.pi * intensity / (1 / impedance).real


def antenna(name):
    """Straight lines, the first of which is fed in its middle. All radiate toward +x."""
    if name == "loop":
        angles = 2 * np.pi * (np.arange(9) - 0.5) / 8
        corners = 0.178 * np.column_stack([0 * angles, np.cos(angles), np.sin(angles)])
        return list(pairwise(corners))
    rods = {"dipole": [(0, 0.5)], "yagi": [(0, 0.47), (-0.2, 0.5), (0.2, 0.42), (0.45, 0.41)]}[name]
    return [((x, 0, -length / 2), (x, 0, length / 2)) for x, length in rods]


def solved(name, radius, pieces=2, **orders):
    """The impedance, and the gain toward +x in dB."""
    wires, currents, impedance = driven(segments(antenna(name), pieces), radius, pieces // 2, **orders)
    return impedance, 10 * np.log10(gains(wires, currents, impedance, np.eye(3)[:1])[0])


def by_nec(name, radius, pieces, folder):
    """The same from nec2c, with its extended kernel and an odd number of pieces on each line."""
    require(shutil.which("nec2c"), "no nec2c")
    cards = ["CE"]
    for tag, line in enumerate(antenna(name), 1):
        cards.append(f"GW {tag} {pieces} {' '.join(f'{x:.7f}' for x in np.ravel(line))} {radius}")
    cards += ["GE 0", "EK", "FR 0 1 0 0 299.8 0", f"EX 0 1 {pieces // 2 + 1} 0 1 0", "RP 0 1 1 1000 90 0 0 0"]
    (folder / "in.nec").write_text("\n".join([*cards, "EN", ""]))
    subprocess.run(["nec2c", "-i", "in.nec", "-o", "out.txt"], cwd=folder, check=True, timeout=60)
    text = (folder / "out.txt").read_text()
    feed = text.split("ANTENNA INPUT PARAMETERS")[1].splitlines()[3].split()
    pattern = re.search(r"^ +90\.00 +0\.00 +\S+ +\S+ +(\S+)", text.split("RADIATION PATTERNS")[1], re.M)
    return complex(float(feed[6]), float(feed[7])), float(pattern[1])


def graded(marks, levels, nodes=6):
    """A rule from 0 to 1 on panels that shrink threefold toward each mark."""
    marks, steps = np.unique(marks), np.r_[0, 0.5 * 3.0 ** -np.arange(levels)]
    cuts = np.unique(marks[:-1, None] + np.diff(marks)[:, None] * np.r_[steps, 1 - steps])
    x, weights = np.polynomial.legendre.leggauss(nodes)
    half = np.diff(cuts)[:, None] / 2
    return (cuts[:-1, None] + half * (x + 1)).ravel(), (half * weights).ravel()


def sampled(wires, segment, t):
    """Points and radii of a segment, and its functions' current vectors and divergences, both per unit t."""
    (start, end), local = wires.ends[segment], wires.local[wires.segment == segment]
    slopes = currents_at(t + 1e-6) - currents_at(t - 1e-6)
    vectors = currents_at(t)[local, :, None] * (end - start)
    return (
        start + np.outer(t, end - start),
        np.interp(t, (0, 1), wires.radii[segment]),
        vectors,
        slopes[local] / 2e-6,
    )
