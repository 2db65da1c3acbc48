"""wavetree: an MPI-parallel method-of-moments and MLFMA solver.

import wavetree as wt

result = wt.solve(wt.Case.load("almond.toml"))
result.monostatic.vv_dbsm
result.save("out")
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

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
    "Antenna": "app.results.antenna",
    "Case": "app.case.case",
    "Gains": "app.results.antenna",
    "InputError": "core.errors",
    "Ports": "app.results.antenna",
    "Result": "app.results.result",
    "WavetreeError": "core.errors",
    "check": "app.solve.check",
    "compare": "app.compare.errors",
    "load": "app.io.hdf5",
    "plot": "app.plots.draw",
    "rank": "core.launch",
    "solve": "app.solve.driver",
}
_LAYERS = ("mesh", "mom", "mlfma", "solvers")


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
    if name in _LAYERS:
        return import_module(f".{name}", __name__)
    if name == "__version__":
        return import_module("importlib.metadata").version("wavetree")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_LAYERS, "__version__"]
