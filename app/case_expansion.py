"""Arrays written out: each element's wires, ports, loads and bodies, copied to every site."""

import math
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.constants import SPEED_OF_LIGHT
from .case_antenna import Port, Terminals, Wire, phasor
from .case_array import MOST_ELEMENTS, Lattice
from .case_geometry import Part
from .case_values import suggestion

KINDS = ("geometry", "wire", "port", "load")
MOST_COPIES = 10 * MOST_ELEMENTS
Tables = Mapping[str, Sequence[Any]]


def _members(array: Lattice, kind: str, tables: Tables) -> list[Any]:
    if array.element is None:
        return [] if kind == "geometry" else list(tables[kind])
    return [item for item in tables[kind] if item.name in array.element]


def _platform(arrays: Sequence[Lattice], kind: str, tables: Tables) -> list[Any]:
    copied = {id(item) for array in arrays for item in _members(array, kind, tables)}
    return [item for item in tables[kind] if id(item) not in copied]


def check_arrays(arrays: Sequence[Lattice], tables: Tables) -> None:
    """Raise ValueError unless the arrays can be written out, with a name of its own for each copy."""
    known, copies = [item.name for kind in KINDS for item in tables[kind] if item.name], 0
    for number, array in enumerate(arrays, 1):
        place = f"array[{number}]" if len(arrays) > 1 else "array"
        for name in array.element or ():
            if name not in known:
                hint = suggestion(name, known) if known else "give each of them a name"
                raise ValueError(f"{place}.element: no wire, port, load or body is named {name!r}; {hint}")
        members = [item for kind in KINDS for item in _members(array, kind, tables)]
        if not any(isinstance(item, Wire | Part) for item in members) and not tables["geometry"]:
            raise ValueError(f"{place}: its element has no wire or body; name one in element")
        if not members:
            raise ValueError(f'{place}: its element is empty; name its bodies, as in element = ["patch"]')
        if (array.taper or array.steer) and not _members(array, "port", tables):
            raise ValueError(f"{place}: its element has no port to taper or steer; name one in element")
        for item in members:
            if isinstance(item, Terminals) and item.group is not None:
                raise ValueError(
                    f"{place}: {item.name!r} lies on a group, which all copies of a mesh share; "
                    "place it by line = [[x, y, z], ...] or by at"
                )
        copies += len(members) * math.prod(array.count)
    if copies > MOST_COPIES:
        raise ValueError(f"array: {copies:,} wires, ports, loads and bodies; the limit is {MOST_COPIES:,}")
    for kind in KINDS[1:]:
        names = Counter(item.name for item in tables[kind])
        if max(names.values(), default=1) == 1:
            names = Counter(item.name for item in _platform(arrays, kind, tables))
            for array in arrays:
                names.update(n for item in _members(array, kind, tables) for n in array.names_of(item.name))
        for name in (name for name, count in names.items() if count > 1):
            whom = f"each {kind} and each array" if arrays else "each"
            raise ValueError(f"{kind}: two are named {name!r}; give {whom} a name of its own")


def written_out(arrays: Sequence[Lattice], tables: Tables) -> dict[str, list[Any]]:
    """Each kind of table: the platform's first, and then array by array and site by site."""
    found = {kind: _platform(arrays, kind, tables) for kind in KINDS}
    for array in arrays:
        turn = _matrix(array.rotate)
        offsets = array.sites @ turn.T
        for kind in KINDS:
            copies = [_copies(item, array, turn, offsets) for item in _members(array, kind, tables)]
            found[kind] += [copy for site in zip(*copies, strict=True) for copy in site]
    return found


def _copies(item: Any, array: Lattice, turn: Array, offsets: Array) -> list[Any]:
    changes: dict[str, list[Any]] = {"name": array.names_of(item.name)}
    for key in ("points", "at", "line", "translate"):
        if (points := getattr(item, key, None)) is not None:
            shifts = (offsets + array.center).reshape(-1, *[1] * (np.ndim(points) - 1), 3)
            changes[key] = (np.array(points) @ turn.T + shifts).tolist()
    if isinstance(item, Part) and array.rotate:
        both = _turns(turn @ _matrix(item.rotate)) if item.rotate else array.rotate
        changes["rotate"] = [both] * len(offsets)
    if isinstance(item, Port):
        changes["voltage"] = [phasor(volts) for volts in (complex(item.voltage) * array.weights).tolist()]
        if array.steer:
            changes["delay"] = (item.delay + offsets @ array.steer.toward / SPEED_OF_LIGHT).tolist()
    rows = zip(*changes.values(), strict=True)
    return [item.model_copy(update=dict(zip(changes, row, strict=True))) for row in rows]


def _matrix(rotate: Mapping[str, float]) -> Array:
    from ..mesh import Mesh, place

    return place(Mesh(np.eye(3), np.empty((0, 3), np.int32)), rotate=rotate).vertices.T


def _turns(matrix: Array) -> dict[str, float]:
    """Turns about x, y and z that make this rotation. Rounding keeps right angles exact."""
    from scipy.spatial.transform import Rotation

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Gimbal lock")  # the angles are then not unique, but right
        degrees = Rotation.from_matrix(matrix).as_euler("xyz", degrees=True)
    return dict(zip("xyz", degrees.round(11).tolist(), strict=True))
