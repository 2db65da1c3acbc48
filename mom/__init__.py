"""Bases, integral operators, excitations and fields.

basis, formulation = discretise(surface, wavenumber)
matrix = matrix_entries(basis, formulation, wavenumber)
waves = PlaneWaves(basis, formulation, wavenumber)
currents = numpy.linalg.solve(matrix, waves.excite(angles))
amplitudes = waves.radiate_back(currents, angles)
"""

from .assembly import matrix_entries
from .basis import Basis, Samples
from .composite.basis import Composite
from .composite.dof_map import Orders, composite_on
from .directions import angle_grid, frames
from .discretisation import discretise
from .excitation import DeltaGaps, Excitation
from .formulation import Formulation, choose_formulation
from .laminates import Coating, Film
from .media import Media, Medium
from .mie import mie_amplitudes
from .plane_waves import PlaneWaves
from .polynomial.basis import Polynomial
from .rwg.basis import RWG

__all__ = [
    "RWG",
    "Basis",
    "Coating",
    "Composite",
    "DeltaGaps",
    "Excitation",
    "Film",
    "Formulation",
    "Media",
    "Medium",
    "Orders",
    "PlaneWaves",
    "Polynomial",
    "Samples",
    "angle_grid",
    "choose_formulation",
    "composite_on",
    "discretise",
    "frames",
    "matrix_entries",
    "mie_amplitudes",
]
