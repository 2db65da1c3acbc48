"""What two runs must share for one to go on from the other, or for their results to be merged."""

import hashlib
import json
import os
from collections.abc import Iterator
from typing import Any, get_origin

import numpy as np

from ...core import wording
from ...core.arrays import Array
from ...core.errors import InputError
from ...core.text import check_file
from ..case.array import KINDS
from ..case.case import Case
from ..case.table import Table, table_in
from ..case.values import shown
from ..media import identify_materials

_CONTENT = "file contents"
_MESH = "triangles"


def identify(case: Case) -> dict[str, Any]:
    """The case with each file's contents in place of its path. [lu] only suits a number of ranks."""
    tables = case.to_dict()
    del tables["lu"]
    for turned in (*tables["geometry"], *tables["array"]):
        turned["rotate"] = json.dumps(turned["rotate"])  # the order of the turns matters
    for part in tables["geometry"]:
        if path := part.pop("file", None):
            part[_CONTENT] = _digest(path)
    identify_materials(case, tables)
    return tables


def _digest(path: str) -> str:
    check_file(path)
    try:
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{path}: the file cannot be read ({error.strerror})") from None


def with_mesh(identity: dict[str, Any], triangles: Array, segments: Array | None = None) -> dict[str, Any]:
    """Another version of wavetree or gmsh may mesh the same case differently."""
    digest = hashlib.sha256()
    for cells in (triangles,) if segments is None else (triangles, segments):
        digest.update(np.ascontiguousarray(cells, "<i4").ravel().data)
    return identity | {_MESH: digest.hexdigest()}


def differences(old: dict[str, Any], new: dict[str, Any]) -> str:
    """What changed, in words; empty if nothing did. The meshes count only if both are known."""
    meshes = {old.get(_MESH), new.get(_MESH)} - {None}
    old, new = (_with_defaults(tables, Case) | {_MESH: None, "lu": None} for tables in (old, new))
    changes = list(_changes(old, new, ""))
    return wording.some(changes) or ("the same case now gives another mesh" if len(meshes) > 1 else "")


def _with_defaults(tables: dict[str, Any], schema: type[Table]) -> dict[str, Any]:
    """An earlier release stored no value for a key that came later, and meant its default."""
    filled = dict(tables)
    for key, field in schema.by_key().items():
        if key not in filled and not field.is_required() and field.default is not None:
            default = field.default
            filled[key] = default.model_dump(exclude_none=True) if isinstance(default, Table) else default
        elif key in filled and (inner := table_in(field.annotation)):
            if isinstance(held := filled[key], list):
                filled[key] = [_with_defaults(one, inner) for one in held]
            elif get_origin(field.annotation) is dict:
                filled[key] = {name: _with_defaults(one, inner) for name, one in held.items()}
            elif isinstance(held, dict):
                filled[key] = _with_defaults(held, inner)
    return filled


def _changes(old: Any, new: Any, place: str) -> Iterator[str]:
    if old == new:
        return
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            yield from _changes(old.get(key), new.get(key), f"{place}.{key}" if place else key)
    elif place in (*KINDS, "array") and len(old) == len(new):
        for number, pair in enumerate(zip(old, new, strict=True), 1):
            yield from _changes(*pair, f"{place}[{number}]" if len(old) > 1 else place)
    elif place.endswith(_CONTENT):
        yield f"the mesh file of {os.path.splitext(place)[0]} has changed"
    elif place.startswith("materials.") and place.endswith(".table"):
        yield f"the table of {os.path.splitext(place)[0]} has changed"
    else:
        was, now = ("not given" if value is None else shown(value) for value in (old, new))
        yield f"{place} was {was} and is now {now}"
