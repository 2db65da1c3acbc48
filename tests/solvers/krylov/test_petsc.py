import sys
from importlib.util import find_spec

import pytest
from support import on_ranks, require

from wavetree.core.errors import InputError
from wavetree.solvers import require_petsc

PROBLEM = """
import signal
import numpy as np
from mpi4py import MPI
from wavetree.core.errors import InputError
from wavetree.solvers import NonFiniteError, gmres, gmres_steps, petsc_gmres, require_petsc

comm = MPI.COMM_WORLD
random = np.random.default_rng(0)
diagonal = np.geomspace(1, 100, 200)[:, None] * (1 + 0.3j)
matrix = diagonal * (np.eye(200) + random.standard_normal((200, 200)) * (0.03 + 0.03j))
waves = np.exp(8j * np.outer(random.uniform(-1, 1, 200), np.linspace(-1, 1, 90)))
mine = slice(*{1: [0, 200], 2: [0, 70, 200], 3: [0, 70, 70, 200]}[comm.size][comm.rank : comm.rank + 2])
apply = lambda x: matrix[mine].astype(x.dtype) @ np.vstack(comm.allgather(x))
jacobi = lambda x: (x / diagonal[mine]).astype(x.dtype)

def solve(rhs=waves[:, :2], apply=apply, precondition=jacobi, **options):
    found = petsc_gmres(apply, rhs[mine], comm, precondition=precondition, **options)
    error = np.linalg.norm(matrix @ np.vstack(comm.allgather(found.x)) - rhs, axis=0) / np.sqrt(200)
    assert np.allclose(found.residuals, error, rtol=0.05, atol=1e-12) and found.x.dtype == rhs.dtype
    assert found.converged == (error.max() <= options.get("tolerance", 1e-3))
    return found

def error_of(**options):
    try:
        solve(**options)
    except Exception as error:
        return error
"""


def run(ranks, program, options=""):
    require(find_spec("petsc4py"), "petsc4py is not installed")
    return on_ranks(ranks, PROBLEM + program, env={"PETSC_OPTIONS": options}, timeout=120)


SOLVES = """
signals = []
signal.signal(signal.SIGTERM, lambda *_: signals.append(1))
require_petsc()
signal.raise_signal(signal.SIGTERM)
assert signals

rhs = waves[:, ::30] * [1, 0, 1]
exact = np.linalg.solve(matrix, rhs)[mine]
for real in (False, True):
    assert np.allclose(solve(rhs, tolerance=1e-10, real_form=real).x, exact, atol=1e-7)
    assert solve(rhs.astype(np.complex64), real_form=real).converged
    inner = lambda x: gmres_steps(apply, x, 4, comm, precondition=jacobi)
    found = solve(precondition=inner, flexible=True, real_form=real)
    assert found.converged and found.iterations < 12

if np.dtype(require_petsc().ScalarType).kind == "c":
    ours = gmres(apply, waves[mine, :1], comm, precondition=jacobi)
    assert np.allclose(solve(waves[:, :1]).history, ours.history)

whole, many = solve(), solve(waves)
assert many.converged and many.products < whole.products * 45 / 3
first = solve(monitor=lambda step, worst: step == 9 and comm.rank == 0)
assert (first.reason, first.iterations) == ("stopped", 9)
assert solve(guess=first.x).iterations < whole.iterations
assert solve(max_iterations=4).reason == "max_iterations"
assert isinstance(error_of(apply=lambda x: x * np.nan), NonFiniteError)
assert isinstance(error_of(apply=lambda x: 1 / 0), ZeroDivisionError)
"""

OPTIONS = """
assert solve().converged
options = require_petsc().Options()
options["ksp_max_it"] = 2
assert (solve().reason, solve().iterations) == ("max_iterations", 2)
options["ksp_type"] = "no_such_method"
assert isinstance(error_of(), InputError) and "PETSC_OPTIONS" in str(error_of())
"""


@pytest.mark.parametrize("ranks", [2, 3])
def test_ksp_solves_complex_and_real_forms(ranks):
    run(ranks, SOLVES)


def test_options_choose_the_method_but_cannot_loosen_the_tolerance():
    assert "type: bcgs" in run(1, OPTIONS, "-ksp_type bcgs -ksp_view -ksp_rtol 0.1")


def test_without_petsc4py_the_error_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "petsc4py", None)
    with pytest.raises(InputError, match="make petsc"):
        require_petsc()
