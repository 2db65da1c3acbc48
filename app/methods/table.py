"""The linear system of one frequency, as each method holds and solves it."""

from collections.abc import Callable

from .base import Setting
from .gmres import Dense, Iterative
from .lu import Direct
from .mlfma import Fast
from .selection import Decision

System = Direct | Iterative
SYSTEMS: dict[str, Callable[[Setting, Decision | None], System]] = {
    "lu": Direct,
    "gmres": Dense,
    "mlfma": Fast,
}
