"""The optional components that a case needs, which are looked for before any work is done."""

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
    if case.solver.backend == "petsc" and case.solver.method != "lu":
        from ...solvers import require_petsc

        require_petsc(comm)
