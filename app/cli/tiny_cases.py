"""Small cases that between them call every kernel, with every type that a run gives it."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

from ...core.constants import SPEED_OF_LIGHT
from ..case.case import Case
from ..case.solver import METHODS
from ..excitations.base import TREE_DIRECTIONS

Tables = dict[str, Any]

# A metre is a wavelength. The long rod has a tree of several levels, which ranks share.
_BOX: Tables = {"shape": "box", "edge": 0.1, "graded": False}
_SHORT_ROD, _LONG_ROD = (_BOX | {"size": [length, 0.1, 0.1]} for length in (0.4, 5))
_CUBE = _BOX | {"size": [0.1, 0.1, 0.1], "translate": [0, 0.3, 0]}
_DIELECTRICS = [_CUBE | {"material": "glass"}, _CUBE | {"material": "resin", "translate": [0.1, 0.3, 0]}]
_MATERIALS: Tables = {"glass": {"eps_r": 2}, "resin": {"eps_r": "2-0.5j"}}
# It crowds its leaves, which then have blocks of low rank.
_FINE_STRIP: Tables = {"shape": "plate", "size": [0.2, 0.024], "edge": 0.002, "translate": [0, 0, 0.12]}
# So many directions go through the tree.
_ANGLES: Tables = {"theta": 90, "phi": {"start": 0, "stop": 1, "count": TREE_DIRECTIONS + 1}}
_WAVES: Tables = {
    "bistatic": {"incident": {"theta": 60, "phi": 20}} | _ANGLES,
    "near_field": {"points": [[0.1, 0, 0.06], [1, 1, 1]]},
}
_MONOPOLE: Tables = {
    "wire": {"points": [[0, 0, 0.05], [0, 0, 0.3]], "radius": 1e-3, "conductivity": 1e7},
    "port": {"at": [0, 0, 0.05]},
    "pattern": _ANGLES,
}
# Slivers, as CAD programs export them, which are remeshed, alone and united with a box.
_SLIVERS = "".join(f"v {i / 50} {y} 0\n" for i in range(21) for y in (0, 0.4)) + "".join(
    f"f {i} {i + 2} {i + 1}\nf {i + 1} {i + 2} {i + 3}\n" for i in range(1, 41, 2)
)
# Every kernel of an iteration has run by then.
_ITERATIONS = 2
_KINDS, _PRECISIONS = ("rwg", "polynomial"), ("single", "double")


def tiny_cases(folder: Path) -> Iterator[Case]:
    """They may refer to files that are written into the folder."""
    for precision, kind in product(_PRECISIONS, _KINDS):
        for method in METHODS:
            rod = _LONG_ROD if method == "mlfma" else _SHORT_ROD
            for body in (
                {"geometry": rod, "monostatic": _ANGLES},
                {"geometry": rod} | _MONOPOLE,
                {"geometry": [rod, *_DIELECTRICS], "materials": _MATERIALS} | _MONOPOLE,
            ):
                yield _case(kind, body | _WAVES, method=method, precision=precision)
        for preconditioner, far_field in (
            ("none", "controlled"),
            ("subtree", "controlled"),
            ("block", "ray"),
            ("aca", "controlled"),
        ):
            tree = {"geometry": _LONG_ROD, "mlfma": {"far_field": far_field, "coarsest_level": 3}}
            yield _case(kind, tree, method="mlfma", precision=precision, preconditioner=preconditioner)
    for digits in (3, 5):
        crowded = {"geometry": [_SHORT_ROD, _FINE_STRIP], "mlfma": {"leaf": 0.25, "digits": digits}}
        yield _case("rwg", crowded, method="mlfma", preconditioner="none")
    for kind, method in product(_KINDS, METHODS):
        yield _case(kind, {"geometry": _CUBE, "frequency": 1e3}, method=method)
    for kind in _KINDS:
        small = {"geometry": [_SHORT_ROD, *_DIELECTRICS], "materials": _MATERIALS, "frequency": 1e3}
        yield _case(kind, small | _MONOPOLE, method="lu")
    (mesh := folder / "slivers.obj").write_text(_SLIVERS)
    sheet = {"file": str(mesh), "units": "m", "edge": 0.1}
    for bodies in ([sheet], [sheet, _CUBE]):
        yield _case("rwg", {"geometry": bodies}, method="mlfma")


def _case(kind: str, tables: Tables, **solver: str) -> Case:
    usual = {"frequency": SPEED_OF_LIGHT, "basis": {"kind": kind}, "monostatic": {"theta": 60, "phi": 20}}
    return Case(**usual | tables, solver={"max_iterations": _ITERATIONS, **solver})
