"""Compilation of the hot loops with Numba, cached in the user's folder so that a read-only install works.

Numba's own cache numbers its files through an index, so two nodes that write at once can leave one's machine
code under the other's processor. Here there is no index: a file's name tells all that its code depends on.
"""

import fcntl
import hashlib
import os
import pickle
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import serialize, sigutils
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

from .errors import WavetreeError
from .sources import fingerprint

Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-add is allowed; reordering, and assuming that no NaN occurs, are not.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_CHECKSUM_BYTES = 32
_filling = False


@cache
def _scratch_folder() -> Path:
    """A private folder on this node."""
    folder = Path(tempfile.gettempdir()) / f"wavetree-{os.getuid()}"
    with suppress(OSError):
        folder.mkdir(mode=0o700, exist_ok=True)
        if not folder.is_symlink() and folder.stat().st_uid == os.getuid():
            return folder
    return Path(tempfile.mkdtemp(prefix="wavetree-"))


@cache
def _chosen_folders() -> tuple[Path, ...]:
    """WAVETREE_CACHE, NUMBA_CACHE_DIR, the user's cache folder and the node's temporary folder, as far as the
    first that may be written. Finding that out writes nothing into the first three."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    named = (os.environ.get("WAVETREE_CACHE"), os.environ.get("NUMBA_CACHE_DIR"), f"{home}/wavetree")
    folders = [Path(name).absolute() for name in named if name]
    for count, folder in enumerate(folders, 1):
        nearest = next(path for path in (folder, *folder.parents) if os.path.exists(path))
        if nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK):
            return tuple(folders[:count])
    with suppress(OSError):
        folders.append(_scratch_folder())
    return tuple(folders)


def cache_folder() -> Path:
    """Where newly compiled kernels are kept."""
    return _chosen_folders()[-1]


def _folders(first: int = 0) -> Iterator[Path]:
    """The chosen folders, and then the node's own, which takes what a full disk refuses."""
    yield from _chosen_folders()[first:]
    if not _filling:
        with suppress(OSError):
            yield _scratch_folder()


@contextmanager
def filling_cache() -> Iterator[None]:
    """Within it, a kernel that `cache_folder` cannot take is an error."""
    global _filling
    _filling = True
    try:
        yield
    finally:
        _filling = False


def processor() -> str:
    """The name of the processor that kernels are compiled for."""
    return str(cpu_target.target_context.codegen().magic_tuple()[1])


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _described(kind: Any) -> object:
    """A Numba type's name does not tell a named tuple's fields or its home."""
    types: Any = numba.types
    if not isinstance(kind, types.BaseTuple):
        return str(kind)
    named = (kind.instance_class, kind.fields) if isinstance(kind, types.BaseNamedTuple) else None
    return named, [_described(one) for one in kind]


@cache
def _target() -> str:
    """A folder's name for this processor, with its features, and for this compiler."""
    machine = cpu_target.target_context.codegen().magic_tuple()
    return f"{processor()}-{_digest(machine, numba.__version__, sys.implementation.cache_tag, sys.abiflags)}"


class _Cache(NullCache):
    """One kernel's machine code, in a file for each signature. A file that is damaged counts as missing."""

    def __init__(self, function: Any) -> None:
        code, cells = function.__code__, [cell.cell_contents for cell in function.__closure__ or ()]
        self.name = f"{function.__module__}.{function.__name__}"
        sources = fingerprint(Path(code.co_filename), repr(_OPTIONS))
        self._key = (sources, code.co_firstlineno, serialize.dumps(cells) if cells else None)

    def _files(self, signature: Any, first: int = 0) -> Iterator[Path]:
        types = [_described(one) for one in sigutils.normalize_signature(signature)[0]]
        name = f"{self.name}-{_digest(self._key, types)}.nbc"
        return (folder / _target() / name for folder in _folders(first))

    def has(self, signature: Any) -> bool:
        return any(map(os.path.exists, self._files(signature)))

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        for path in self._files(sig):
            try:
                data = path.read_bytes()
            except OSError:
                continue
            if hashlib.sha256(code := data[_CHECKSUM_BYTES:]).digest() == data[:_CHECKSUM_BYTES]:
                # Machine code needs only the runtime. The whole compiler takes half a second to import.
                rtsys.initialize(target_context)
                return CompileResult._rebuild(target_context, *pickle.loads(code))
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:  # it holds addresses of this process
            return
        code = serialize.dumps(cres._reduce())
        for path in self._files(sig, -1):
            try:
                _publish(path, hashlib.sha256(code).digest() + code)
                return
            except OSError as error:
                if _filling:
                    raise WavetreeError(
                        f"cannot keep the kernels in {cache_folder()}: {error.strerror}; make room there, or "
                        "name another folder in WAVETREE_CACHE, here and in the job"
                    ) from None


def _publish(path: Path, data: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex}")
    try:
        draft.write_bytes(data)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def _one_process_at_a_time(name: str) -> Iterator[None]:
    """The first rank on a node compiles; the others wait here, and then find its work in the cache."""
    # A thread must not hold the node's lock while it waits for another that is compiling a caller.
    with global_compiler_lock, ExitStack() as held:
        with suppress(OSError):  # without locks every rank compiles, which is slower but right
            fcntl.flock(held.enter_context(open(_scratch_folder() / f"{name}.lock", "a")), fcntl.LOCK_EX)
        yield


def kernel(function: Function, **options: Any) -> Function:
    """Compile a function on its first call, for the types of that call."""
    dispatcher: Any = numba.njit(**_OPTIONS, **options)(function)
    dispatcher._cache = stored = _Cache(function)
    compile_now = dispatcher.compile

    def compile_in_turn(signature: Any) -> Any:
        if stored.has(signature):
            return compile_now(signature)
        with _one_process_at_a_time(stored.name):
            return compile_now(signature)

    dispatcher.compile = compile_in_turn
    return cast(Function, dispatcher)


def bare_kernel(function: Function) -> Function:
    """A kernel that makes no array, and so need not count references in the calls of its hot loops."""
    return kernel(function, _nrt=False)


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
