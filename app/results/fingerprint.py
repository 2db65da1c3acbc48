"""What two runs must share for one to go on from the other, or for their results to be merged."""

import hashlib
import json
import os
import re
import sys
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any, get_origin

import numpy as np

from ...core import wording
from ...core.comm import Comm
from ...core.errors import InputError
from ...core.text import MAX_FILE_BYTES, check_file
from ..case.array import KINDS
from ..case.case import Case
from ..case.table import Table, table_in
from ..case.values import shown
from ..media import identify_materials
from ..pieces import funnel
from .large import blocks_of
from .solution import SolvedMesh

KEPT_MESH = "each frequency keeps the mesh that it was solved on, so a curve may show a small step"
_CONTENT = "file contents"
_MESH = "triangles"
_DEFAULTS = "defaults"
# Those of the release whose identities did not record them.
_FIRST_DEFAULTS = {
    "geometry.scale": 1.0,
    "port.voltage": 1.0,
    "port.delay": 0.0,
    "port.impedance": 50.0,
    "load.parallel": False,
    "array.row_offset": 0.0,
    "array.taper.kind": "taylor",
    "array.steer.phi": 0.0,
    "network.s_parameters": "auto",
    "basis.kind": "auto",
    "basis.order": "auto",
    "basis.extra": 0,
    "solver.method": "auto",
    "solver.formulation": "auto",
    "solver.alpha": "auto",
    "solver.tolerance": 0.001,
    "solver.max_iterations": 1000,
    "solver.preconditioner": "neighbor",
    "solver.backend": "builtin",
    "solver.precision": "auto",
    "mlfma.digits": 3,
    "mlfma.coarsest_level": "auto",
    "mlfma.far_field": "controlled",
    "mlfma.gamma": 3.0,
}


def identify(case: Case) -> dict[str, Any]:
    """The case with each file's contents in place of its path. [lu] only suits a number of ranks. Beside
    it stand this release's defaults, which a later one may change."""
    tables = case.to_dict()
    del tables["lu"]
    for turned in (*tables["geometry"], *tables["array"]):
        turned["rotate"] = json.dumps(turned["rotate"])  # the order of the turns matters
    for part in tables["geometry"]:
        if path := part.pop("file", None):
            part[_CONTENT] = _digest(path)
    identify_materials(case, tables)
    return tables | {_DEFAULTS: _defaults(Case)}


def _digest(path: str) -> str:
    if check_file(path, sys.maxsize) > MAX_FILE_BYTES:
        from ...mesh.distributed.io.claims import claimed_triangles

        if not claimed_triangles(Path(path)):  # only a file that is read in slices may be larger
            check_file(path)
    try:
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{path}: the file cannot be read ({error.strerror})") from None


def with_mesh(identity: dict[str, Any], mesh: SolvedMesh | None, comm: Comm) -> dict[str, Any]:
    """On rank 0, through which a spread mesh streams, since a digest goes in order. Collective."""
    digest, blocks = hashlib.sha256(), blocks_of(mesh.triangles, comm) if mesh else ()
    with funnel((values for _, values in blocks), range(1, comm.size), comm) as triangles:
        for cells in chain(triangles, [mesh.wires.segments] if mesh and mesh.wires else []):
            digest.update(np.ascontiguousarray(cells, "<i4").ravel().data)
    return identity | {_MESH: digest.hexdigest()}


def meshes_differ(old: dict[str, Any], new: dict[str, Any]) -> bool:
    """Another version of wavetree or Gmsh may mesh the same case differently. That is no change of case."""
    return len({old.get(_MESH), new.get(_MESH)} - {None}) > 1


def differences(old: dict[str, Any], new: dict[str, Any]) -> str:
    """What changed in the case, in words; empty if nothing did."""
    defaults = tuple(identity.get(_DEFAULTS, _FIRST_DEFAULTS) for identity in (old, new))
    ignored = dict.fromkeys((_MESH, _DEFAULTS, "lu"))
    old, new = (_with_defaults(tables, Case) | ignored for tables in (old, new))
    return wording.some(list(_changes(old, new, "", defaults)))


def _defaults(schema: type[Table], prefix: str = "") -> dict[str, Any]:
    """The numbers and words that keys default to, by their dotted names."""
    found: dict[str, Any] = {}
    for key, field in schema.by_key().items():
        if inner := table_in(field.annotation):
            found |= _defaults(inner, f"{prefix}{key}.")
        elif isinstance(field.default, str | int | float):
            found[prefix + key] = field.default
    return found


def _with_defaults(tables: dict[str, Any], schema: type[Table]) -> dict[str, Any]:
    """An earlier release stored no value for a key that came later, and meant its default."""
    filled = dict(tables)
    for key, field in schema.by_key().items():
        if key not in filled and not field.is_required():
            default = field.get_default(call_default_factory=True)
            if isinstance(default, Table):
                default = default.model_dump(exclude_none=True, by_alias=True)
            filled[key] = default
        elif key in filled and (inner := table_in(field.annotation)):
            if isinstance(held := filled[key], list):
                filled[key] = [_with_defaults(one, inner) for one in held]
            elif get_origin(field.annotation) is dict:
                filled[key] = {name: _with_defaults(one, inner) for name, one in held.items()}
            elif isinstance(held, dict):
                filled[key] = _with_defaults(held, inner)
    return filled


def _changes(old: Any, new: Any, place: str, defaults: tuple[dict[str, Any], ...]) -> Iterator[str]:
    """A key that each release left at its own default has not changed."""
    name = re.sub(r"\[\d+\]|(?<=^materials)\..*(?=\.)", "", place)
    if old == new or [old, new] == [each.get(name) for each in defaults]:
        return
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            yield from _changes(old.get(key), new.get(key), f"{place}.{key}" if place else key, defaults)
    elif place in (*KINDS, "array") and len(old) == len(new):
        for number, pair in enumerate(zip(old, new, strict=True), 1):
            yield from _changes(*pair, f"{place}[{number}]" if len(old) > 1 else place, defaults)
    elif place.endswith(_CONTENT):
        yield f"the mesh file of {os.path.splitext(place)[0]} has changed"
    elif place.startswith("materials.") and place.endswith(".table"):
        yield f"the table of {os.path.splitext(place)[0]} has changed"
    else:
        was, now = ("not given" if value is None else shown(value) for value in (old, new))
        yield f"{place} was {was} and is now {now}"
