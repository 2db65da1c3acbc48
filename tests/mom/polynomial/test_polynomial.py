"""The polynomial basis against RWG, the Mie series, and properties that any conforming basis has."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from numpy.polynomial import legendre

from wavetree import mesh, mom
from wavetree.core.constants import SPEED_OF_LIGHT
from wavetree.core.errors import InputError
from wavetree.mesh.model.patches import SQUARE, TRIANGLE, Patches
from wavetree.mom.polynomial.shape_functions import Kind, evaluate, gauss_points
from wavetree.mom.polynomial.singular import MOST_POINTS, nearest_point, polar_rule
from wavetree.mom.quadrature import gauss_table

K = 2 * np.pi
EFIE, MFIE, CFIE = mom.Formulation(), mom.Formulation("mfie", (0.0, 1.0)), mom.Formulation("cfie", (0.5, 0.5))
INCIDENT, SEEN = np.array([[70.0, 20.0]]), ([30.0, 90.0], np.arange(0, 360, 30.0))


def solved(basis, formulation):
    waves = mom.PlaneWaves(basis, formulation, K)
    currents = np.linalg.solve(mom.matrix_entries(basis, formulation, K), waves.excite(INCIDENT))
    return waves.radiate(currents, mom.angle_grid(*SEEN)).reshape(2, -1, 2, 2), currents


def error(found, exact):
    return np.linalg.norm(found - exact) / np.linalg.norm(exact)


def mie(diameter):
    return mom.mie_amplitudes(diameter, SPEED_OF_LIGHT, INCIDENT[0], *SEEN)


def flat(vertices, faces):
    """Bilinear quadrilaterals and flat triangles on these corners."""
    vertices, coefficients = np.array(vertices, float), np.zeros((len(faces), 2, 2, 3))
    for face, out in zip(faces, coefficients, strict=True):
        u, v = (SQUARE if len(face) == 4 else TRIANGLE).T
        terms = np.column_stack([u**0, v, u, u * v])[:, : len(face)]
        out.reshape(4, 3)[: len(face)] = np.linalg.solve(terms, vertices[list(face)])
    return Patches(coefficients, np.array([[*face, -1][:4] for face in faces]), np.zeros(len(faces), bool))


@pytest.mark.parametrize(
    "kind", [Kind(False, 1, 1), Kind(False, 3, 5), Kind(True, 1, 1), Kind(True, 4, 4), Kind(True, 8, 8)]
)
def test_each_side_function_has_one_legendre_flux_and_the_rest_have_none(kind):
    corners, t = TRIANGLE if kind.triangle else SQUARE, np.linspace(-1, 1, 11)
    for side, (tail, head) in enumerate(zip(corners, np.roll(corners, -1, axis=0), strict=True)):
        half = (head - tail) / 2
        flux = np.array([half[1], -half[0]]) @ evaluate(kind, tail + np.outer(t + 1, half))[:, :2]
        expected = np.zeros_like(flux)
        expected[kind.side_start[side] : kind.side_start[side + 1]] = legendre.legvander(
            t, kind.side_orders[side] - 1
        ).T
        np.testing.assert_allclose(flux, expected, atol=1e-8)
    uv, weights = gauss_points(kind.triangle, 10, 10)
    values = (evaluate(kind, uv)[:, :2] * weights**0.5).reshape(kind.functions, -1)
    assert np.linalg.cond(values / np.linalg.norm(values, axis=1, keepdims=True)) < 30


@pytest.mark.parametrize("triangle", [False, True])
def test_an_order_holds_the_functions_of_the_order_below(triangle):
    uv = gauss_points(triangle, 6, 6)[0]
    low, high = (evaluate(Kind(triangle, p, p), uv).reshape(-1, 3 * len(uv)) for p in (3, 4))
    assert np.abs(low[:, None] - high[None]).max(axis=2).min(axis=1).max() < 1e-9


@pytest.mark.parametrize("height", [0.0, 1e-4, 1e-2, 0.3])
@pytest.mark.parametrize("width", [1.0, 0.02])
def test_the_polar_rule_gives_the_potential_of_a_rectangle(height, width):
    shape = flat([(0, 0, 0), (1, 0, 0), (1, width, 0), (0, width, 0)], [(0, 1, 2, 3)]).coefficients[0]

    def primitive(x, y):
        r = np.sqrt(x * x + y * y + height**2)
        return (
            x * np.arcsinh(y / np.hypot(x, height))
            + y * np.arcsinh(x / np.hypot(y, height))
            - height * np.arctan2(x * y, height * r)
        )

    for x, y in ((0.4, 0.3 * width), (0.999, 0.01 * width), (1.003, -0.2 * width)):
        point, out = (x, y, height), np.empty(3 * MOST_POINTS)
        count = polar_rule(
            shape, False, point, nearest_point(shape, False, point), 4.0, 7.0, gauss_table(), out
        )
        u, v, weights = out.reshape(3, -1)[:, :count]
        distance = np.sqrt(((u + 1) / 2 - x) ** 2 + ((v + 1) / 2 * width - y) ** 2 + height**2)
        exact = sum(
            a * b * primitive(p - x, q - y) for a, p in ((-1, 0), (1, 1)) for b, q in ((-1, 0), (1, width))
        )
        assert np.sum(weights / distance) * width / 4 == pytest.approx(exact, rel=1e-5)


@pytest.mark.parametrize("formulation", [EFIE, MFIE])
def test_order_one_on_flat_triangles_is_rwg(formulation):
    surface = mesh.prepare(mesh.box((0.3, 0.2, 0.1), 0.1))
    lowest = mom.Polynomial.on(mesh.flat_patches(surface), K, 1)
    assert error(solved(lowest, formulation)[0], solved(mom.RWG.on(surface), formulation)[0]) < 2e-3


def test_a_curved_sphere_converges_exponentially_to_the_mie_series():
    patches = mesh.sphere_patches(0.8, 0.4, "quads", 8)
    errors = [
        error(solved(mom.Polynomial.on(patches, K, order), CFIE)[0], mie(0.8)) for order in (2, 3, 4, 5)
    ]
    assert all(after < before / 8 for before, after in pairwise(errors))
    assert errors[-1] < 1e-6


def test_curved_triangles_match_the_mie_series_and_leave_no_field_inside():
    basis = mom.Polynomial.on(mesh.sphere_patches(0.6, 0.4, "triangles", 7), K, 4)
    amplitudes, currents = solved(basis, EFIE)
    assert error(amplitudes, mie(0.6)) < 2e-4
    inside, (toward, polar, azimuthal) = np.array([[0.0, 0, 0], [0.1, 0.2, 0.05]]), mom.frames(*INCIDENT[0])
    incident = np.exp(1j * K * inside @ toward)[:, None] * np.r_[polar, -azimuthal]
    assert np.abs(basis.fields_at(inside, currents, K)[0] + incident).max() < 3e-3


FIN = [
    (0, 0, 0),
    (0.5, 0, 0),
    (0.5, 0.4, 0.05),
    (0, 0.4, 0),
    (0.9, 0.1, 0),
    (0.5, 0, 0.3),
    (0.5, 0.4, 0.35),
    (-0.1, 0, 0),
    (-0.1, 0.4, 0),
]
FIN_FACES = [(0, 1, 2, 3), (1, 4, 2), (1, 2, 6, 5), (7, 0, 3, 8)]


def test_the_answer_does_not_depend_on_the_order_of_any_patch_s_corners():
    """A warped quadrilateral, a triangle and a fin meet at a junction, with unlike orders."""
    turned = [(2, 1, 0, 3), (2, 1, 4), (6, 5, 1, 2), (0, 7, 8, 3)]
    first, second = (mom.Polynomial.on(flat(FIN, faces), K, extra=1) for faces in (FIN_FACES, turned[::-1]))
    assert len(np.unique(first.orders)) > 1
    assert error(solved(first, EFIE)[0], solved(second, EFIE)[0]) < 1e-3


def test_no_function_leaves_charge_on_an_edge():
    """∫ f · ∇ψ = −∫ ψ ∇ · f holds only if the normal current is continuous. It is what makes the field of
    the potentials equal that of the dyadic kernel, here seen far away."""
    basis = mom.Polynomial.on(flat(FIN, FIN_FACES), K)
    currents = np.random.default_rng(0).standard_normal((len(basis), 3))
    frame, distance = mom.frames(50.0, 110.0), 1e6
    field = basis.fields_at(distance * frame[:1], currents, K)[:, 0, :3] * distance
    radiated = mom.PlaneWaves(basis, EFIE, K).radiate(currents, np.array([[50.0, 110.0]]))[0]
    assert error(field, radiated.T @ frame[1:]) < 1e-3


def test_the_efie_matrix_is_symmetric_and_tiles_agree_with_the_whole():
    basis = mom.Polynomial.on(flat(FIN, FIN_FACES), K)
    whole, rows = mom.matrix_entries(basis, EFIE, K), np.arange(len(basis))[::-3]
    assert error(whole.T, whole) < 1e-13
    assert error(mom.matrix_entries(basis, EFIE, K, rows, rows[2:]), whole[np.ix_(rows, rows[2:])]) < 1e-13
    assert error(mom.matrix_entries(basis.take(rows), EFIE, K), whole[np.ix_(rows, rows)]) < 1e-13


def test_a_fin_on_a_box_takes_the_cfie_on_the_box_alone():
    corners = [(x, y, z) for z in (0, 0.3) for y in (0, 0.3) for x in (0, 0.4)] + [
        (0.6, 0, 0.5),
        (0.6, 0.3, 0.5),
    ]
    faces = [(0, 2, 3, 1), (4, 5, 7, 6), (0, 1, 5, 4), (2, 6, 7, 3), (0, 4, 6, 2), (1, 3, 7, 5), (5, 8, 9, 7)]
    basis = mom.Polynomial.on(replace(flat(corners, faces), closed=np.arange(7) < 6), K, 6)
    assert 0 < basis.on_closed_shell.sum() < len(basis)
    assert error(solved(basis, CFIE)[0], solved(basis, EFIE)[0]) < 2e-2


def test_an_order_that_triangles_lack_is_refused():
    with pytest.raises(InputError, match="to 8 on triangles"):
        mom.Polynomial.on(flat(FIN, FIN_FACES), K, 9)
