"""The blocks of a page, and how their tables and numbers are written."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Block:
    """`make(bench)` gives its Markdown. `minutes` is a rough wall time on two cores, with no run kept."""

    make: Callable
    minutes: float


def block(blocks, minutes):
    """Register a function as the block of its name, with dashes for underscores."""

    def register(make):
        blocks[make.__name__.replace("_", "-")] = Block(make, minutes)
        return make

    return register


def table(heads, rows):
    """A head that ends in a colon is that of a column of numbers."""
    rule = ["---:" if head.endswith(":") else "---" for head in heads]
    lines = [[head.removesuffix(":") for head in heads], rule, *rows]
    return "\n".join("|" + "".join(f" {cell} |" if cell != "" else " |" for cell in line) for line in lines)


def digits(value, count=2):
    """At least `count` significant digits, and no exponent unless the value is tiny."""
    if not 1e-5 <= abs(value) < np.inf:
        return f"{value:.1g}"
    return f"{value:,.{max(0, count - 1 - int(np.floor(np.log10(abs(value)))))}f}"


def power(value):
    return f"{value:.1e}".replace("e-0", "e-")


def method_of(done):
    solved = done.solved
    basis = {"rwg": "RWG"}.get(solved["basis"]["kind"], solved["basis"]["kind"])
    words = f"{basis}, {solved['formulation'].upper()}, {solved['method'].upper()}"
    return words if done.result.converged else f"{words}, **not converged**"
