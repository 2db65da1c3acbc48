import miepython
import numpy as np
import pytest
from support import austin

from wavetree.core.constants import SPEED_OF_LIGHT
from wavetree.mom import mie_amplitudes


def rcs(size, incident, theta, phi):
    """Over the geometric cross section, for ka = size."""
    return 4 * abs(mie_amplitudes(2, size * SPEED_OF_LIGHT / (2 * np.pi), incident, theta, phi)) ** 2


@pytest.mark.parametrize("size", [0.5, 3, 40])
def test_against_miepython(size):
    phi = np.linspace(0, 180, 37)
    # An index with no real part is its perfect conductor.
    amplitudes = miepython.S1_S2(-1e4j, size, -np.cos(np.radians(phi)), norm="wiscombe")
    ours = rcs(size, (90, 0), 90, phi)[0]
    for index, theirs in enumerate(amplitudes):
        assert ours[:, index, index] == pytest.approx(4 * abs(theirs) ** 2 / size**2, rel=2e-3)


@pytest.mark.parametrize(
    ("case", "diameter"), [("s2.f1", 0.6), ("s2.f6", 0.6), ("s7.f1", 19.2), ("s7.f6", 19.2)]
)
def test_against_the_austin_spheres(case, diameter):
    for index, name in enumerate("VH"):
        frequency, _, phi, dbsm = np.loadtxt(austin("reference", f"ref_rcs.I.A.{case}.{name}.txt")).T
        ours = mie_amplitudes(diameter, frequency[0], (90, 0), 90, phi)[0, :, index, index]
        assert abs(10 * np.log10(4 * np.pi * abs(ours) ** 2) - dbsm).mean() < 1e-3


def test_the_limits_of_small_and_large_spheres():
    assert rcs(1e-3, None, 30, 40)[0, 0] == pytest.approx(9e-12 * np.eye(2), rel=1e-5, abs=1e-25)
    assert rcs(900, None, 0, 0)[0, 0] == pytest.approx(np.eye(2), abs=1e-4)


def test_a_large_sphere_reflects_from_its_nearest_point():
    """With exp(+jωt), that point leads the origin by 2ka, and metal reverses the field."""
    amplitude = mie_amplitudes(2, 500 * SPEED_OF_LIGHT / (2 * np.pi), None, 70, 10)[0, 0]
    assert amplitude == pytest.approx(-0.5 * np.exp(1000j) * np.eye(2), abs=1e-3)
