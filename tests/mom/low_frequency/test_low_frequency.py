"""Charges, loops and the vector potential, against the plain matrix at a size where it has the digits."""

from functools import cache

import numpy as np
import pytest
from small_bodies import fin, frame, tube
from support import distance

from wavetree import mesh
from wavetree.app.case.case import Case
from wavetree.app.geometry.build import build_surface
from wavetree.app.methods.problem import equations
from wavetree.mom import RWG, Formulation, PlaneWaves, matrix_entries
from wavetree.mom.formulation import VECTOR_POTENTIAL
from wavetree.mom.low_frequency.loop_tree import Loops, LoopTree

EFIE = Formulation()
SHAPES = {
    "curved": ({"shape": "sphere", "diameter": 1, "edge": 1, "curved": True}, {"order": 3}),
    "graded": ({"shape": "plate", "size": [1, 0.6], "translate": [3, 1, 2]}, {}),
    "triangles": (
        {"shape": "plate", "size": [1, 0.6], "edge": 0.6, "elements": "triangles", "graded": False},
        {"order": 3},
    ),
}
NAMES = ["frame", "torus", "fin", *SHAPES]


@cache
def basis_of(name):
    if name in SHAPES:
        case = Case(
            frequency=1e6, geometry=SHAPES[name][0], basis=SHAPES[name][1], monostatic={"theta": 0, "phi": 0}
        )
        return equations(case, build_surface(case, 1e6), 1e6, direct=True)[0]
    return RWG.on(mesh.prepare({"frame": frame, "torus": tube, "fin": fin}[name]()))


@pytest.mark.parametrize("name", NAMES)
def test_the_loops_are_all_the_currents_without_charge(name):
    """They are the null space of what the vector potential leaves of the whole matrix."""
    basis, k = basis_of(name), 0.5
    whole, vector = (matrix_entries(basis, one, k) for one in (EFIE, VECTOR_POTENTIAL))
    loops = Loops.of(basis.charges(), k)
    change = loops.change.toarray()
    values = np.linalg.svd(whole - vector, compute_uv=False)
    assert loops.is_loop.sum() == (values < 1e-10 * values[0]).sum() > 0
    assert np.linalg.matrix_rank(change) == len(basis)

    def tile(_, formulation, rows, columns):
        return (whole if formulation.potentials == "both" else vector)[np.ix_(rows, columns)]

    rows, columns = np.random.default_rng(0).permutation(len(basis))[:-5], np.arange(3, len(basis))
    changed = change.T @ whole @ change
    found = LoopTree.of(basis, EFIE, k, small_body=True).entries(tile, basis, None, EFIE, rows, columns)
    assert distance(found, changed[np.ix_(rows, columns)]) < 1e-9
    assert abs(changed.diagonal()).min() > 0.02 and abs(changed.diagonal()).max() < 5


@pytest.mark.parametrize("name", ["fin", "curved"])
def test_the_vector_potential_is_that_of_a_sum_over_points(name):
    """Its imaginary kernel sin(kR) / R is smooth, so any rule integrates it."""
    basis, k = basis_of(name), 1.0
    samples = basis.sample(k, 5)
    values = np.zeros((3, len(basis), len(samples.positions)))
    np.add.at(
        values.transpose(1, 2, 0),
        (np.repeat(np.arange(len(basis)), np.diff(samples.start)), samples.point),
        samples.values,
    )
    smooth = np.sinc(k * np.linalg.norm(samples.positions[:, None] - samples.positions, axis=2) / np.pi)
    exact = k * k / (4 * np.pi) * (values @ smooth @ values.transpose(0, 2, 1)).sum(axis=0)
    matrix = matrix_entries(basis, VECTOR_POTENTIAL, k)
    assert distance(matrix.real, exact) < 1e-4 and distance(matrix, matrix.T) < 1e-12


@pytest.mark.parametrize("name", NAMES)
def test_a_loop_sees_only_the_flux_of_a_long_wave(name):
    basis, angles = basis_of(name), np.array([[60.0, 20.0]])
    loops = Loops.of(basis.charges(), 1.0)

    def tested(k, balanced=False):
        return PlaneWaves(basis, EFIE, k, balanced=balanced).excite(angles)

    # The derivative by k, from the plain samples at a size where their errors do not show.
    slope = 1j * (loops.change.T @ tested(1e-4).imag)[loops.is_loop] / 1e-4
    ours = (loops.change.T @ tested(1e-10, balanced=True))[loops.is_loop]
    assert distance(ours / 1e-10, slope) < 2e-3
    assert distance(tested(0.5, balanced=True), tested(0.5)) < 1e-3
