"""One MPI job of calu.py. ScaLAPACK is called through ctypes, and starts its own MPI."""

import ctypes
import ctypes.util
import json
import sys
import time

import numpy as np

from wavetree.core.timers import peak_memory_bytes

EDGE_WAVELENGTHS = 0.1


def randomize(local, seed):
    random = np.random.default_rng(seed)
    for column in local.T:
        column.view(np.float64)[:] = random.random(2 * len(column)) - 0.5


def by_reference(routine, *arguments):
    """Call a Fortran routine with strings, integers and arrays."""

    def reference(value):
        if isinstance(value, np.ndarray):
            return ctypes.c_void_p(value.ctypes.data)
        return value.encode() if isinstance(value, str) else ctypes.byref(ctypes.c_int(value))

    return routine(*map(reference, arguments))


def zgemm_flops(multiply):
    """The best rate of C += A B, while the other ranks do the same."""
    size, best = 1500, np.inf
    matrices = [np.full((size, size), 1 + 1j, order="F") for _ in range(3)]
    for _ in range(4):
        started = time.perf_counter()
        multiply(*matrices)
        best = min(best, time.perf_counter() - started)
    return 8 * size**3 / best


def blas_in_use(wanted):
    from threadpoolctl import threadpool_info

    found = [
        each for each in threadpool_info() if each["internal_api"] == "openblas" and wanted(each["filepath"])
    ]
    if not found:
        sys.exit("this solver does not run on OpenBLAS")
    kernels = found[0]["architecture"]
    return {"kernels": kernels, "blas": f"OpenBLAS {found[0]['version']}, {kernels} kernels"}


def pzgetrf(size, layouts):
    library = ctypes.CDLL(
        ctypes.util.find_library("scalapack-openmpi") or "libscalapack.so", ctypes.RTLD_GLOBAL
    )
    library.pzlange_.restype = ctypes.c_double
    rank, ranks, info, row, column, unused = np.zeros((6, 1), np.int32)
    one = np.ones(1, complex)
    by_reference(library.blacs_pinfo_, rank, ranks)

    def run(grid, block):
        context = np.zeros(1, np.int32)
        by_reference(library.blacs_get_, -1, 0, context)
        by_reference(library.blacs_gridinit_, context, "C", *grid)
        by_reference(library.blacs_gridinfo_, context, unused, unused, row, column)

        def random_matrix(width, seed):
            shape = [
                by_reference(library.numroc_, n, block, at, 0, parts)
                for n, at, parts in zip((size, width), (row, column), grid, strict=True)
            ]
            local, layout = np.empty(shape, complex, order="F"), np.zeros(9, np.int32)
            by_reference(
                library.descinit_, layout, size, width, block, block, 0, 0, context, max(shape[0], 1), info
            )
            randomize(local, [seed, rank[0]])
            return local, 1, 1, layout

        def norm(matrix, width):
            return by_reference(library.pzlange_, "F", size, width, *matrix, np.zeros(1))

        matrix, x, rhs = random_matrix(size, 0), random_matrix(1, 1), random_matrix(1, 1)
        pivots = np.zeros(len(matrix[0]) + block, np.int32)
        by_reference(library.blacs_barrier_, context, "A")
        started = time.perf_counter()
        by_reference(library.pzgetrf_, size, size, *matrix, pivots, info)
        by_reference(library.blacs_barrier_, context, "A")
        seconds = time.perf_counter() - started
        by_reference(library.pzgetrs_, "N", size, 1, *matrix, pivots, *x, info)
        randomize(matrix[0], [0, rank[0]])
        by_reference(library.pzgemv_, "N", size, size, -one, *matrix, *x, 1, one, *rhs, 1)
        error = norm(rhs, 1) / (norm(matrix, size) * norm(x, 1))
        by_reference(library.blacs_gridexit_, context)
        return {"grid": grid, "block": block, "seconds": seconds, "backward_error": error}

    def multiply(target, left, right):
        n = len(target)
        by_reference(library.zgemm_, "N", "N", n, n, n, one, left, n, right, n, one, target, n)

    report = {"zgemm_flops": zgemm_flops(multiply), "runs": [run(**layout) for layout in layouts]}
    by_reference(library.blacs_exit_, 0)
    report |= blas_in_use(lambda path: "scipy_openblas" not in path)
    return rank[0], report | {"peak_bytes": peak_memory_bytes()}


def world():
    from mpi4py import MPI

    from wavetree.core.comm import Comm

    return Comm(MPI.COMM_WORLD)


def calu(size, layouts, use_3m=True):
    from wavetree import solvers
    from wavetree.solvers.blas import gemm

    comm = world()

    def norm(local):
        flat = local.ravel(order="K")
        return np.sqrt(comm.sum(np.vdot(flat, flat).real))

    def run(grid, block):
        with solvers.BlockCyclic(size, comm, grid=grid, block=block) as matrix:
            randomize(matrix.local, [0, comm.rank])
            rhs = np.exp(1j * matrix.vector_rows[:, None] ** 2.0)
            comm.barrier()
            started = time.perf_counter()
            factors = solvers.calu(matrix, use_3m=use_3m)
            seconds = comm.max(time.perf_counter() - started)
            x = factors.solve(rhs)
            randomize(matrix.local, [0, comm.rank])
            matrix.factored = False
            error = norm(rhs - matrix.apply(x)) / (norm(matrix.local) * norm(x))
        return {"grid": grid, "block": block, "seconds": seconds, "backward_error": error}

    report = {"zgemm_flops": zgemm_flops(gemm), "runs": [run(**layout) for layout in layouts]}
    report |= blas_in_use(lambda path: "numpy" not in path)
    return comm.rank, report | {"peak_bytes": comm.max(peak_memory_bytes())}


def moments(size):
    """The EFIE on a sphere meshed at λ/10, with a hole that leaves exactly `size` unknowns."""
    from wavetree.core.arrays import even_bounds
    from wavetree.mesh import prepare, sphere, triangle_count
    from wavetree.mom import RWG, PlaneWaves, choose_formulation, matrix_entries
    from wavetree.solvers import predict_lu, solve_dense

    comm, diameter = world(), 0.1
    while 1.5 * triangle_count("sphere", EDGE_WAVELENGTHS, diameter=diameter) < size:
        diameter *= 1.01
    surface = prepare(sphere(diameter, EDGE_WAVELENGTHS))
    problem = RWG.on(surface), choose_formulation(surface, "efie"), 2 * np.pi
    mine = slice(*even_bounds(size, comm.size)[comm.rank : comm.rank + 2])
    rhs = PlaneWaves(*problem).excite(np.array([[90.0, 0.0]]))[mine]

    def entries(rows, columns, dtype):
        return matrix_entries(*problem, rows, columns, dtype)

    for dtype in (np.complex64, np.complex128):  # compile or load the kernels
        entries(np.arange(2), np.arange(2), dtype)
    found = solve_dense(entries, size, rhs, comm, symmetric=True)
    predicted = predict_lu(size, comm.size, 2, symmetric=True)
    return comm.rank, {
        "seconds": found.seconds,
        "predicted_seconds": predicted.factor_seconds + predicted.solve_seconds,
        "precision": found.precision,
        "refinements": found.refinements,
        "residual": found.residuals.max(),
        "peak_bytes": comm.max(peak_memory_bytes()),
    }


if __name__ == "__main__":
    job = json.loads(sys.argv[1])
    rank, report = {"pzgetrf": pzgetrf, "calu": calu, "moments": moments}[job.pop("solver")](**job)
    if rank == 0:
        print(json.dumps(report))
