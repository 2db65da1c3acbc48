"""The modes of a slab against the roots of the textbook equations."""

import numpy as np
import pytest
from scipy.optimize import brentq

from wavetree.mom import Medium
from wavetree.mom.guided_waves import bulk_index, guided_index, lasting_index, slab_modes


@pytest.mark.parametrize("phase", [0.01, 0.3, 1.5, 4.0])
def test_a_lossless_slab_has_the_modes_of_its_transcendental_equations(phase):
    medium, exact = Medium(6, 1.5), []
    radius = (6 * 1.5 - 1) ** 0.5 * phase / 2
    for constant in (6, 1.5):
        for start in np.arange(0, radius, np.pi / 2):

            def mismatch(x, constant=constant, start=start):
                return x * np.tan(x - start) - constant * (radius**2 - x * x) ** 0.5

            x = brentq(mismatch, start, min(start + np.pi / 2 - 1e-12, radius), xtol=1e-15)
            exact.append((1 + (radius**2 - x * x) * 4 / phase**2) ** 0.5)
    found = slab_modes(medium, phase)
    assert abs(found[:, None] - exact).min(axis=0).max() < 1e-6
    assert abs(found[:, None] - exact).min(axis=1).max() < 1e-6


def test_a_thin_absorber_guides_a_wave_that_outlasts_those_of_its_bulk():
    """Its loss is magnetic, and the wave's electric field lies along it."""
    absorber = Medium(16.9 - 0.347j, 1.99 - 1.92j)
    assert lasting_index(absorber.index) == 1
    assert 1.5 < guided_index(absorber, 0.22) < 2.1 and 1.5 < bulk_index(absorber) < 2.5
    assert guided_index(absorber, 3.0) < 1.1


def test_the_index_falls_without_a_step_as_the_loss_grows():
    found = np.array([bulk_index(Medium(50 - 1j * loss)) for loss in np.geomspace(1, 1e6, 60)])
    assert found[0] == pytest.approx(50**0.5, rel=1e-3) and found[-1] < 1.05
    assert abs(np.diff(np.log(found))).max() < np.log(2)
