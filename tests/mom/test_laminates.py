"""The impedances of coatings and films against closed forms, and the Mie series of sheets and conductors."""

import pickle

import numpy as np
import pytest
from support import distance

from wavetree.core.constants import SPEED_OF_LIGHT, VACUUM_IMPEDANCE
from wavetree.mom import Coating, Film, Medium, mie_amplitudes
from wavetree.mom.impedance_error import error_on_sphere
from wavetree.mom.laminates import laminate_behind
from wavetree.mom.polynomial.shape_functions import Kind, evaluate, gauss_points
from wavetree.mom.polynomial.stream_functions import streams

K, AIR, FERRITE = 2 * np.pi, Medium(), Medium(5 - 1j, 2 - 0.5j)
SINES = np.array([0, 0.25, 0.9, 3])


def sphere(diameter, **inside):
    return mie_amplitudes(diameter, SPEED_OF_LIGHT, (0, 0), np.arange(0, 181, 15), 0, **inside)


def test_a_coating_is_a_shorted_line_however_it_is_cut():
    normal = np.sqrt(FERRITE.eps_r * FERRITE.mu_r - SINES)
    tangent = np.tan(K * normal * 0.03)
    wanted = [1j * normal / FERRITE.eps_r * tangent, normal / (1j * FERRITE.mu_r * tangent)]
    for layers in (((FERRITE, 0.03),), ((FERRITE, 0.01), (FERRITE, 0.02))):
        assert Coating(layers=layers).exact(K, SINES) == pytest.approx(np.array(wanted))


def test_a_salisbury_screen_is_matched():
    screen = Coating(layers=((AIR, 0.25), (VACUUM_IMPEDANCE, 0)))
    assert screen.impedance(K).normal == pytest.approx(1)


def test_a_film_passes_what_a_slab_does():
    face = (FERRITE.impedance - 1) / (FERRITE.impedance + 1)
    way = np.exp(-1j * K * FERRITE.index * 0.05)
    wanted = abs((1 - face**2) * way / (1 - (face * way) ** 2))
    assert Film(((FERRITE, 0.05),)).transmission(K, AIR) == pytest.approx(wanted)
    assert Film(((VACUUM_IMPEDANCE, 0),)).transmission(K, AIR) == pytest.approx(2 / 3)


def test_only_the_terms_that_count_are_kept():
    def kept(what, thickness):
        even, odd = Film(((what, thickness),)).halves(K, AIR)
        return bool(even.te_slope), bool(odd.tm_slope), bool(odd.normal)

    assert kept(377, 0) == kept(Medium(1 - 6e4j), 2.65e-6) == (False, False, False)
    assert kept(Medium(3), 0.01) == (False, True, False)
    assert kept(FERRITE, 0.01) == (True, True, True)
    assert Coating(Medium(1 - 1e6j)).impedance(K).is_constant
    assert not Coating(layers=((Medium(2), 0.03),)).impedance(K).is_constant


def test_a_sheet_in_the_series_is_the_limit_of_a_thin_conductor():
    thin = Medium(1 - 1j * VACUUM_IMPEDANCE / (K * 1e-7 * 200))
    sheet, layer = (sphere(0.8, core=FERRITE, layers=[one]) for one in ((200, 0), (thin, 1e-7)))
    assert distance(sheet, layer) < 1e-5


def test_the_series_of_a_good_conductor_is_that_of_its_impedance():
    copper = Medium(1 - 3.5e9j)
    assert distance(sphere(30, core=copper), sphere(30, core=VACUUM_IMPEDANCE * copper.impedance)) < 1e-9


def test_the_slopes_take_out_most_of_a_coatings_error_on_a_sphere():
    foam = Coating(layers=((Medium(2 - 0.1j), 0.05),))
    exact, impedance = sphere(1.9, layers=foam.layers), foam.impedance(K)
    constant = distance(sphere(2, core=VACUUM_IMPEDANCE * impedance.normal), exact)
    assert distance(sphere(2, core=impedance), exact) < 0.05 * constant
    assert error_on_sphere(foam, K, 1.0) < 0.2 < error_on_sphere(foam, K, 0.15)
    assert error_on_sphere(foam, K, 0.04) == np.inf


@pytest.mark.parametrize("kind", [Kind(False, 1, 1), Kind(False, 2, 6), Kind(True, 1, 1), Kind(True, 5, 5)])
def test_the_curls_of_stream_functions_are_their_finite_differences(kind):
    own, uv, step = streams(kind), gauss_points(kind.triangle, 4, 4)[0], 1e-6
    along_u, along_v = ((own.at(uv + move) - own.at(uv - move)) / (2 * step) for move in step * np.eye(2))
    found = np.tensordot(own.curls, evaluate(kind, uv), 1)
    assert distance(found, np.stack([along_v, -along_u, 0 * along_u], axis=1)) < 1e-6
    assert kind.triangle or (np.count_nonzero(own.curls, axis=1) == 2).all()


def test_ohms_bring_their_layers_until_they_are_changed():
    coating = Coating(layers=((FERRITE, 0.03),))
    ohms = coating.ohms(K)
    assert ohms == pytest.approx(1j * VACUUM_IMPEDANCE * FERRITE.impedance * np.tan(K * FERRITE.index * 0.03))
    assert laminate_behind(pickle.loads(pickle.dumps(ohms))) == coating
    assert laminate_behind(2 * ohms) == Coating(2 * ohms)
    assert Film(((200, 0),)).ohms(K) == pytest.approx(200)
