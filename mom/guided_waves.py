"""The waves that a layer guides, and how finely the currents on a body must follow each wave."""

from functools import lru_cache

import numpy as np

from ..core.arrays import Array
from .media import Medium

# A wave is over once it has lost so many nepers.
SPENT = 3.0
# One that is over within the first number of its own wavelengths shows only beside edges, which are graded.
# One that lasts for the second is resolved everywhere.
BRIEF, LASTING = 1.5, 3.5
# A layer with more modes than this guides waves much like those of its bulk.
MOST_MODES = 12
NEWTON_STEPS = 30
# The thicknesses that are tried for the thin parts of a body, times the medium's |k|.
THIN_PHASES = (0.25, 0.4, 0.6, 0.9, 1.4, 2.1, 3.2)


def lasting_index(index: complex | Array) -> Array:
    """The real index that is resolved all over a body for a wave of this one. It falls from the wave's own
    to that of the air as the wave dies sooner, so the cost has no step."""
    waves = np.asarray(index)
    size = np.maximum(np.abs(waves), 1)
    wavelengths = SPENT / (2 * np.pi) * size / np.maximum(np.abs(waves.imag), 1e-9 * size)
    return np.asarray(size ** np.clip((wavelengths - BRIEF) / (LASTING - BRIEF), 0, 1))


def slab_modes(medium: Medium, phase: float) -> Array:
    """The indices of the waves that cling to a slab in air, whose thickness is `phase` over the air's k.

    With x and y for the phase across half of it, inside and outside, x² + y² = (n² − 1) (phase / 2)². An even
    mode has x tan x = c y and an odd one −x cot x = c y, where c is μr for TE and εr for TM.
    """
    square = (medium.index**2 - 1) * (phase / 2) ** 2
    starts = np.pi / 8 * np.arange(1, 4 * min(int(abs(square) ** 0.5) + 2, MOST_MODES))
    starts = np.append(
        np.add.outer(starts, [0.1j, -0.5j, 0.5j]), np.sqrt(square + 0j) * np.array([0.9, 0.99])
    )
    found = []
    with np.errstate(all="ignore"):
        for constant in (medium.mu_r, medium.eps_r):
            for shift in (0, np.pi / 2):
                x = starts
                for _ in range(NEWTON_STEPS):
                    # c² y² cos² x = x² sin² x has no poles, and is halved here.
                    cosine, sine, rest = np.cos(x - shift), np.sin(x - shift), constant**2 * (square - x * x)
                    value = (rest * cosine**2 - (x * sine) ** 2) / 2
                    slope = -x * ((constant * cosine) ** 2 + sine**2) - (rest + x * x) * sine * cosine
                    step = value / slope
                    x = x - step / np.maximum(abs(step) / 0.5, 1)
                y = x * np.tan(x - shift) / constant
                found.append(y[(abs(x * x + y * y - square) < 1e-6 * abs(square)) & (y.real > 0)])
    return np.sqrt(1 + (2 * np.concatenate(found) / phase) ** 2)


@lru_cache(1024)
def guided_index(medium: Medium, phase: float) -> float:
    """The highest `lasting_index` of a layer's modes, up to its own index. Metal behind a layer leaves some
    of the modes of one twice as thick."""
    if abs(medium.index) * phase > MOST_MODES:
        return float(lasting_index(medium.index))
    if medium.index**2 == 1:
        return 1.0
    modes = np.concatenate([slab_modes(medium, phase), slab_modes(medium, 2 * phase)])
    return float(min(lasting_index(modes).max(initial=1), max(abs(medium.index), 1)))


@lru_cache(256)
def bulk_index(medium: Medium) -> float:
    """The same for a body of any form, whose thin parts may guide waves that outlast those of its bulk."""
    size, lasting = abs(medium.index), float(lasting_index(medium.index))
    if lasting >= size:
        return lasting
    return max(lasting, *(guided_index(medium, phase / size) for phase in THIN_PHASES))
