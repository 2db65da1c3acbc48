"""What two runs must share for one to go on from the other, or for their results to be merged."""

import hashlib
import json
import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError
from ..core.text import check_file
from . import wording
from .case import Case
from .case_values import shown

_CONTENT = "file contents"
_MESH = "triangles"


def identify(case: Case) -> dict[str, Any]:
    """The case with each file's contents in place of its path. [lu] only suits a number of ranks."""
    tables = case.to_dict()
    del tables["lu"]
    for part in tables["geometry"]:
        part["rotate"] = json.dumps(part["rotate"])  # the order of the turns matters
        if path := part.pop("file", None):
            check_file(path)
            try:
                with open(path, "rb") as file:
                    part[_CONTENT] = hashlib.file_digest(file, "sha256").hexdigest()
            except OSError as error:
                raise InputError(f"{path}: the file cannot be read ({error.strerror})") from None
    return tables


def with_mesh(identity: dict[str, Any], triangles: Array) -> dict[str, Any]:
    """Another version of wavetree or gmsh may mesh the same case differently."""
    return identity | {_MESH: hashlib.sha256(np.ascontiguousarray(triangles, "<i4").data).hexdigest()}


def differences(old: dict[str, Any], new: dict[str, Any]) -> str:
    """What changed, in words; empty if nothing did. The meshes count only if both are known."""
    meshes = {old.get(_MESH), new.get(_MESH)} - {None}
    changes = list(_changes(old | {_MESH: None}, new | {_MESH: None}, ""))
    return wording.some(changes) or ("the same case now gives another mesh" if len(meshes) > 1 else "")


def _changes(old: Any, new: Any, place: str) -> Iterator[str]:
    if old == new:
        return
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            yield from _changes(old.get(key), new.get(key), f"{place}.{key}" if place else key)
    elif place == "geometry" and len(old) == len(new):
        for number, pair in enumerate(zip(old, new, strict=True), 1):
            yield from _changes(*pair, f"{place}[{number}]" if len(old) > 1 else place)
    elif place.endswith(_CONTENT):
        yield f"the mesh file of {os.path.splitext(place)[0]} has changed"
    else:
        was, now = ("not given" if value is None else shown(value) for value in (old, new))
        yield f"{place} was {was} and is now {now}"
