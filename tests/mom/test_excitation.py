"""Right-hand sides from any incident field, against those of plane waves and against reciprocity."""

import numpy as np
import pytest
from dipoles import Dipoles
from region_bodies import box, case
from support import distance

from wavetree import mom
from wavetree.app.geometry import build_surface
from wavetree.app.media import media_at

K, FREQUENCY = 2 * np.pi, 299_792_458
ANGLES = np.array([[60.0, 20.0], [130.0, 250.0]])
WIRE = {"wire": {"points": [[0, 0.3, -0.2], [0, 0.3, 0.2]], "radius": 0.002}, "port": {"at": [0, 0.3, 0]}}
BODIES = {
    "rwg": lambda: case(box([0.3, 0.2, 0.2], "pec", edge=0.05), "rwg"),
    "polynomial": lambda: case(box([0.3, 0.2, 0.2], "pec", graded=False), "polynomial"),
    "regions": lambda: case(box([0.2, 0.2, 0.2], "ferrite", edge=0.07), "rwg", **WIRE),
}


def posed(name, **options):
    surface = build_surface(made := BODIES[name](), FREQUENCY)
    return *mom.discretise(surface, K, media_at(made, surface, FREQUENCY), **options), K


@pytest.mark.parametrize("name", BODIES)
def test_the_general_test_of_a_plane_wave_is_the_quick_one(name):
    waves = mom.PlaneWaves(*posed(name, formulation="cfie"))
    assert waves.formulation.closed[1] > 0
    assert distance(mom.Excitation.excite(waves, ANGLES), waves.excite(ANGLES)) < 1e-10


@pytest.mark.parametrize("name", BODIES)
def test_a_dipole_and_a_plane_wave_are_reciprocal(name):
    """What the body adds to a dipole's far field is what it adds to a wave from there, at the dipole."""
    problem, dipole = posed(name, formulation="efie"), np.array([[0.3, -0.2, 0.25, 1.0, 0.5, -2.0]])
    matrix, waves = mom.matrix_entries(*problem), mom.PlaneWaves(*problem)
    sent = waves.radiate(np.linalg.solve(matrix, Dipoles(*problem).excite(dipole)), ANGLES)
    fields = problem[0].fields_at(dipole[:, :3], np.linalg.solve(matrix, waves.excite(ANGLES)), K)
    assert distance(sent.ravel(), -1j * K / (4 * np.pi) * fields[:, 0, :3] @ dipole[0, 3:]) < 2e-3


def test_a_gap_receives_as_it_sends():
    problem = posed("regions", formulation="efie")
    matrix, waves, gaps = mom.matrix_entries(*problem), mom.PlaneWaves(*problem), mom.DeltaGaps(*problem)
    sent = waves.radiate(np.linalg.solve(matrix, gaps.excite(np.array([[2.0]]))), ANGLES)
    received = gaps.currents(np.linalg.solve(matrix, waves.excite(ANGLES)))
    assert distance(sent.ravel(), -2j * K / (4 * np.pi) * received[:, 0]) < 1e-3
