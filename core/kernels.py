"""Compilation of the hot loops with Numba, cached in the user's folder so that a read-only install works."""

import fcntl
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

from .sources import fingerprint

Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-add is allowed; reordering, and assuming that no NaN occurs, are not.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


@cache
def scratch_folder() -> Path:
    """A private folder on this node."""
    folder = Path(tempfile.gettempdir()) / f"wavetree-{os.getuid()}"
    with suppress(OSError):
        folder.mkdir(mode=0o700, exist_ok=True)
        if not folder.is_symlink() and folder.stat().st_uid == os.getuid():
            return folder
    return Path(tempfile.mkdtemp(prefix="wavetree-"))


@cache
def cache_folder() -> Path:
    """Where compiled kernels are kept: the first of WAVETREE_CACHE, NUMBA_CACHE_DIR, the user's cache
    folder and the node's temporary folder that can be written."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for choice in (os.environ.get("WAVETREE_CACHE"), os.environ.get("NUMBA_CACHE_DIR"), f"{home}/wavetree"):
        if choice:
            with suppress(OSError):
                Path(choice).mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=choice).close()
                return Path(choice)
    return scratch_folder()


@contextmanager
def _one_process_at_a_time(name: str) -> Iterator[None]:
    """The first rank on a node compiles; the others wait here, and then find its work in the cache."""
    with open(scratch_folder() / f"{name}.lock", "a") as lock:
        with suppress(OSError):  # without locks every rank compiles, which is slower but right
            fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def _load_lightly(stored: Any) -> None:
    """Before it reads its cache, Numba imports its whole compiler, which takes half a second. Machine code
    needs only the runtime; a kernel that is not in the cache still gets the rest when it is compiled."""

    def load(signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        return stored._load_overload(signature, context)

    if hasattr(stored, "_load_overload"):
        stored.load_overload = load


def kernel(function: Function) -> Function:
    """Compile a function on its first call, for the types of that call."""
    key = fingerprint(Path(function.__code__.co_filename), repr(_OPTIONS))
    settings: Any = numba.config
    users_folder, settings.CACHE_DIR = settings.CACHE_DIR, str(cache_folder() / key)
    try:
        dispatcher: Any = numba.njit(cache=True, **_OPTIONS)(function)
    finally:
        settings.CACHE_DIR = users_folder
    _load_lightly(dispatcher._cache)
    compile_now = dispatcher.compile

    def compile_in_turn(signature: Any) -> Any:
        with _one_process_at_a_time(f"{function.__module__}.{function.__name__}"):
            return compile_now(signature)

    dispatcher.compile = compile_in_turn
    return cast(Function, dispatcher)


def inline(function: Function) -> Function:
    """A helper that kernels call, and that is compiled into them. It cannot be called from Python."""
    options = {
        "forceinline": True,
        "no_cpython_wrapper": True,
        "no_cfunc_wrapper": True,
        "_nrt": False,
        **_OPTIONS,
    }
    return cast(Function, numba.njit(**options)(function))


def warm_up() -> None:
    """Start Numba's runtime while this rank has nothing else to do."""
    rtsys.initialize(cpu_target.target_context)
