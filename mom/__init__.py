"""Bases, integral operators, excitations and fields.

basis = RWG.on(surface)
formulation = choose_formulation(surface)
matrix = matrix_entries(basis, formulation, wavenumber)
waves = PlaneWaves(basis, formulation, wavenumber)
currents = numpy.linalg.solve(matrix, waves.excite(angles))
amplitudes = waves.radiate_back(currents, angles)
"""

from .basis import Basis, Samples
from .composite import Composite
from .composite_space import Orders, composite_on
from .dense import matrix_entries
from .directions import angle_grid, frames
from .fields import PlaneWaves
from .formulation import Formulation, choose_formulation
from .media import Media, Medium
from .mie import mie_amplitudes
from .polynomial import Polynomial
from .rwg import RWG

__all__ = [
    "RWG",
    "Basis",
    "Composite",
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
    "frames",
    "matrix_entries",
    "mie_amplitudes",
]
