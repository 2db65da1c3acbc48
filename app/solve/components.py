"""The optional components that a case needs, which are looked for before any work is done."""

from contextlib import suppress
from importlib.util import find_spec

from ...core.comm import Comm
from ...core.errors import InputError
from ...mesh import is_cad
from ..case.case import Case


def require_components(case: Case, comm: Comm) -> None:
    """Collective. PETSc starts here, while the ranks have not yet split into groups."""
    with comm.together():
        cad = [part.file for part in case.geometry if part.file and is_cad(part.file)]
        if cad and comm.rank == 0 and find_spec("gmsh") is None:
            from ...mesh.io.external import INSTALL

            raise InputError(f"{cad[0]}: this file needs gmsh, which is missing; {INSTALL['gmsh']}")
    # "auto" may take a direct method, which needs no PETSc. It reports a missing one once it has chosen.
    with suppress(*[InputError] * (case.solver.method == "auto")):
        require_backend(case, case.solver.method in ("lu", "aca"), comm)


def require_backend(case: Case, direct: bool, comm: Comm) -> None:
    """What a method needs that is `direct` or not. Collective."""
    if case.solver.backend == "petsc" and not direct:
        from ...solvers import require_petsc

        require_petsc(comm)
