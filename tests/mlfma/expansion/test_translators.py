"""Translators, cones and rays against the Green's function. Lengths are times k."""

import numpy as np
import pytest
from numpy.polynomial.legendre import legval
from tree_bodies import PAIR_MARGIN

from wavetree.mlfma import Settings
from wavetree.mlfma.expansion.sampling import Sampling
from wavetree.mlfma.expansion.translators import Translators, coefficients, table_refinement, tabulated
from wavetree.mlfma.expansion.windowed_translators import WindowedTranslators
from wavetree.mlfma.far.coarsest import classify

OFFSETS = np.array([[2, 0, 0], [0, -2, 1], [-1, 3, -2], [0, 0, -3], [3, -3, 3], [-2, -1, 0], [9, -20, 4]])
POINTS = np.random.default_rng(5).uniform(-0.5, 0.5, (2, 300, 3))


def sampled(wavelengths, digits):
    return Sampling.of_box(2 * np.pi * wavelengths, 0.0, Settings(digits))


def green(offset, sampling):
    """jk G between random points of two boxes."""
    distance = np.linalg.norm(offset + POINTS[0] - POINTS[1], axis=1) * sampling.size
    return 1j * np.exp(-1j * distance) / (4 * np.pi * distance)


def plane_waves(sampling, samples=slice(None)):
    return np.exp(-1j * sampling.size * (POINTS[0] - POINTS[1]) @ sampling.frames()[samples, 0].T)


def error(ours, exact):
    return np.sqrt(np.mean(abs(ours / exact - 1) ** 2))


@pytest.mark.parametrize("digits", [2, 3, 4])
@pytest.mark.parametrize("wavelengths", [0.5, 2])
@pytest.mark.parametrize("interpolated", [False, True])
def test_translators_give_the_greens_function(wavelengths, digits, interpolated):
    sampling = sampled(wavelengths, digits)
    refinement = table_refinement(sampling, 10.0**-digits) if interpolated else None
    table, kind, symmetry, preimages = Translators.for_offsets(OFFSETS, sampling, 1.0, np.float64, refinement)
    waves = plane_waves(sampling)
    for n, offset in enumerate(OFFSETS):
        translator = (table[kind[n]] @ [1, 1j])[preimages[symmetry[n]]]
        margin = PAIR_MARGIN if abs(offset).max() == 2 else 1
        assert error(waves @ translator, green(offset, sampling)) < margin * 10.0**-digits


def test_six_points_at_five_times_the_rate_interpolate_a_translator():
    series, cosines = coefficients(300.0, 90), np.cos(np.linspace(0, np.pi, 2001))
    exact = legval(cosines, series)
    errors = [abs(tabulated(series, finer)(cosines) - exact).max() / abs(exact).max() for finer in (1, 2)]
    assert errors[0] < 1e-4 and errors[1] < errors[0] / 40


def test_symmetries_turn_the_samples_as_they_turn_space():
    sampling = sampled(0.4, 3)
    directions = sampling.frames()[:, 0]
    for symmetry, images in enumerate(sampling.images()):
        turned = directions[:, [1, 0, 2] if symmetry & 8 else [0, 1, 2]] * (
            1 - 2 * (symmetry >> np.arange(3) & 1)
        )
        assert directions[images] == pytest.approx(turned, abs=1e-13)


@pytest.mark.parametrize("digits", [2, 3, 4])
def test_a_cone_meets_the_digits_with_few_samples(digits):
    """A cone is cut right at the tolerance on one sample of points, and these are another."""
    sampling, widths = sampled(3, digits), []
    windowed, waves = WindowedTranslators(sampling, Settings(digits), 40.0), plane_waves(sampling)
    for offset in np.array([[0, 0, 6], [5, 5, 0], [9, 2, 3], [14, 0, 0], [25, 20, 17]]):
        assert windowed.is_far(np.linalg.norm(offset))
        samples, factors = windowed.beams(1.0)(offset)
        assert error(waves[:, samples] @ factors, green(offset, sampling)) < 1.2 * 10.0**-digits
        widths.append(len(samples) / len(sampling))
    assert widths[-1] < 0.25 and widths[-1] < widths[0]


@pytest.mark.parametrize(("gamma", "last_resonant"), [(1, 3), (2, 6), (3, 9)])
def test_rays_begin_past_three_gamma_diagonals(gamma, last_resonant):
    cells = np.repeat(np.arange(14, dtype=np.int32)[:, None], 3, axis=1)
    windowed = WindowedTranslators(sampled(1, 3), Settings(far_field="ray", gamma=gamma), 13 * 3**0.5)
    resonant, far = classify(cells, np.array([0, 1, 14]), 0, windowed)
    assert resonant.ghosts.tolist() == list(range(2, last_resonant + 1))
    assert np.flatnonzero(np.diff(far.start)).tolist() == list(range(last_resonant + 1, 14))


@pytest.mark.parametrize("offset", [(16, 0, 0), (12, 11, 0), (11, 6, 10), (1, 0, 16), (0, 0, 16)])
def test_a_ray_interpolates_its_direction_from_four_points(offset):
    sampling, offset = sampled(1, 3), np.array(offset)
    windowed, length = WindowedTranslators(sampling, Settings(far_field="ray"), 20.0), np.linalg.norm(offset)
    samples, factors = windowed.beams(1.0)(offset)
    axes, distance = sampling.frames()[samples], length * sampling.size
    assert (
        len(set(samples)) == 4 and (axes[:, 0] @ offset / length > np.cos(1.5 * np.pi / sampling.rings)).all()
    )
    # The θ and φ components of dipoles at the two centres must couple as in the far field of a dipole.
    pattern = np.tensordot(factors, axes[:, 1:], 1)
    transverse = np.eye(3) - np.outer(offset, offset) / length**2
    coupling = pattern.T @ pattern * 4 * np.pi * distance * np.exp(1j * distance) / 1j
    # Linear interpolation errs as the square of the step.
    assert abs(coupling - transverse).max() < (np.pi / sampling.rings) ** 2


@pytest.mark.parametrize(("wavelengths", "gamma"), [(0.5, 1), (1, 3), (4, 4), (4, 10)])
def test_the_estimated_error_of_a_ray_is_not_below_the_real_one(wavelengths, gamma):
    sampling = sampled(wavelengths, 3)
    windowed, offset = (
        WindowedTranslators(sampling, Settings(far_field="ray", gamma=gamma), 99.0),
        np.array([4, 3, 2]) * gamma,
    )
    samples, factors = windowed.beams(1.0)(offset)
    phases = POINTS * sampling.size @ sampling.frames()[samples, 0].T
    ours = (np.exp(-1j * phases[0]) @ factors) * (np.exp(1j * phases[1]) @ factors)
    assert 0.8 < windowed.ray_error() / error(ours, green(offset, sampling)) < 3
