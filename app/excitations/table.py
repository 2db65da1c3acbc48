"""Every kind of excitation, in the order in which they are solved."""

from ..case.case import Case
from .base import Analysis, Columns
from .plane_waves import Scattering
from .ports import DrivenPorts

# A new kind goes last, so that the residuals of a stored checkpoint keep their order.
ANALYSES: list[type[Analysis]] = [
    Scattering,
    DrivenPorts,
]


def analyses_of(case: Case, radius: float, direct: bool) -> dict[type[Analysis], Columns]:
    """Those that the case asks for, with what each has to solve."""
    return {kind: columns for kind in ANALYSES if (columns := kind.columns(case, radius, direct))}
