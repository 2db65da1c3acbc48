"""The MLFMA operator: the near matrix plus the tree of each region."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.block_rows import BlockRows, LocalPart
from ..core.comm import as_comm
from ..core.resources import return_freed_memory
from ..core.short_rows import ROUNDING, shortened
from ..core.timers import Timers
from ..mom.formulation import Formulation
from .far.driver import TreeDriver
from .near.matrix import Report, near_matrix
from .near.precorrection import precorrect
from .plan import Plan, Share
from .settings import Settings

# The rounding of a compact near matrix must be this many times under what is asked for.
COMPACT_MARGIN = 9


def may_compact(settings: Settings, residual: float) -> bool:
    return min(settings.tolerance, residual) >= COMPACT_MARGIN * ROUNDING


def in_pairs(x: Array) -> Iterator[tuple[slice, Array]]:
    """The columns of x two at a time, as the tree takes them; an odd last one is padded with zeros."""
    for first in range(0, x.shape[1], 2):
        pair = x[:, first : first + 2]
        yield slice(first, first + 2), pair if pair.shape[1] == 2 else np.hstack([pair, np.zeros_like(pair)])


class AirTree:
    """The tree of the air alone, with no matrix, which is all that plane waves need. The arguments and the
    members are those of `Operator`."""

    def __init__(self, share: Share, formulation: Formulation, comm: Any = None, threads: int = 1) -> None:
        self.comm, self.share = as_comm(comm), share
        self.dtype = np.dtype(np.complex128 if share.settings.needs_double else np.complex64)
        self.tree = TreeDriver(share, formulation, self.comm, threads)


class Operator(AirTree):
    """The Galerkin matrix as a fast product. Each rank holds the unknowns `rows`, in the plan's order.

    Build it with `from_plan`, or on all ranks at once, each from its own `share`, which is
    `plan.share(rank)`. `comm` is an MPI communicator, or None for one rank, and each rank runs `threads`
    threads. `report(done, total)` follows the fill of the near matrix. `prepare(near)` is called before
    precorrection, while that matrix still holds the exact entries that a preconditioner wants.

    - `comm`: the communicator.
    - `dtype`: the type of the products, complex64 or complex128.
    - `near`: this rank's rows of the near matrix.
    - `tree`: the far interactions in the air; its `timers.seconds` has the time of each stage so far.
    - `inner`: the same for each other region.
    - `share`: this rank's part of the plan.
    - `setup`: its `seconds` has the time that the "tree" and the "fill" took to build.
    """

    def __init__(
        self,
        share: Share,
        formulation: Formulation,
        comm: Any = None,
        threads: int = 1,
        report: Report | None = None,
        prepare: Callable[[BlockRows], object] | None = None,
    ) -> None:
        self.setup, wavenumber = Timers(), share.sampler.wavenumber
        with self.setup("tree"):
            super().__init__(share, formulation, comm, threads)
            self.inner = [TreeDriver(one, formulation, self.comm, threads) for one in share.inner]
            return_freed_memory()
        with self.setup("fill"):
            self.near = near_matrix(
                share.near, formulation, wavenumber, self.dtype, self.comm, threads, report
            )
        if prepare:
            prepare(self.near)
        with self.setup("fill"):
            precorrect(self.near, share.near, formulation, share.sampler)
        # The trees have their points, so the leaves' copies of the geometry can go.
        self.share = replace(share, leaves=replace(share.leaves, basis=share.near.basis), inner=[])
        self._one_region = len(share.near.basis.by_region(wavenumber)) == 1

    @classmethod
    def from_plan(
        cls, plan: Plan | None, formulation: Formulation, comm: Any = None, **options: Any
    ) -> Operator:
        """Send each rank its share of the plan, and build the operator. Collective. Only rank 0 needs the
        plan, which must be made for this number of ranks. `options` are `threads`, `report` and `prepare`."""
        comm = as_comm(comm)
        with comm.together():
            if comm.rank == 0 and (plan is None or len(plan.bounds) != comm.size + 1):
                raise ValueError(f"rank 0 must hold a plan made for {comm.size} ranks")
        return cls(comm.scatter(plan.share if plan else None), formulation, comm, **options)

    def compact(self, residual: float) -> bool:
        """Store the near matrix in 16 bits, if that rounding stays within the digits and this relative
        `residual`, and return whether it does. The matrix that `prepare` was given must no longer be in
        use."""
        if allowed := may_compact(self.share.settings, residual):
            holder = [self.near]
            del self.near
            self.near = shortened(holder)
        return allowed

    @property
    def rows(self) -> slice:
        """This rank's unknowns, which are the functions `plan.order[rows]`."""
        return slice(*self.share.near.bounds[self.comm.rank : self.comm.rank + 2])

    def apply(self, x: Array) -> Array:
        """This rank's rows of Z x, for x [own unknowns] or [own unknowns, vectors]. Collective. The tree
        carries two vectors at a time, so one costs as much as two."""
        if x.ndim == 1:
            return self.apply(x[:, None])[:, 0]
        if len(x) != self.near.halo.owned:
            raise ValueError(
                f"this rank holds {self.near.halo.owned} unknowns, but the vectors have {len(x)} rows"
            )
        with self.tree.timers("exchange"):
            extended = self.near.halo.extend(x.astype(self.dtype, copy=False))
        y = np.empty(x.shape, self.dtype)

        def multiply_near() -> None:
            nonlocal y
            with self.tree.timers("near"):
                y = self.near.multiply(extended)

        for columns, pair in in_pairs(x):
            far = self.tree.apply(pair, multiply_near) if columns.start == 0 else self.tree.apply(pair)
            for tree in self.inner:
                far += tree.apply(pair)
            y[:, columns] += far[:, : x.shape[1] - columns.start]
        return y

    @cached_property
    def subtree_of_unknowns(self) -> Array:
        """[own unknowns]: the subtree of this rank that each lies in. The trees of several regions have no
        subtrees in common, so then all count as one."""
        if not self._one_region:
            return np.zeros(self.near.halo.owned, int)
        return np.repeat(self.tree.subtrees[-1], self.share.leaves.unknown_counts)

    @cached_property
    def _subtree_near(self) -> LocalPart:
        return self.near.within(self.subtree_of_unknowns)

    def apply_within_subtrees(self, x: Array) -> Array:
        """The product of x [own unknowns, vectors] with the diagonal blocks of the subtrees alone, for an
        inner solve. With several regions it takes only the rank's own near blocks. It does not
        communicate."""
        y = self._subtree_near.apply(x)
        for columns, pair in in_pairs(x) if self._one_region else ():
            y[:, columns] += self.tree.apply_within_subtrees(pair)[:, : x.shape[1] - columns.start]
        return y
