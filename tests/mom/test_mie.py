import miepython
import numpy as np
import pytest
from support import austin

from wavetree.core.constants import SPEED_OF_LIGHT, VACUUM_IMPEDANCE
from wavetree.mom import mie_amplitudes
from wavetree.mom.media import Medium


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


def layered(size, core, *layers):
    """Amplitudes [φ, 2] in the plane, times k, for a core of ka = size and layers of (medium, kt)."""
    phi = np.linspace(0, 180, 19)
    found = mie_amplitudes(2 * size, SPEED_OF_LIGHT / (2 * np.pi), (90, 0), 90, phi, core=core, layers=layers)
    return found[0][:, [0, 1], [0, 1]]


@pytest.mark.parametrize(
    ("size", "eps_r"),
    [(2, 78.44 - 1.225j), (10 * np.pi, 2.5), (np.pi / 2, 4), (20, 30 - 400j), (1, -3 - 0.1j)],
)
def test_a_dielectric_against_miepython_whole_and_in_layers(size, eps_r):
    medium = Medium(eps_r)
    theirs = miepython.S1_S2(medium.index, size, -np.cos(np.linspace(0, np.pi, 19)), norm="wiscombe")
    whole = layered(size, medium)
    assert abs(whole) == pytest.approx(np.abs(theirs).T, rel=1e-5)
    assert layered(size / 100, medium, (medium, 0.49 * size), (medium, size / 2)) == pytest.approx(whole)
    assert layered(size, medium, (Medium(), size)) == pytest.approx(whole, rel=1e-6)


def test_a_small_coated_sphere_is_the_dipole_of_electrostatics():
    core, coat, filled, size = 7 - 2j, 2.5, 0.6**3, 1e-4
    dipole = (coat - 1) * (core + 2 * coat) + filled * (core - coat) * (1 + 2 * coat)
    dipole /= (coat + 2) * (core + 2 * coat) + 2 * filled * (coat - 1) * (core - coat)
    found = layered(0.6 * size, Medium(core), (Medium(coat), 0.4 * size))
    assert found[:, 0] / size**3 == pytest.approx(dipole, rel=1e-6)


def test_exchanging_permittivity_and_permeability_exchanges_the_planes():
    one = layered(2, Medium(3 - 1j, 2), (Medium(1.5, 4 - 0.5j), 0.7))
    other = layered(2, Medium(2, 3 - 1j), (Medium(4 - 0.5j, 1.5), 0.7))
    assert abs(one) == pytest.approx(abs(other[:, ::-1]))


def test_metal_and_impedance_are_the_limits_of_conductors_and_thin_coats():
    conductor, coat = Medium(1 - 1e6j), Medium(400 - 50j, 9 - 4j)
    assert layered(3, VACUUM_IMPEDANCE * conductor.impedance) == pytest.approx(
        layered(3, conductor), rel=1e-5
    )
    assert layered(3, 0, (Medium(3), 1)) == pytest.approx(layered(3, conductor, (Medium(3), 1)), abs=0.1)
    impedance = 1j * VACUUM_IMPEDANCE * coat.impedance * np.tan(coat.index * 0.01)
    assert layered(3.01, impedance) == pytest.approx(layered(3, 0, (coat, 0.01)), rel=5e-3)
    # A surface with the impedance of space reflects nothing straight back.
    assert abs(layered(3, VACUUM_IMPEDANCE)[0]).max() < 1e-12
