"""What the operators, the fields and the tree need from any basis."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import DTypeLike
from scipy.sparse import csr_array

from ..core.arrays import Array
from ..core.block_rows import Blocks
from ..core.comm import Comm
from ..mesh.model.surface import Surface
from .charges import Charges
from .formulation import Formulation

NO_CURRENT = "no two faces of the mesh share an edge, so it can carry no current; refine or mend it"
# This share of the elements counts as small, however large the rest.
SMALL_SHARE = 0.1
# So does a detail with this many edges.
DETAIL_EDGES = 200
# So many functions stand for all of a basis that is spread over the ranks.
SAMPLED_PART = 20_000
# The side of a function that lies inside its face, and the face of one on a wire.
INSIDE, ON_WIRE = -1, -1


@dataclass(frozen=True)
class Samples:
    """A basis at quadrature points. An entry e is the value of one function at `point[e]`.

    `positions` and `normals` are [points, 3]. `values` is [entries, 3], and includes the quadrature
    weight, so that ∫ f · g dS is the sum of values · g over the entries of f. Entries are ordered by
    function, and those of function n begin at `start[n]`.
    """

    positions: Array
    normals: Array
    start: Array
    point: Array
    values: Array


def component_matrices(samples: Samples, values: Array) -> list[csr_array]:
    """For x, y and z, the sparse [functions, points] matrix of these values of the entries."""
    shape = (len(samples.start) - 1, len(samples.positions))
    return [csr_array((values[:, axis].copy(), samples.point, samples.start), shape) for axis in range(3)]


class TreeSampling(NamedTuple):
    """How a tree samples a basis, and the leaf cells into which it puts the points."""

    digits: int
    distance: float
    cells_of: Callable[[Array], Array]


class Roles(NamedTuple):
    """Within one region, an unknown is `source` times a current: M where it is `magnetic`, and otherwise ηJ.
    Its equation is `test` times the region's."""

    magnetic: Array
    source: Array
    test: Array

    @property
    def plain(self) -> bool:
        """Whether every unknown is just ηJ."""
        return not self.magnetic.any() and bool((self.source == 1).all() and (self.test == 1).all())


class ElementSizes(NamedTuple):
    """In metres. The `smallest` element decides whether loops are lost in rounding, and the edge of the
    `small` ones, such as a tenth of all, decides the precision."""

    smallest: float
    small: float


@dataclass(frozen=True)
class Costs:
    """What a basis costs per unknown on one core, or per entry of the matrix. The defaults are RWG's."""

    plan_seconds: float = 6.5e-6  # to mesh, plan and draw, on rank 0
    setup_seconds: float = 16e-6  # to set up the tree and the preconditioner
    close_seconds: float = 32e-6  # for the close pairs of any fill
    entry_seconds: float = 6e-8  # per entry of the near matrix in single precision
    dense_entry_seconds: float = 4e-8  # per entry of the dense matrix in double precision
    preconditioner_entries: float = 62
    point_bytes: float = 260  # of the tree's sample points in single precision
    spread_seconds: float = 7.5e-6  # to mesh, plan, draw and write out on all ranks, if the surface is spread
    draft_seconds: float = 0  # what rank 0 still takes then, to prepare the patches
    draft_bytes: float = 0


class Basis(Protocol):
    """A set of functions, each of which carries one unknown.

    A basis must give `on_closed_shell` [functions], which marks where the magnetic-field equation is tested,
    and the methods from `__len__` to `fields_at`. The other members have defaults, which describe electric
    currents in the air on small elements.

    A basis is `patched` if its elements are patches: few, dear to integrate, and perhaps many leaves across.
    It is `separable` if it has `charges`, and can fill the vector potential alone. Entries between
    functions that do not touch, such as a load's, reach no farther than `local_reach` metres.
    """

    on_closed_shell: Array
    patched: bool = False
    separable: bool = False
    local_reach: float = 0.0

    def __len__(self) -> int: ...

    def take(self, functions: Array) -> Basis:
        """These functions, in this order, with only the geometry that they need."""

    def centers(self) -> Array:
        """[functions, 3] m: a point in the middle of each function's support."""

    def bounds(self) -> tuple[Array, Array]:
        """The lowest and highest corner of a box around each function's support."""

    def sizes(self) -> Array:
        """[functions] m: about how far each function reaches from its centre."""

    def spacings(self) -> Array:
        """[functions] m: the distance within which the centres of a function's closest neighbours lie."""

    def sample(self, wavenumber: float, digits: int, distance: float = ...) -> Samples:
        """Points that integrate, to `digits`, fields whose sources are at least `distance` away.

        An element's points depend on that element alone, bit for bit.
        """

    def fill(
        self,
        formulation: Formulation,
        wavenumber: float,
        blocks: Blocks,
        values: Array,
        first: int,
        last: int,
    ) -> None:
        """Write the exact Galerkin entries of blocks first to last into `values`, in its precision. The
        formulation says which `potentials` are wanted."""

    def fields_at(self, points: Array, coefficients: Array, wavenumber: float, threads: int = 1) -> Array:
        """[columns, points, 6]: the scattered E and ηH of the currents ηJ [functions, columns]."""

    def operators(
        self,
        formulation: Formulation,
        wavenumber: complex,
        blocks: Blocks,
        dtype: DTypeLike,
        crossed: bool,
        tree: TreeSampling | None = None,
    ) -> Array:
        """[operator, entries]: A in all the blocks, and B too if `crossed`, in any medium. A patched basis
        that is given a `tree` returns minus what the tree computes of them. Only functions that are to
        bound regions need it."""
        raise self._lacks("the operators of a region")

    def precorrect(
        self,
        formulation: Formulation,
        wavenumber: float,
        tree: TreeSampling,
        blocks: Blocks,
        values: Array,
        first: int,
        last: int,
    ) -> None:
        """Subtract from blocks first to last the interactions of those sample points whose cells do not
        touch, since the tree computes them. Only a patched basis needs it."""
        raise self._lacks("a precorrection of its own")

    def damped(self, factor: complex) -> Basis:
        """The same functions, where each region's wavenumber is this factor times its own. A basis without
        regions stays as it is."""
        return self

    def at_feet(self, longest: float = np.inf) -> Array:
        """[functions] booleans: those that lie partly on a surface, and partly on joined wires that are under
        `longest` metres in all."""
        return np.zeros(len(self), bool)

    def quasi_static(self, small: Array) -> Basis | None:
        """The same unknowns in those regions whose waves are long beside the `small` ones, for a `static`
        formulation. Plain metal under plane waves needs none."""
        return None

    def release(self) -> None:
        """Free what the fills so far have kept for later ones."""
        return None

    def charges(self) -> Charges:
        """The divergence, by which loops are kept apart at low frequencies. Only a separable basis has it."""
        raise self._lacks("charges")

    def currents_at(self, surface: Surface, coefficients: Array) -> Array:
        """[columns, triangles, 3]: the current at the centroids of the surface that the whole basis is on,
        for coefficients [functions, columns]. On metal it is the sum of both sides. On any other face it is
        n × H, with the face's own normal."""
        raise self._lacks("currents to show")

    def wire_currents(self, surface: Surface, coefficients: Array, steps: Array) -> Array | None:
        """[segments, steps]: the current at these fractions of each of the surface's wire segments, for
        coefficients [functions]; None without wires."""
        return None

    def anchors(self) -> tuple[Array, Array]:
        """For each function, a face of the surface that the whole basis is on, and the side whose edge it
        crosses. A side may be `INSIDE`, and a face `ON_WIRE`. Only a basis that is spread over the ranks
        needs it: its functions must come edge by edge, then face by face, and then those of the wires."""
        raise self._lacks("anchors")

    def gap_currents(self) -> csr_array:
        """[functions, gaps]: the current that each function takes across each port, and then each load."""
        return csr_array((len(self), 0))

    def element_sizes(self) -> ElementSizes:
        """How small the elements get."""
        sizes = self.sizes()
        return ElementSizes(float(sizes.min()), float(np.quantile(sizes, SMALL_SHARE)))

    def costs(self) -> Costs:
        """What the forecasts of time and memory assume."""
        return Costs()

    def describe(self) -> dict[str, Any]:
        """The `basis` entry of summary.json."""
        return {"kind": type(self).__name__.lower()}

    @property
    def kinds(self) -> Array:
        """[functions] small numbers, equal for those of one kind of current in the same regions."""
        return np.zeros(len(self), np.int8)

    def by_region(self, wavenumber: float) -> list[tuple[Basis, complex]]:
        """For each region from the air on: the same unknowns with their functions in that region alone, and
        the wavenumber there."""
        return [(self, wavenumber)]

    def region_counts(self, wavenumber: float) -> Array:
        """[functions]: in how many regions each unknown has a function."""
        return sum((part.present() for part, _ in self.by_region(wavenumber)), np.zeros(len(self), int))

    def present(self) -> Array:
        """[functions] booleans: which unknowns have a function at all, as not all do within one region."""
        return np.ones(len(self), bool)

    def roles(self) -> Roles:
        """What the unknowns stand for in the first region."""
        ones = np.broadcast_to(1.0, len(self))
        return Roles(np.zeros(len(self), bool), ones, ones)

    def _lacks(self, what: str) -> NotImplementedError:
        return NotImplementedError(f"the basis {type(self).__name__} does not give {what}")


class BasisPart(Protocol):
    """One rank's functions of a basis of `total` that is spread over the ranks of `comm`. `numbers` are
    theirs in the whole, and rise."""

    @property
    def comm(self) -> Comm: ...
    @property
    def basis(self) -> Basis: ...
    @property
    def numbers(self) -> Array: ...
    @property
    def total(self) -> int: ...

    def sent(self, chosen: Sequence[Array]) -> tuple[Basis, Array]:
        """Send the functions `chosen[r]` to rank r. Gives all that arrive here, and their rising numbers.
        Collective."""

    def element_sizes(self) -> ElementSizes:
        """Those of the whole. Collective."""


def drawn(numbers: Array, total: int, count: int) -> tuple[Array, Array]:
    """Of `count` random functions among the `total`, those that have one of these rising `numbers`: their
    places in the sample, and among the numbers."""
    chosen = np.sort(np.random.default_rng(0).choice(total, count, replace=False))
    return np.intersect1d(chosen, numbers, assume_unique=True, return_indices=True)[1:]


def sample_of(part: BasisPart, values: Array) -> Array:
    """On every rank, these positive values of a random few of all functions, and the largest of all. It does
    not depend on which rank has which. Collective."""
    count = min(part.total, SAMPLED_PART)
    place, own = drawn(part.numbers, part.total, count)
    sample = np.zeros(count + 1)
    sample[place], sample[-1] = values[own], values.max(initial=0.0)
    return np.asarray(part.comm.max(sample))


class _Completed:
    """A user's class that has the required members of `Basis` without deriving from it, with the defaults."""

    def __init__(self, functions: Any) -> None:
        self._functions = functions

    def __len__(self) -> int:
        return len(self._functions)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Completed, (self._functions,)

    def __getattr__(self, name: str) -> Any:
        if hasattr(self._functions, name) or name not in vars(Basis):
            return getattr(self._functions, name)
        default = vars(Basis)[name]
        return default.__get__(self) if hasattr(default, "__get__") else default

    def take(self, functions: Array) -> Basis:
        return completed(self._functions.take(functions))


def completed(basis: Any) -> Basis:
    """The basis, with every member of `Basis`."""
    whole: Any = basis if {Basis, _Completed} & set(type(basis).__mro__) else _Completed(basis)
    return whole
