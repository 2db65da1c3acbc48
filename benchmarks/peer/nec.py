"""A case's wires solved by nec2c, for the validation page and the tests."""

import re
import subprocess
import tempfile
from itertools import pairwise
from pathlib import Path

import numpy as np

# Odd, so that one piece of a line has the feed in its middle.
NEC_PIECES = 21


def by_nec(case):
    """The impedance, and the gains [theta, phi] in dBi, by nec2c with its extended kernel."""
    cards, losses = ["CE"], []
    lines = [(wire, np.array(line)) for wire in case.wire for line in pairwise(wire.points)]
    for tag, (wire, line) in enumerate(lines, 1):
        cards.append(f"GW {tag} {NEC_PIECES} {' '.join(map(str, line.ravel()))} {wire.radius}")
        losses += [f"LD 5 {tag} 0 0 {wire.conductivity}"] * bool(wire.conductivity)
        if np.allclose(line.mean(axis=0), case.port[0].at):
            feed = f"EX 0 {tag} {NEC_PIECES // 2 + 1} 0 1 0"
    cards += ["GE 0", "EK", *losses, f"FR 0 1 0 0 {case.frequency / 1e6} 0", feed]
    cards += [
        f"RP 0 1 1 1000 {theta} {phi} 0 0" for theta in case.pattern.thetas for phi in case.pattern.phis
    ]
    with tempfile.TemporaryDirectory(prefix="wavetree-benchmark-") as folder:
        Path(folder, "in.nec").write_text("\n".join([*cards, "EN", ""]))
        subprocess.run(["nec2c", "-i", "in.nec", "-o", "out.txt"], cwd=folder, check=True, timeout=60)
        text = Path(folder, "out.txt").read_text()
    row = text.split("ANTENNA INPUT PARAMETERS")[1].splitlines()[3].split()
    patterns = text.split("RADIATION PATTERNS")[1:]
    gains = [re.search(r"^ +[\d.]+ +[\d.]+ +\S+ +\S+ +(\S+)", one, re.MULTILINE)[1] for one in patterns]
    return complex(float(row[6]), float(row[7])), np.array(gains, float)
