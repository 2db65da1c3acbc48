"""Whether an interrupted solve's state still fits the unknowns, which another release may have changed."""

import numpy as np

from ...core.arrays import Array
from ...mom import PlaneWaves
from ...mom.formulation import EFIE
from ..case.materials import is_metal
from ..excitations.base import Analysis, Workspace
from ..stopping import State

# So many functions, evenly spaced in the numbering, stand for all.
PROBED_FUNCTIONS = 32
# Their places and their responses may differ by this share of the largest, as between processors.
PROBE_TOLERANCE = 1e-3
# From here a wave excites functions along any axis, with either sign.
_OBLIQUE = np.array([[53.0, 31.0]])
# The arrays that have an axis along the unknowns, in a state without a fingerprint.
_UNKNOWNS_AXIS = {"guess": 0, "port_guess": 0, "driven": 0, "coefficients": 1}


def fingerprint(space: Workspace, analyses: list[Analysis]) -> State:
    """The counts of unknowns and sources, and a probe of the functions' order, sign and scale. Collective."""
    chosen = np.unique(np.linspace(0, space.unknowns - 1, PROBED_FUNCTIONS).astype(int))
    own, probe = np.flatnonzero(np.isin(space.functions, chosen)), np.zeros((len(chosen), 5), complex)
    if len(own):
        basis, wavenumber = space.waves.basis.take(own), space.waves.wavenumber
        tested = PlaneWaves(basis, EFIE, wavenumber).excite(_OBLIQUE)
        probe[np.searchsorted(chosen, space.functions[own])] = np.hstack([basis.centers(), tested])
    counts = [space.unknowns, *(len(analysis.sources) for analysis in analyses)]
    return {"counts": np.array(counts), "probe": space.comm.sum(probe)}


def fits(space: Workspace, analyses: list[Analysis]) -> bool:
    """Whether what rank 0 has kept belongs to these unknowns and sources. Collective."""
    now, kept = fingerprint(space, analyses), space.kept
    if "probe" in kept:
        same = np.array_equal(kept["counts"], now["counts"]) and all(
            _close(kept["probe"][:, part], now["probe"][:, part]) for part in (slice(3), slice(3, None))
        )
    elif any(is_metal(space.case.materials, name) for name in space.case.materials):
        # The release that wrote no fingerprint chose other unknowns where coated sheets meet.
        same = False
    else:
        lengths = {kept[name].shape[axis] for name, axis in _UNKNOWNS_AXIS.items() if name in kept}
        same = lengths <= {space.unknowns} and all(one.done() <= len(one.sources) for one in analyses)
    return bool(space.comm.broadcast(same))


def _close(old: Array, new: Array) -> bool:
    return bool(np.abs(old - new).max() <= PROBE_TOLERANCE * np.abs(new).max())
