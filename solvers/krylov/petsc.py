"""PETSc's Krylov solvers on a shell matrix and a shell preconditioner, on complex and on real builds."""

from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from math import sqrt
from typing import Any, Unpack

import numpy as np

from ...core.arrays import Array
from ...core.comm import as_comm
from ...core.errors import InputError
from ...core.launch import running_mpi
from ..block_vectors import NonFiniteError, column_norms
from .arnoldi import BlockOperator, Iteration, Options
from .gmres import Solution, SolveState
from .many_rhs import PRODUCT_SECONDS_PER_ROW, solve_compressed

# PETSc's own default, below which GMRES hardly converges on these matrices.
SHORTEST_RESTART = 30
# Every column is solved this far, however little it weighs.
LOOSEST_TOLERANCE = 0.5
# PETSc's default of one Gram-Schmidt pass loses orthogonality over a long cycle.
_REFINEMENT_OPTIONS = ("ksp_gmres_cgs_refinement_type", "ksp_orthogonalization_cgs_refinement_type")
_OPTION_RENAMED_IN = (3, 26)


def require_petsc(comm: Any = None) -> Any:
    """Start PETSc and return its module, or raise an InputError that says how to get it.

    It is collective over `comm`. Without one, the first call is collective over all ranks of the job. If
    `comm` has fewer, PETSc starts on each alone, and its `COMM_WORLD` is that one rank.
    """
    group = as_comm(comm)
    with group.together():
        try:
            import petsc4py.lib

            petsc = petsc4py.lib.ImportPETSc()
        except ImportError as error:
            raise InputError(
                f"the PETSc backend needs petsc4py ({error}); run `make petsc` in a checkout of wavetree, or "
                'load a petsc4py built for the same MPI, or use backend = "builtin"'
            ) from None
    started, mpi = petsc.Sys.isInitialized(), running_mpi()
    # Ranks outside the group, or on which it has started already, would never join in.
    alone = mpi and comm is not None and (group.max(int(started)) or group.size < mpi.COMM_WORLD.Get_size())
    if not started:
        # The command line is not PETSc's, and neither are the signals that ask for a checkpoint.
        petsc4py.init(["wavetree", "-no_signal_handler"], comm=mpi.COMM_SELF if alone else None)
    return petsc


@dataclass(frozen=True)
class _Shell:
    """A map of blocks [local_rows, width], seen by PETSc as a map of one long vector.

    With `real`, that vector holds real and imaginary parts in turn.
    """

    function: BlockOperator
    shape: tuple[int, int]
    dtype: np.dtype
    real: bool

    def write(self, block: Array, vector: Any) -> None:
        values = np.ascontiguousarray(block, np.complex128).ravel()
        vector.array[:] = values.view(np.float64) if self.real else values

    def read(self, vector: Any) -> Array:
        values = vector.array_r
        values = np.array(values.real, np.float64).view(np.complex128) if self.real else values
        return values.reshape(self.shape).astype(self.dtype)

    def mult(self, _: Any, source: Any, target: Any) -> None:
        self.write(self.function(self.read(source)), target)

    apply = mult


@dataclass
class _ConvergenceTest:
    """KSP's usual test of convergence, with our history and our monitor's request to stop."""

    iteration: Iteration
    reasons: Any
    start: float = 0.0
    step: int = 0

    def __call__(self, ksp: Any, step: int, residual: float) -> int:
        if not np.isfinite(residual):
            return int(self.reasons.DIVERGED_NANORINF)
        if step == 0:
            self.start = residual
        elif step > self.step:  # a restart reports its first residual again
            self.step = step
            self.iteration.record(residual)
        relative, absolute, divergent, _ = ksp.getTolerances()
        if residual <= max(relative * self.start, absolute):
            return int(self.reasons.CONVERGED_RTOL)
        if self.iteration.stopped or residual > divergent * self.start:
            return int(self.reasons.DIVERGED_DTOL)
        return 0


def _solve_group(
    iteration: Iteration, block: Array, tolerance: float, steps: int, real: bool
) -> tuple[Array, int]:
    """One KSP solve for all columns of the block together, to an absolute residual of `tolerance`."""
    petsc = require_petsc()
    comm = petsc.COMM_SELF if iteration.comm.size == 1 else iteration.comm.raw
    shell = partial(_Shell, shape=block.shape, dtype=block.dtype, real=real)
    operator = shell(iteration.product)
    local = block.size * (2 if real else 1)
    sizes = (local, iteration.comm.sum(local))
    start = float(np.linalg.norm(column_norms(block, iteration.comm)))

    with ExitStack() as stack:

        def owned(made: Any) -> Any:
            stack.callback(made.destroy)
            return made

        matrix = owned(petsc.Mat().createPython((sizes, sizes), operator, comm=comm))
        matrix.setUp()
        x, rhs = map(owned, matrix.createVecs())
        operator.write(block, rhs)
        ksp = owned(petsc.KSP().create(comm))
        ksp.setOperators(matrix)
        ksp.setType("fgmres" if iteration.flexible else "gmres")
        ksp.setPCSide(petsc.PC.Side.RIGHT)
        room = iteration.capacity(block, block.shape[1]) * block.itemsize // (16 * block.shape[1])
        ksp.setGMRESRestart(min(max(room, SHORTEST_RESTART), steps))
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(shell(iteration.preconditioned))
        ksp.setTolerances(rtol=tolerance / start, atol=0.0, max_it=steps)
        ksp.setConvergenceTest(_ConvergenceTest(iteration, petsc.KSP.ConvergedReason))
        options = petsc.Options()
        if not any(map(options.hasName, _REFINEMENT_OPTIONS)):
            name = _REFINEMENT_OPTIONS[petsc.Sys.getVersion() >= _OPTION_RENAMED_IN]
            options[name] = "refine_ifneeded"
            stack.callback(options.delValue, name)
        try:
            ksp.setFromOptions()
            ksp.solve(rhs, x)
        except petsc.Error as error:
            if error.__cause__ is not None:  # raised by the operator or the preconditioner
                raise error.__cause__ from None
            raise InputError(f"PETSc cannot solve as asked; check PETSC_OPTIONS. It says: {error}") from None
        if ksp.getConvergedReason() == petsc.KSP.ConvergedReason.DIVERGED_NANORINF:
            raise NonFiniteError("the operator or its preconditioner returned NaN or infinity")
        return operator.read(x), max(ksp.getIterationNumber(), 1)


def _reduce(
    iteration: Iteration, block: Array, mix: Array, targets: Array, steps: int, real: bool
) -> tuple[Array, int]:
    """`reduce_residual` by KSP. Operators work on pairs of columns, so each solve takes two as one vector."""
    # Columns are scaled to relative residuals; those that make up one target share it in squares.
    weights = (abs(mix) * np.sqrt(np.count_nonzero(mix, axis=0)) * (targets.min() / targets)).max(axis=1)
    sizes = column_norms(block, iteration.comm) * weights
    x, longest = np.zeros_like(block), 0
    for first in range(0, block.shape[1], 2):
        pair = first + np.flatnonzero(sizes[first : first + 2])
        if len(pair) and not iteration.stopped:
            tolerance = min(targets.min(), LOOSEST_TOLERANCE * sqrt((sizes[pair] ** 2).sum()))
            scaled = (block[:, pair] * weights[pair]).astype(block.dtype)
            found, taken = _solve_group(iteration, scaled, tolerance, steps, real)
            x[:, pair], longest = found / weights[pair], max(longest, taken)
    return x, longest


def petsc_gmres(
    apply: BlockOperator,
    rhs: Array,
    comm: Any = None,
    *,
    real_form: bool = False,
    **options: Unpack[Options],
) -> Solution:
    """`gmres` by PETSc's KSP, which PETSC_OPTIONS can change. Many columns are compressed first.

    Convergence is judged by the true residuals, whatever KSP reports. A real-scalar PETSc, or any with
    `real_form`, solves the equivalent real system of twice the size, which takes more iterations.
    The other arguments are those of `gmres`.
    """
    petsc = require_petsc(as_comm(comm))
    iteration = Iteration(apply, as_comm(comm), **options)
    real = real_form or np.dtype(petsc.ScalarType).kind != "c"
    try:
        iteration.max_iterations = petsc.Options().getInt("ksp_max_it", iteration.max_iterations)
    except petsc.Error:
        raise InputError("-ksp_max_it in PETSC_OPTIONS must be a whole number") from None
    return solve_compressed(SolveState(iteration, rhs), partial(_reduce, real=real), PRODUCT_SECONDS_PER_ROW)
