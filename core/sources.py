"""The source files that a kernel's machine code depends on.

Numba notices a change in a kernel's own file only, but it compiles in the functions that the kernel calls
and the constants that it reads. Imports are found by pattern, since parsing every file would slow each start.
"""

import hashlib
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

# A pattern that starts with a line break is found faster than one that starts with ^.
_COMPILED = re.compile(r"\n@(?:kernel|inline|intrinsic|overload)")
_IMPORT = re.compile(r"\n *from (\.+)([\w.]*) import (\([^)]*\)|.*)")
_COMMENT = re.compile("#.*")
_NAME = re.compile(r"(\w+)(?: as (\w+))?")


class _Source(NamedTuple):
    """`imports` gives, for each name that a relative import binds, its module's path and its name there."""

    digest: bytes
    compiled: bool
    imports: dict[str, tuple[Path, str]]


@cache
def _module(folder: Path, dots: int, dotted: str) -> Path:
    return (folder if dots == 1 else folder.parents[dots - 2]).joinpath(*dotted.split("."))


@cache
def _read(path: Path) -> _Source:
    text, folder = path.read_text("utf-8") if path.is_file() else "", path.parent
    imports = {}
    for dots, dotted, names in _IMPORT.findall(f"\n{text}"):
        module = _module(folder, len(dots), dotted)
        for name, alias in _NAME.findall(_COMMENT.sub("", names)):
            imports[alias or name] = (module, name)
    return _Source(hashlib.sha256(text.encode()).digest(), bool(_COMPILED.search(text)), imports)


@cache
def _file_of(module: Path) -> Path | None:
    return next(
        (path for path in (module / "__init__.py", module.with_suffix(".py")) if path.is_file()), None
    )


def _homes(module: Path, name: str) -> Iterator[Path]:
    """The file that defines an imported name, however often it is handed on, if a kernel could use it."""
    if (path := _file_of(module)) is None:
        return
    source = _read(path)
    if (handed_on := source.imports.get(name, (module, name))) != (module, name):
        yield from _homes(*handed_on)
    elif path.name == "__init__.py" and (submodule := _file_of(module / name)):
        yield submodule
    elif source.compiled or name.isupper():
        yield path


@cache
def _dependencies(path: Path) -> frozenset[Path]:
    return frozenset(home for origin in _read(path).imports.values() for home in _homes(*origin))


@cache
def fingerprint(path: Path, options: str) -> str:
    """Of a file, of all that it takes compiled code or a constant from, and of the compiler's options."""
    found, waiting = {path}, [path]
    while waiting:
        new = _dependencies(waiting.pop()) - found
        found |= new
        waiting += new
    digests = sorted(_read(one).digest for one in found)
    return hashlib.sha256(b"".join([options.encode(), *digests])).hexdigest()[:16]
