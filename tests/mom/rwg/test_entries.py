"""Galerkin entries of touching and nearly touching triangles, against a slow reference in NumPy.

The reference shares no formula with the solver. Over the source it works in polar coordinates about the
foot of the test point, with a sinh substitution along each side and the whole Green's function. The test
triangle is cut along the shadows of the source's sides, and each part takes a tanh-sinh product rule.
"""

import numpy as np
import pytest
from numpy.polynomial.legendre import leggauss

from wavetree import mesh
from wavetree.mom import RWG, Formulation, choose_formulation, matrix_entries

# The triangles below have edges near 1, a tenth of the wavelength.
K = 2 * np.pi / 10
MFIE = Formulation("mfie", (0.0, 1.0))
BASE = [[0, 0, 0], [1, 0, 0], [0.4, 0.9, 0]]
SLIVER = [[0, 0, 0], [1, 0, 0], [0.6, 0.05, 0]]


def gauss(count):
    nodes, weights = leggauss(count)
    return (nodes + 1) / 2, weights / 2


def normal_and_area(corners):
    doubled = np.cross(corners[1] - corners[0], corners[2] - corners[0])
    return doubled / np.linalg.norm(doubled), np.linalg.norm(doubled) / 2


def source_integrals(points, corners):
    """∫ G, ∫ r′ G and ∫ ∇G over a triangle, from each point."""
    normal, _ = normal_and_area(corners)
    height = (points - corners[0]) @ normal
    foot, h = points - height[:, None] * normal, np.maximum(abs(height), 1e-14)[:, None]
    (s, s_weights), (t, t_weights) = gauss(14), gauss(10)
    potential, moment, gradient = 0, 0, 0
    for tail, head in zip(corners, np.roll(corners, -1, axis=0), strict=True):
        along = (head - tail) / np.linalg.norm(head - tail)
        outward = np.cross(along, normal)
        offset = (tail - foot) @ outward
        offset = np.where(abs(offset) < 1e-13, 1e-13, offset)[:, None]
        low, high = (np.arcsinh(((end - foot) @ along)[:, None] / abs(offset)) for end in (tail, head))
        u = low + (high - low) * s
        rim, angle = abs(offset) * np.cosh(u), np.sign(offset) * (high - low) * s_weights / np.cosh(u)
        ray = (offset[..., None] * outward + (abs(offset) * np.sinh(u))[..., None] * along) / rim[..., None]
        far = np.hypot(rim, h)
        at_rim, at_foot = np.exp(-1j * K * far), np.exp(-1j * K * h)
        potential += np.sum(angle * (at_foot - at_rim) / (1j * K), axis=1)
        # ∫ ρ² G dρ, with its static part ρ²/R exact.
        rho = rim[..., None] * t
        distance = np.hypot(rho, h[..., None])
        radial = rim * ((rho**2 * np.expm1(-1j * K * distance) / distance) @ t_weights)
        radial += (rim * far - h**2 * np.arcsinh(rim / h)) / 2
        moment += np.sum((angle * radial)[..., None] * ray, axis=1)
        gradient += (height * np.sum(angle * (at_rim / far - at_foot / h), axis=1))[:, None] * normal
        # In the plane, the gradient is minus the integral of G times the outward normal along the rim.
        reach = np.hypot(offset, h)
        low, high = (np.arcsinh(((end - foot) @ along)[:, None] / reach) for end in (tail, head))
        line = ((high - low) * np.exp(-1j * K * reach * np.cosh(low + (high - low) * s))) @ s_weights
        gradient -= line[:, None] * outward
    return potential / (4 * np.pi), (moment + potential[:, None] * foot) / (4 * np.pi), gradient / (4 * np.pi)


def integrand(points, test, source):
    """[point, equation, i, j] for the halves (r − corner) / 2A of RWG functions."""
    (normal, area), source_area = normal_and_area(test), normal_and_area(source)[1]
    potential, moment, gradient = source_integrals(points, source)
    f, arms = points[:, None] - test, points[:, None] - source
    vector = moment[:, None] - potential[:, None, None] * source
    electric = 1j * K * (f @ vector.transpose(0, 2, 1) - 4 / K**2 * potential[:, None, None])
    field = arms / 2 if np.array_equal(test, source) else -np.cross(normal, np.cross(gradient[:, None], arms))
    return np.stack([electric, f @ field.transpose(0, 2, 1)], axis=1) / (4 * area * source_area)


def cut(polygon, origin, across):
    """The parts of a convex polygon on each side of a plane."""
    heights = ((polygon - origin) @ across).round(12)
    if heights.min() >= 0 or heights.max() <= 0:
        return [polygon]
    rim = []
    for a, b, here, there in zip(
        polygon, np.roll(polygon, -1, 0), heights, np.roll(heights, -1), strict=True
    ):
        rim += [(a, here)] + ([(a + (b - a) * here / (here - there), 0)] if here * there < 0 else [])
    return [np.array([point for point, height in rim if side * height >= 0]) for side in (1, -1)]


def reference(test, source, step=0.25):
    normal, polygons = normal_and_area(test)[0], [test]
    for tail, head in zip(source, np.roll(source, -1, axis=0), strict=True):
        polygons = [
            part for polygon in polygons for part in cut(polygon, tail, np.cross(head - tail, normal))
        ]
    cells = [polygon[[0, n - 1, n]] for polygon in polygons for n in range(2, len(polygon))]
    t = np.arange(-2.25, 2.26, step)
    x = (1 + np.tanh(np.pi / 2 * np.sinh(t))) / 2
    w = step * np.pi * np.cosh(t) * x * (1 - x)
    a, b = (grid.ravel() for grid in np.meshgrid(x, x, indexing="ij"))
    rule, weights = np.column_stack([a, (1 - a) * b, (1 - a) * (1 - b)]), 2 * (1 - a) * np.outer(w, w).ravel()
    return sum(
        normal_and_area(cell)[1] * np.tensordot(weights, integrand(rule @ cell, test, source), 1)
        for cell in cells
    )


def solver_entries(test, source, dtype=complex):
    """[equation, i, j] for the same halves. Each is paired with a half that lies too far away to matter."""
    far = np.add(BASE, [[[1e9, 0, 0]], [[0, 1e9, 0]]])
    vertices, corners = np.unique(np.concatenate([test, source, *far]), axis=0, return_inverse=True)
    second = 0 if np.array_equal(test, source) else 3
    sides = np.column_stack([np.r_[0:3, second : second + 3], np.arange(6, 12)])
    basis = RWG(vertices, corners.reshape(4, 3).astype(np.int32), sides.astype(np.int32), np.ones(6, bool))
    rows, columns, lengths = np.arange(3), np.arange(3, 6), basis.lengths()
    entries = [matrix_entries(basis, one, K, rows, columns, dtype) for one in (Formulation(), MFIE)]
    return np.array(entries) / np.outer(lengths[:3], lengths[3:])


def wedge(degrees, reach=0.8):
    angle = np.radians(degrees)
    return [[1, 0, 0], [0, 0, 0], [0.55, reach * np.cos(angle), -reach * np.sin(angle)]]


def beneath(gap):
    return [[0.1, 0.6, -gap], [0.9, 0.7, -gap], [0.6, -0.25, -gap]]


PAIRS = {
    "self": (BASE, BASE),
    "flat edge": (BASE, wedge(180)),
    "bent edge": (BASE, wedge(160)),
    "right angle": (BASE, wedge(90)),
    "wedge of 20 degrees": (BASE, wedge(20)),
    "wedge of 3 degrees": (BASE, wedge(3)),
    "vertex": (BASE, [[0, 0, 0], [-0.9, 0.3, -0.3], [-0.3, -0.8, -0.2]]),
    "vertex, folded back": (BASE, [[0, 0, 0], [0.5, 0.8, -0.2], [1, 0.1, -0.15]]),
    "sliver with itself": (SLIVER, SLIVER),
    "sliver on an edge": (SLIVER, wedge(120)),
    "edge on a sliver": (BASE, wedge(120, 0.04)),
    "small by a large one": (BASE, [[0.45, 0.1, -0.05], [0.55, 0.1, -0.05], [0.5, 0.02, -0.1]]),
    "gap of 1/10": (BASE, beneath(0.1)),
    "gap of 1/100": (BASE, beneath(0.01)),
    "gap of 1/1000": (BASE, beneath(0.001)),
    "just close": (BASE, np.array(wedge(100)) - [0, 1.1, 0.4]),
    "just apart": (BASE, np.array(wedge(100)) - [0, 1.4, 0.4]),
}


@pytest.mark.parametrize("name", PAIRS)
def test_entries_of_close_triangles(name):
    test, source = np.array(PAIRS[name], float)
    exact = reference(test, source)
    # Magnetic entries vanish in a plane, so they are measured against a tenth of the J/2 term if larger.
    sizes = abs(exact[0]).max(), max(abs(exact[1]).max(), 0.01)
    for dtype in (np.complex128, np.complex64):
        errors = abs(solver_entries(test, source, dtype) - exact).max(axis=(1, 2)) / sizes
        assert errors[0] < 2e-4 and errors[1] < 3e-3


@pytest.fixture(scope="module")
def almond():
    return mesh.prepare(mesh.almond(12, 1), "almond")


def test_the_electric_matrix_is_symmetric_and_radiates_no_negative_power(almond):
    matrix = matrix_entries(RWG.on(almond), Formulation(), K)
    assert abs(matrix - matrix.T).max() < 1e-10 * abs(matrix).max()
    powers = np.linalg.eigvalsh(matrix.real)
    assert powers.min() > -1e-6 * powers.max()


def test_an_entry_does_not_depend_on_how_it_is_asked_for(almond):
    basis, formulation = RWG.on(almond), choose_formulation(almond, "cfie", 0.3)
    whole, random = matrix_entries(basis, formulation, K), np.random.default_rng(0)
    rows, columns = random.integers(0, len(basis), 40), random.integers(0, len(basis), 2100)
    size, part = abs(whole).max(), matrix_entries(basis, formulation, K, rows, columns, threads=2)
    assert abs(part - whole[rows][:, columns]).max() < 1e-10 * size
    assert abs(matrix_entries(basis.take(rows), formulation, K) - whole[rows][:, rows]).max() < 1e-10 * size
    mixed = 0.3 * matrix_entries(basis, Formulation(), K) + 0.7 * matrix_entries(basis, MFIE, K)
    assert abs(mixed - whole).max() < 2e-4 * size
    with pytest.raises(IndexError):
        matrix_entries(basis, formulation, K, np.array([len(basis)]))


def test_single_precision_holds_far_from_the_origin(almond):
    moved = mesh.prepare(mesh.place(almond.mesh, translate=[1e5, -2e5, 3e5]), "moved", trusted=True)
    formulation = choose_formulation(almond)
    exact = matrix_entries(RWG.on(almond), formulation, K)
    single = matrix_entries(RWG.on(moved), formulation, K, dtype=np.complex64)
    assert abs(single - exact).max() < 2e-5 * abs(exact).max()
