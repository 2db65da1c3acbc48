"""The linear system of one frequency, as each method holds and solves it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ..core.arrays import Array, even_bounds
from ..core.block_rows import BlockRows
from ..core.comm import Comm
from ..core.resources import job_memory_bytes
from ..core.short_rows import shortened
from ..core.timers import Timers
from ..mlfma import Operator
from ..mlfma.near import NearShare, Report, near_matrix
from ..mlfma.operator import scatter
from ..mlfma.plan import Grouping, Share
from ..mom import RWG, Basis, Formulation, matrix_entries
from ..mom.basis import has_patches
from ..mom.dense import TILE_ROWS
from ..mom.low_frequency import for_plane_waves, vector_potential
from ..solvers import Factors, Solution, petsc_gmres, solve_dense, solve_factored, solve_many
from ..solvers.arnoldi import Options
from ..solvers.factorization import DEFAULT_FAN_IN
from ..solvers.preconditioners import block_preconditioner, inner_solve, neighbor_preconditioner
from ..solvers.projectors import Rescaled, solve_rescaled
from ..solvers.threads import in_slices, sliced_threads
from .case import Case
from .methods import SINGLE_EDGE_LU, describe_tree, krylov_limit
from .predict import Decision
from .progress import Progress
from .systems_small import LoopChange, Sizes, aim_for, is_all_near, projector, tree_doubts

Product = Callable[[Array], Array]

# The Krylov space may take this share of the memory that is free when a solve begins.
KRYLOV_SHARE = 0.6
# A resumed solve has lost its Krylov space, and at the same residual its error is several times as large.
# It aims lower, so as to agree with one that was never stopped.
RESUMED_SHARE = 0.3
# Rows without the MFIE's identity take neighbours this much further out. That doubles the preconditioner's
# set-up, and saves more in iterations.
ELECTRIC_REACH = 1.45
# The fields of charges and of loops cancel in part, so low-rank blocks keep this share of the tolerance.
SPLIT_BLOCK_SHARE = 0.01
_LU_STAGES = {"fill": "filling the matrix", "factor": "factoring", "solve": "solving"}


class Abandoned(Exception):
    """Raised on all ranks to stop in a solve that has nothing to save."""


@dataclass(frozen=True)
class Setting:
    """What every step at one frequency is given. It is the same on all ranks."""

    case: Case
    wavenumber: float
    formulation: Formulation
    unknowns: int
    double: bool  # the precision of this method
    delicate: bool  # whether rounding the matrix to single precision would show
    comm: Comm
    threads: int
    progress: Progress
    stop: Callable[[], bool]
    timers: Timers = field(default_factory=Timers)

    @property
    def dtype(self) -> type:
        return np.complex128 if self.double else np.complex64


def _sizes(setting: Setting, decision: Decision | None) -> Sizes:
    """Collective."""
    sizes: Sizes = setting.comm.broadcast(
        Sizes.of(decision.basis, setting.formulation, setting.wavenumber, decision.body.radius)
        if decision
        else None
    )
    sizes.refuse_too_small()
    return sizes


def _warn(setting: Setting, doubts: list[str]) -> None:
    for doubt in doubts if setting.comm.rank == 0 else ():
        setting.progress.warn(doubt)


class Direct:
    """The block-cyclic LU. Every rank has the whole basis, which is small beside its share of the matrix.

    `functions` are the numbers, in the mesh's order, of this rank's unknowns, and `basis` is theirs.
    Where loops are kept apart from charges, it factors the matrix in a basis of loops.
    """

    operator = None

    def __init__(self, setting: Setting, decision: Decision | None) -> None:
        comm = setting.comm
        self.setting, self.details = setting, dict[str, Any]()
        sizes = _sizes(setting, decision)
        self._delicate = setting.delicate or sizes.split or sizes.element < SINGLE_EDGE_LU
        self.dtype = np.complex128 if self._delicate else np.complex64
        whole, order = comm.broadcast(
            (decision.basis, Grouping.of(decision.basis).order) if decision else None
        )
        self._whole: Basis = whole.take(order)
        self.functions = order[slice(*even_bounds(len(order), comm.size)[comm.rank : comm.rank + 2])]
        self.basis: Basis = whole.take(self.functions)
        self._stage, self._dear = "", has_patches(whole)
        self._change = LoopChange.of(self._whole, setting.wavenumber, comm) if sizes.split else None
        if sizes.split:
            self.basis, self._vector = for_plane_waves(self.basis), vector_potential(self._whole)
        else:
            _warn(setting, sizes.doubts(np.complex128, iterative=False))

    def _tile(self, basis: Basis, dtype: type, rows: Array, columns: Array) -> Array:
        setting = self.setting
        return matrix_entries(
            basis, setting.formulation, setting.wavenumber, rows, columns, dtype, setting.threads
        )

    def _entries(self, rows: Array, columns: Array, dtype: type) -> Array:
        """Patches' integrals have far fewer digits than single precision, so they use it where an
        iterative solve would."""
        if self._change:
            whole, vector = (partial(self._tile, one, np.complex128) for one in (self._whole, self._vector))
            return self._change.loops.entries(whole, vector, rows, columns)
        return self._tile(
            self._whole, np.complex64 if self._dear and not self._delicate else dtype, rows, columns
        )

    def _pause(self) -> None:
        if self.setting.stop():
            raise Abandoned

    def _report(self, stage: str, fraction: float) -> None:
        if stage != self._stage:
            self._stage = stage
            self.setting.progress.stage(_LU_STAGES[stage])
        self.setting.progress.step(fraction, 1)

    def solve(self, rhs: Array, guess: Array | None = None, factors: Factors | None = None) -> Solution:
        setting, asked, change = self.setting, self.setting.case, self._change
        double = setting.double or (change is not None and asked.solver.precision == "auto")
        found = solve_dense(
            self._entries,
            setting.unknowns,
            change.tested(rhs) if change else rhs,
            setting.comm,
            symmetric=setting.formulation.symmetric,
            dear=self._dear,
            precision="double" if double else asked.solver.precision,
            tolerance=asked.solver.tolerance,
            grid=asked.lu.grid,
            block=asked.lu.block,
            fan_in=asked.lu.fan_in or DEFAULT_FAN_IN,
            progress=self._report,
            pause=self._pause,
        )
        for stage, seconds in found.seconds.items():
            setting.timers.seconds[stage] += seconds
        lu = {"condition": float(found.condition), "refinements": found.refinements}
        self.details = {"precision": found.precision, "lu": lu} | (
            {"low_frequency": "loops"} if change else {}
        )
        reason = "converged" if found.converged else "stagnated"
        x = change.expanded(found.x) if change else found.x
        return Solution(x, found.residuals, found.converged, 0, 0, np.empty(0), reason)

    def summary(self) -> dict[str, Any]:
        return self.details


class Iterative:
    """GMRES on a product that a subclass provides. `functions` and `basis` are as in `Direct`.

    Where loops are kept apart from charges, it iterates on the `rescaled` system instead.
    """

    operator: Operator | None = None
    rescaled: Rescaled | None = None
    functions: Array
    basis: Basis
    apply: Product
    # The part of the matrix within each subtree, and the subtree of each unknown, for the inner solves.
    inner: Callable[[], tuple[Product, Array]]

    def __init__(self, setting: Setting, decision: Decision | None) -> None:
        self.setting, self.dtype, self.sizes = setting, setting.dtype, _sizes(setting, decision)
        self.inverse: BlockRows | None = None
        self._aim = setting.case.solver.tolerance
        self._vectors = self._passes = self._bytes = 0

    def _adopt(self, share: NearShare, order: Array | None) -> None:
        bounds, comm = share.bounds, self.setting.comm
        self.functions = scatter(
            None if order is None else lambda r: order[bounds[r] : bounds[r + 1]].copy(), comm
        )
        self.basis = share.basis.take(np.arange(len(self.functions)))

    def _near(self, share: NearShare, report: Report | None = None) -> BlockRows:
        setting = self.setting
        with setting.timers("fill"):
            return near_matrix(
                share,
                setting.formulation,
                setting.wavenumber,
                self.dtype,
                setting.comm,
                setting.threads,
                report,
            )

    def _prepare(self, share: NearShare, near: BlockRows) -> None:
        setting, basis = self.setting, share.basis
        if (name := setting.case.solver.preconditioner) != "none":
            setting.progress.stage("building the preconditioner")
            with setting.timers("preconditioner"):
                if name == "block":
                    self.inverse = block_preconditioner(near)
                else:
                    electric = setting.formulation.weights(basis.on_closed_shell)[:, 1] == 0
                    spacings = basis.spacings() * np.where(
                        electric & (not self.sizes.split), ELECTRIC_REACH, 1
                    )
                    self.inverse = neighbor_preconditioner(near, basis.centers(), spacings)

    def _rescale(self, whole: Basis | None, bounds: Array, vector: Product | None) -> None:
        """`whole` is the basis in the ranks' order, on rank 0, and `inverse` is of the vector potential."""
        setting = self.setting
        with setting.timers("preconditioner"):
            laplacian, scales, contrast = projector(whole, bounds, setting.wavenumber, setting.comm)
        self._aim, doubts = aim_for(self._aim, contrast)
        _warn(setting, doubts)
        diagonal = 1j * setting.wavenumber / scales.unit**2
        inverse = self.inverse.apply if self.inverse else lambda x: x / diagonal
        self.rescaled = Rescaled(setting.comm, laplacian, scales, self.apply, vector, inverse)
        self.basis = for_plane_waves(self.basis)

    def _product(self, apply: Product, x: Array) -> Array:
        comm, before = self.setting.comm, self.setting.comm.bytes_sent
        with self.setting.timers("products"):
            y = apply(x)
        self._vectors += x.shape[1]
        self._passes += x.shape[1] + x.shape[1] % 2
        self._bytes += comm.bytes_sent - before
        return y

    def _monitor(self, iteration: int, residual: float) -> bool:
        done = np.log(max(residual, 1e-300)) / np.log(self._aim)
        self.setting.progress.step(done, 1, f"iteration {iteration}, residual {residual:.1e}")
        return self.setting.stop()

    def solve(self, rhs: Array, guess: Array | None = None, factors: Factors | None = None) -> Solution:
        """With `factors`, `rhs` and the solution hold the compressed columns."""
        setting = self.setting
        setting.progress.stage("solving")
        with setting.timers("solve"), sliced_threads(setting.threads):
            if self.rescaled:
                return solve_rescaled(self.rescaled, self._iterate, rhs, guess)
            if setting.case.solver.preconditioner == "subtree" and self.inverse:
                apply, part = self.inner()
                inner = inner_solve(apply, self.inverse.within(part).apply)
                return self._iterate(self.apply, inner, rhs, guess, factors, flexible=True)
            return self._iterate(
                self.apply, self.inverse.apply if self.inverse else None, rhs, guess, factors
            )

    def _iterate(
        self,
        apply: Product,
        precondition: Product | None,
        rhs: Array,
        guess: Array | None,
        factors: Factors | None = None,
        flexible: bool = False,
    ) -> Solution:
        setting, asked, comm = self.setting, self.setting.case.solver, self.setting.comm
        memory = min(KRYLOV_SHARE * job_memory_bytes(comm), krylov_limit(setting.unknowns, rhs.itemsize))
        options: Options = {
            "precondition": precondition,
            "flexible": flexible,
            "tolerance": self._aim * (1 if guess is None else RESUMED_SHARE),
            "max_iterations": asked.max_iterations,
            "guess": guess,
            "memory_bytes": memory * comm.max(len(rhs)) / setting.unknowns,
            "monitor": self._monitor,
        }
        product = partial(self._product, apply)
        if factors:
            found = solve_factored(product, rhs, factors, comm, **options)
        elif asked.backend == "petsc":
            found = petsc_gmres(product, rhs, comm, **options)
        else:
            found = solve_many(product, rhs, comm, **options)
        return replace(found, converged=bool((found.residuals <= asked.tolerance).all()))

    def summary(self) -> dict[str, Any]:
        timers = self.setting.timers.seconds
        timers["product"] = timers.pop("products", 0.0) / max(self._vectors, 1)
        precision = "double" if self.dtype == np.complex128 else "single"
        return {"precision": precision} | ({"low_frequency": "projectors"} if self.rescaled else {})


class Dense(Iterative):
    """Each rank holds its rows of the whole matrix. A rank's near blocks stand in for its subtree."""

    def __init__(self, setting: Setting, decision: Decision | None) -> None:
        super().__init__(setting, decision)
        comm, split = setting.comm, self.sizes.split
        grouping = Grouping.of(decision.basis) if decision else None
        share: NearShare = scatter(partial(grouping.share, ranks=comm.size) if grouping else None, comm)
        self._adopt(share, grouping.order if grouping else None)
        whole = comm.broadcast(grouping.basis.take(grouping.order) if grouping else None)
        rows = np.arange(*share.bounds[comm.rank : comm.rank + 2])
        if split:
            self.dtype, share = np.complex128, replace(share, basis=vector_potential(share.basis))
        else:
            _warn(setting, self.sizes.doubts(self.dtype, iterative=True))
        with sliced_threads(setting.threads):
            self.apply = self._filled(whole, rows, "filling the matrix")
            near = self._near(share)
            self._prepare(share, near)
            if split:
                vector = self._filled(vector_potential(whole), rows, "filling the vector potential")
                self._rescale(None if comm.rank else whole, share.bounds, vector)
        one_part = np.zeros(len(rows), int)
        self.inner = lambda: (near.within(one_part).apply, one_part)

    def _filled(self, basis: Basis, rows: Array, stage: str) -> Product:
        """The product with these rows of the matrix."""
        setting, comm = self.setting, self.setting.comm
        matrix: Array = np.empty((len(rows), len(basis)), self.dtype)
        setting.progress.stage(stage)
        with setting.timers("fill"):
            for at in range(0, len(rows), step := TILE_ROWS * setting.threads):
                part = rows[at : at + step]
                matrix[at : at + step] = matrix_entries(
                    basis, setting.formulation, setting.wavenumber, part, None, self.dtype, setting.threads
                )
                setting.progress.step(at + len(part), len(rows))

        def apply(x: Array) -> Array:
            x = np.concatenate(comm.alltoall([x] * comm.size))
            y = np.empty((len(rows), x.shape[1]), np.result_type(matrix, x))
            in_slices(lambda part: np.matmul(matrix[part], x, out=y[part]), len(y), len(x), TILE_ROWS)
            return y

        return apply


class Fast(Iterative):
    """The MLFMA. A small body whose leaves all touch needs only its near blocks, and has no `operator`."""

    def __init__(self, setting: Setting, decision: Decision | None) -> None:
        super().__init__(setting, decision)
        comm, plan = setting.comm, decision.plan if decision else None
        self._tree = comm.broadcast(describe_tree(plan.census, plan.partition) if plan else None)
        share = scatter(plan.share if plan else None, comm)
        self._adopt(share.near, plan.order if plan else None)
        # The tree cannot keep the potentials apart, so tiny elements of a large body gain nothing.
        split = self.sizes.split and self.sizes.small_body
        all_near = split and comm.broadcast(plan is not None and is_all_near(plan))
        whole = plan.basis.take(plan.order) if plan and split else None
        if not split:
            _warn(setting, self.sizes.doubts(self.dtype, iterative=True))
        elif plan and not all_near:
            _warn(setting, tree_doubts(plan) + replace(self.sizes, body=np.inf).doubts(np.complex128, True))
        del plan, decision
        setting.progress.stage("filling the near matrix")
        with sliced_threads(setting.threads):
            if split:
                self._build_split(share, whole, all_near)
            else:
                self.operator = operator = self._operator(share, partial(self._prepare, share.near))
                self.apply = operator.apply
                self._compact(operator)
                self.inner = lambda: (operator.apply_within_subtrees, operator.subtree_of_unknowns)

    def _operator(self, share: Share, prepare: Callable[[BlockRows], None] | None) -> Operator:
        setting = self.setting
        operator = Operator(
            share, setting.formulation, setting.comm, setting.threads, setting.progress.step, prepare
        )
        for stage in ("tree", "fill"):
            setting.timers.seconds[stage] += operator.setup.seconds[stage]
        return operator

    def _compact(self, operator: Operator) -> None:
        """Go to 16 bits where every row has the MFIE's identity. Elsewhere entries cancel in a smooth
        current, which would magnify their rounding."""
        setting, basis = self.setting, self.basis
        plain = (
            isinstance(basis, RWG) and basis.on_closed_shell.all() and setting.formulation.closed[1] >= 0.25
        )
        if setting.comm.min(int(plain)) and operator.compact(setting.case.solver.tolerance) and self.inverse:
            holder, self.inverse = [self.inverse], None
            self.inverse = shortened(holder)

    def _build_split(self, share: Share, whole: Basis | None, all_near: bool) -> None:
        self.dtype, near, step = np.complex128, share.near, self.setting.progress.step
        if near.distant is not None:
            # Apart, neither potential is lost in the other, so low-rank blocks need no digits for that.
            tolerance = np.maximum(near.distant.tolerance, SPLIT_BLOCK_SHARE * share.settings.tolerance)
            near = replace(near, distant=replace(near.distant, tolerance=tolerance))
        if all_near:
            self.apply = self._near(near, step).apply
        else:
            self.apply = self._operator(
                replace(share, settings=replace(share.settings, double=True)), None
            ).apply
            near = replace(near, distant=None)
        self.setting.progress.stage("filling the vector potential")
        vector = self._near(replace(near, basis=vector_potential(near.basis)), step)
        self._prepare(near, vector)
        self._rescale(whole, near.bounds, vector.apply if all_near else None)

    def summary(self) -> dict[str, Any]:
        sent = self.setting.comm.sum(self._bytes) / max(self._passes, 1)
        return super().summary() | {"mlfma": self._tree | {"bytes_sent_per_product": sent}}


System = Direct | Iterative
SYSTEMS: dict[str, Callable[[Setting, Decision | None], System]] = {
    "lu": Direct,
    "gmres": Dense,
    "mlfma": Fast,
}
