"""wavetree: an MPI-parallel method-of-moments and MLFMA solver.

import wavetree as wt

result = wt.solve(wt.Case.load("almond.toml"))
result.monostatic.vv_dbsm
result.save("out")
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .app.antenna import Antenna
    from .app.case import Case
    from .app.check import check
    from .app.compare import compare
    from .app.figures import plot
    from .app.result_antennas import Gains, Ports
    from .app.results import Result
    from .app.results_h5 import load
    from .app.solve import solve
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
    "Antenna": "app.antenna",
    "Case": "app.case",
    "Gains": "app.result_antennas",
    "InputError": "core.errors",
    "Ports": "app.result_antennas",
    "Result": "app.results",
    "WavetreeError": "core.errors",
    "check": "app.check",
    "compare": "app.compare",
    "load": "app.results_h5",
    "plot": "app.figures",
    "rank": "core.launch",
    "solve": "app.solve",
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
