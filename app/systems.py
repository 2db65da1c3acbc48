"""The linear system of one frequency, as each method holds and solves it."""

from collections.abc import Callable

from .predict import Decision
from .systems_direct import Direct
from .systems_fast import Fast
from .systems_iterative import Dense, Iterative
from .systems_setting import Setting

System = Direct | Iterative
SYSTEMS: dict[str, Callable[[Setting, Decision | None], System]] = {
    "lu": Direct,
    "gmres": Dense,
    "mlfma": Fast,
}
