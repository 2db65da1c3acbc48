"""The tables that say how to solve: [basis], [solver], [mlfma] and [lu]."""

import math
from typing import Annotated, Any, NamedTuple, Self

from pydantic import model_validator

from ...core.limits import DEEPEST_LEVEL, HIGHEST_ORDER
from . import values
from .table import Table, key, one_of, parsed
from .values import auto_or, between, choice, whole

# Cases may name one level more than any tree has. The partition refuses a level that its tree lacks.
DEEPEST_LEVEL_ASKED = DEEPEST_LEVEL + 1


class Listing(NamedTuple):
    """Where a method's class is, as `module:name`; a few `words` on it; and whether "auto" may take it."""

    home: str
    words: str
    automatic: bool = False


# A class is imported only when it is needed, so that a case is read quickly. "auto" asks in this order.
METHODS = {
    "lu": Listing("wavetree.app.methods.lu:DenseLU", "factors the dense matrix", automatic=True),
    "aca": Listing("wavetree.app.methods.aca:CompressedLU", "factors it in compressed form", automatic=True),
    "gmres": Listing("wavetree.app.methods.gmres:DenseGMRES", "iterates on the dense matrix"),
    "mlfma": Listing("wavetree.app.methods.mlfma:MLFMA", "iterates with the fast product", automatic=True),
}


def _method(value: Any) -> Any:
    return choice("auto", *METHODS)(value)


def _fan_in(value: Any) -> int:
    if whole(value) not in (2, 4, 8):
        raise ValueError(f"must be 2, 4 or 8, not {values.shown(value)}")
    return int(value)


class BasisTable(Table):
    """The functions that the current is expanded in."""

    kind: Annotated[str, one_of("auto", "rwg", "polynomial")] = key(
        "auto",
        "`rwg`: one unknown per edge of small flat triangles. `polynomial`: higher orders on large, curved "
        "patches. `auto` is `polynomial` if all bodies are shapes or CAD with no `edge`, or if `order`, "
        "`extra` or `curved = true` is given, and otherwise `rwg`.",
    )
    order: Annotated[int | str, parsed(auto_or(between(1, HIGHEST_ORDER, whole)))] = key(
        "auto",
        "The order on every patch, from 1, which is RWG's, to 10 (8 on triangles). With `auto`, each patch "
        "takes its order in each direction from its size in wavelengths. Wires always take theirs that way.",
    )
    extra: Annotated[int, parsed(between(0, HIGHEST_ORDER - 1, whole))] = key(
        0, "Added to every automatic order, on patches and on wires."
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.kind == "rwg" and (self.order != "auto" or self.extra):
            raise ValueError('RWG functions have no order to set; leave it out, or set kind = "polynomial"')
        if self.extra and self.order != "auto":
            raise ValueError("extra is added to automatic orders; give either order or extra")
        return self


class Solver(Table):
    """The equation, and how it is solved."""

    method: Annotated[str, parsed(_method)] = key(
        "auto",
        "".join(f"`{name}` {listed.words}; " for name, listed in METHODS.items())
        + "`auto` chooses by time and memory.",
    )
    formulation: Annotated[str, one_of("auto", "efie", "mfie", "cfie", "pmchwt", "jmcfie")] = key(
        "auto",
        "`efie`, `mfie` or `cfie` on metal. With dielectrics `efie` becomes `pmchwt`, and `cfie` becomes "
        "`jmcfie`. `auto` is CFIE on closed shells and EFIE on sheets; for dielectrics it is PMCHWT by a "
        "direct solve, and JMCFIE by iteration.",
    )
    alpha: Annotated[float | str, parsed(auto_or(between(0, 1)))] = key(
        "auto",
        "The weight of EFIE within CFIE, and of PMCHWT within JMCFIE, from 0 to 1. `auto` is 0.5, and 0.9 "
        "for dielectrics with RWG, unless closed metal stands apart from them. With RWG, narrow gaps in "
        "metal raise it too, up to 0.9.",
    )
    tolerance: Annotated[float, parsed(between(1e-15, 0.5))] = key(
        1e-3, "The true relative residual that every right-hand side must reach."
    )
    max_iterations: Annotated[int, parsed(between(1, 1_000_000, whole))] = key(
        1000, "After this many iterations the result is written and marked as not converged."
    )
    preconditioner: Annotated[str, one_of("neighbor", "block", "subtree", "aca", "none")] = key(
        "neighbor", "`neighbor`, `block`, `subtree`, `aca` or `none`."
    )
    backend: Annotated[str, one_of("builtin", "petsc")] = key(
        "builtin", "`builtin`, or `petsc` to iterate with PETSc's KSP."
    )
    precision: Annotated[str, one_of("auto", "single", "double")] = key(
        "auto", "`single`, `double`, or `auto`: single unless that would show in the result."
    )


class Mlfma(Table):
    """The tree of the fast product."""

    digits: Annotated[int, parsed(between(1, 5, whole))] = key(3, "Right digits in a product, from 1 to 5.")
    leaf: Annotated[float | None, parsed(between(1e-6, 100), True)] = key(
        None, "The side of the smallest boxes in wavelengths. Chosen from the mesh unless given."
    )
    coarsest_level: Annotated[int | str, parsed(auto_or(between(0, DEEPEST_LEVEL_ASKED, whole)))] = key(
        "auto", "The level at which the tree is cut into subtrees (the root is 0), or `auto`."
    )
    far_field: Annotated[str, one_of("controlled", "ray", "off")] = key(
        "controlled",
        "Between far boxes of that level: `controlled` keeps the cone of directions that meets `digits`, "
        "`ray` keeps one direction, and `off` keeps all.",
    )
    gamma: Annotated[float, parsed(between(1, math.inf))] = key(
        3.0, "With `ray`, boxes count as far beyond 3 `gamma` box diagonals. At least 1."
    )


class Lu(Table):
    """The distributed dense factorisation. Each key is chosen from the size and the ranks unless given."""

    grid: Annotated[list[int] | None, parsed(values.vector(between(1, 10**7, whole), 2), True)] = key(
        None, "`[rows, columns]` of the process grid, also for `aca`. Their product is the number of ranks."
    )
    block: Annotated[int | None, parsed(between(1, 65_536, whole), True)] = key(
        None, "The side of the blocks that are dealt out to the grid."
    )
    fan_in: Annotated[int | None, parsed(_fan_in, True)] = key(
        None, "How many candidates meet in each round of the pivot tournament: 2, 4 or 8."
    )
