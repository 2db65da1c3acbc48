import signal
import sys
from importlib.util import find_spec

import numpy as np
import pytest
from support import calling, launch, on_ranks, require

from wavetree.core.errors import InputError
from wavetree.solvers import NonFiniteError, gmres, gmres_steps, petsc_gmres, require_petsc

RANDOM = np.random.default_rng(0)
DIAGONAL = np.geomspace(1, 100, 200)[:, None] * (1 + 0.3j)
MATRIX = DIAGONAL * (np.eye(200) + RANDOM.standard_normal((200, 200)) * (0.03 + 0.03j))
WAVES = np.exp(8j * np.outer(RANDOM.uniform(-1, 1, 200), np.linspace(-1, 1, 90)))


def mpi_world():
    """mpi4py's own communicator, as users pass it. Importing it starts MPI, so only the ranks do."""
    from mpi4py import MPI

    return MPI.COMM_WORLD


def own_rows():
    comm = mpi_world()
    return slice(*{1: [0, 200], 2: [0, 70, 200], 3: [0, 70, 70, 200]}[comm.size][comm.rank : comm.rank + 2])


def apply(x):
    return MATRIX[own_rows()].astype(x.dtype) @ np.vstack(mpi_world().allgather(x))


def jacobi(x):
    return (x / DIAGONAL[own_rows()]).astype(x.dtype)


def solve(rhs=WAVES[:, :2], apply=apply, precondition=jacobi, **options):
    comm = mpi_world()
    found = petsc_gmres(apply, rhs[own_rows()], comm, precondition=precondition, **options)
    error = np.linalg.norm(MATRIX @ np.vstack(comm.allgather(found.x)) - rhs, axis=0) / np.sqrt(200)
    assert np.allclose(found.residuals, error, rtol=0.05, atol=1e-12) and found.x.dtype == rhs.dtype
    assert found.converged == (error.max() <= options.get("tolerance", 1e-3))
    return found


def error_of(**options):
    try:
        solve(**options)
    except Exception as error:
        return error


@pytest.fixture
def petsc4py():
    require(find_spec("petsc4py"), "petsc4py is not installed")


def check_solves():
    comm, mine = mpi_world(), own_rows()
    signals = []
    signal.signal(signal.SIGTERM, lambda *_: signals.append(1))
    require_petsc()
    signal.raise_signal(signal.SIGTERM)
    assert signals

    rhs = WAVES[:, ::30] * [1, 0, 1]
    exact = np.linalg.solve(MATRIX, rhs)[mine]

    def inner(x):
        return gmres_steps(apply, x, 4, comm, precondition=jacobi)

    for real in (False, True):
        assert np.allclose(solve(rhs, tolerance=1e-10, real_form=real).x, exact, atol=1e-7)
        assert solve(rhs.astype(np.complex64), real_form=real).converged
        found = solve(precondition=inner, flexible=True, real_form=real)
        assert found.converged and found.iterations < 12

    if np.dtype(require_petsc().ScalarType).kind == "c":
        ours = gmres(apply, WAVES[mine, :1], comm, precondition=jacobi)
        assert np.allclose(solve(WAVES[:, :1]).history, ours.history)

    whole, many = solve(), solve(WAVES)
    assert many.converged and many.products < whole.products * 45 / 3
    first = solve(monitor=lambda step, worst: step == 9 and comm.rank == 0)
    assert (first.reason, first.iterations) == ("stopped", 9)
    assert solve(guess=first.x).iterations < whole.iterations
    assert solve(max_iterations=4).reason == "max_iterations"
    assert isinstance(error_of(apply=lambda x: x * np.nan), NonFiniteError)
    assert isinstance(error_of(apply=lambda x: 1 / 0), ZeroDivisionError)


def check_options():
    assert solve().converged
    options = require_petsc().Options()
    options["ksp_max_it"] = 2
    assert (solve().reason, solve().iterations) == ("max_iterations", 2)
    options["ksp_type"] = "no_such_method"
    assert isinstance(error_of(), InputError) and "PETSC_OPTIONS" in str(error_of())


@pytest.mark.parametrize("ranks", [2, 3])
def test_ksp_solves_complex_and_real_forms(petsc4py, ranks):
    on_ranks(ranks, check_solves, env={"PETSC_OPTIONS": ""}, timeout=120)


def test_options_choose_the_method_but_cannot_loosen_the_tolerance(petsc4py):
    options = {"PETSC_OPTIONS": "-ksp_type bcgs -ksp_view -ksp_rtol 0.1"}
    done = launch(1, *calling(check_options), env=options, timeout=120)
    assert done.returncode == 0 and "type: bcgs" in done.stdout, done.stderr


def solve_on_some_ranks():
    """The last rank takes no part at first, and later joins ranks on which PETSc has started."""
    world = mpi_world()
    for comm in (world.Split(world.rank // 2), world):
        if comm.size > 1:
            mine = np.array_split(np.arange(200), comm.size)[comm.rank]
            rows = MATRIX[mine] / DIAGONAL[mine]
            found = petsc_gmres(
                lambda x, a=rows, c=comm: a @ np.vstack(c.allgather(x)), WAVES[mine, :1], comm
            )
            assert np.allclose(found.x, np.linalg.solve(MATRIX / DIAGONAL, WAVES[:, :1])[mine], atol=0.02)
        world.Barrier()


def test_a_part_of_the_ranks_can_be_the_first_to_solve(petsc4py):
    on_ranks(3, solve_on_some_ranks, env={"PETSC_OPTIONS": ""}, timeout=120)


def test_without_petsc4py_the_error_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "petsc4py", None)
    with pytest.raises(InputError, match="make petsc"):
        require_petsc()
