"""wavetree: an MPI-parallel method-of-moments and MLFMA solver.

import wavetree as wt

result = wt.solve(wt.Case.load("almond.toml"))
result.monostatic.vv_dbsm
result.save("out")
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .core import lazy_names

if TYPE_CHECKING:
    from .app.case.case import Case
    from .app.compare.errors import compare
    from .app.io.hdf5 import load
    from .app.plots.draw import plot
    from .app.results.antenna import Antenna, Gains, Ports
    from .app.results.result import Result
    from .app.solve.check import check
    from .app.solve.driver import solve
    from .core.errors import InputError, WavetreeError
    from .core.launch import rank

__all__ = [
    "Antenna",
    "Case",
    "Gains",
    "InputError",
    "Ports",
    "Result",
    "WavetreeError",
    "check",
    "compare",
    "load",
    "plot",
    "rank",
    "solve",
]

# Names are imported on first use, so that the command line and `wavetree.mesh` start quickly.
_HOMES = {
    ".app.case.case": "Case",
    ".app.compare.errors": "compare",
    ".app.io.hdf5": "load",
    ".app.plots.draw": "plot",
    ".app.results.antenna": "Antenna Gains Ports",
    ".app.results.result": "Result",
    ".app.solve.check": "check",
    ".app.solve.driver": "solve",
    ".core.errors": "InputError WavetreeError",
    ".core.launch": "rank",
}
_find = lazy_names(__name__, __package__, _HOMES)
_LAYERS = ("mesh", "mom", "mlfma", "solvers")


def __getattr__(name: str) -> Any:
    if name in _LAYERS:
        return import_module(f".{name}", __name__)
    if name == "__version__":
        return import_module("importlib.metadata").version("wavetree")
    return _find(name)


def __dir__() -> list[str]:
    return [*__all__, *_LAYERS, "__version__"]
