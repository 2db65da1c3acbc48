"""The S-parameters of the ports, as Touchstone's ports.sNp."""

import re
from typing import IO

import numpy as np

from ..results.result import Result

TOUCHSTONE = re.compile(r"ports\.s[1-9]\d*p")
# Version 1 of Touchstone allows this many complex numbers on a line.
PAIRS_PER_LINE = 4


def touchstone_name(result: Result) -> str | None:
    """None if no frequency has S-parameters."""
    ports = result.ports
    if ports is None or ports.s is None or not np.isfinite(ports.s).all(axis=(1, 2)).any():
        return None
    return f"ports.s{len(ports.names)}p"


def write_touchstone(file: IO[bytes], result: Result) -> None:
    """Version 1 if all ports have one reference, and version 2 if not. Frequencies rise, and those with no
    S-parameters are left out."""
    ports = result.ports
    assert ports is not None and ports.s is not None
    count, references = len(ports.names), ports.reference
    known = [index for index in np.argsort(ports.frequency) if np.isfinite(ports.s[index]).all()]
    lines = ["! S-parameters from wavetree"]
    lines += [f"! NOT CONVERGED at {one.frequency:.15g} Hz" for one in result.solutions if not one.converged]
    lines += [f"! Port[{number}] = {name}" for number, name in enumerate(ports.names, 1)]
    options, unlike = f"# Hz S RI R {references[0]:.15g}", bool(np.ptp(references))
    if unlike:
        lines += ["[Version] 2.0", options, f"[Number of Ports] {count}"]
        lines += ["[Two-Port Data Order] 21_12"] * (count == 2)
        lines += [f"[Number of Frequencies] {len(known)}"]
        lines += [f"[Reference] {' '.join(f'{ohms:.15g}' for ohms in references)}", "[Network Data]"]
    else:
        lines += [options]
    file.write("".join(f"{line}\n" for line in lines).encode("ascii", "backslashreplace"))
    # A two-port alone is written column by column, on one line.
    width = 4 if count == 2 else count
    layout = "".join(
        " %.10e %.10e" * min(PAIRS_PER_LINE, left) + "\n" for left in range(width, 0, -PAIRS_PER_LINE)
    )
    for index in known:
        rows = ports.s[index].T.reshape(1, 4) if count == 2 else ports.s[index]
        file.write(f"{ports.frequency[index]:.15g}".encode())
        for row in np.ascontiguousarray(rows).view(float):
            file.write((layout % tuple(row.tolist())).encode())
    file.write(b"[End]\n" * unlike)
