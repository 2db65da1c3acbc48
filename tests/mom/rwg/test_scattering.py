"""Dense solves against the Mie series and the laws of scattering. A metre is a wavelength."""

from functools import cache

import numpy as np
import pytest
from numpy.polynomial.legendre import leggauss
from scipy.special import spherical_jn, spherical_yn
from support import distance

from wavetree import mesh
from wavetree.core.constants import SPEED_OF_LIGHT
from wavetree.core.errors import InputError
from wavetree.mom import (
    RWG,
    PlaneWaves,
    angle_grid,
    choose_formulation,
    frames,
    matrix_entries,
    mie_amplitudes,
)

K = 2 * np.pi
WAVES = np.array([[63.0, 20.0], [115.0, 250.0]])
THETA, PHI = np.linspace(0, 180, 7), np.linspace(0, 330, 12)


class Solved:
    def __init__(self, surface, name="auto"):
        self.basis, formulation = RWG.on(surface), choose_formulation(surface, name)
        self.waves = PlaneWaves(self.basis, formulation, K)
        self.currents = np.linalg.solve(matrix_entries(self.basis, formulation, K), self.waves.excite(WAVES))

    def amplitudes(self, seen):
        """[seen, received, wave × sent]."""
        return self.waves.radiate(self.currents, seen)

    def total_field(self, points):
        """E and ηH [sent, point, 6] for the first wave."""
        toward, *electric = frames(*WAVES[0])
        incident = (
            np.hstack([electric, np.cross(electric, toward)])[:, None]
            * np.exp(1j * K * points @ toward)[:, None]
        )
        return incident + self.basis.fields_at(points, self.currents[:, :2], K)


@cache
def sphere(name, edge, diameter=0.6):
    return Solved(mesh.prepare(mesh.sphere(diameter, edge), "sphere"), name)


def sheet(origin, across, along, cells=(4, 4)):
    """A parallelogram in these numbers of cells."""
    flat = mesh.plate(cells, 1.0)
    return mesh.Mesh(
        (flat.vertices[:, :2] / cells + 0.5) @ np.array([across, along]) + origin, flat.triangles
    )


@cache
def tee(cells=4):
    arms = ([0.4, 0, 0], [-0.4, 0, 0], [0, 0, 0.4])
    return mesh.prepare(
        mesh.merge([sheet([0, 0, 0], arm, [0, 0.4, 0], (cells, cells)) for arm in arms]), "tee"
    )


@cache
def finned_box(cells=6):
    x, y, z = 0.36 * np.eye(3)
    walls = [(low, a, b) for a, b, c in ((x, y, z), (y, z, x), (z, x, y)) for low in (0 * c, c)]
    parts = [sheet(*wall, (cells, cells)) for wall in [*walls, (z + x / 2, y, z)]]
    return mesh.prepare(mesh.merge(parts), "finned box")


def mie_error(name, edge, diameter=0.6):
    exact = mie_amplitudes(diameter, SPEED_OF_LIGHT, WAVES[0], THETA, PHI).reshape(-1, 2, 2)
    return distance(sphere(name, edge, diameter).amplitudes(angle_grid(THETA, PHI))[..., :2], exact)


@pytest.mark.parametrize("name", ["efie", "mfie", "cfie"])
def test_complex_amplitudes_converge_to_mie(name):
    coarse, fine = mie_error(name, 0.12), mie_error(name, 0.06)
    assert fine < 0.025 and fine < coarse / 3


def test_the_combined_equation_has_no_interior_resonance():
    """The magnetic one has its first at ka = 2.744, a little higher on the inscribed polyhedron."""
    surface = mesh.prepare(mesh.sphere(2, 0.4), "sphere")

    def worst(name):
        matrices = (
            matrix_entries(RWG.on(surface), choose_formulation(surface, name), k)
            for k in np.linspace(2.75, 2.8, 6)
        )
        return max(map(np.linalg.cond, matrices))

    assert worst("mfie") > 100 and worst("cfie") < 20


@pytest.mark.parametrize(
    ("body", "name", "tolerance"),
    [(tee, "efie", 1e-4), (finned_box, "efie", 1e-4), (finned_box, "auto", 0.04)],
)
def test_the_optical_theorem_and_reciprocity(body, name, tolerance):
    solved, (cosines, weights) = Solved(body(), name), leggauss(14)
    around = solved.amplitudes(angle_grid(np.degrees(np.arccos(cosines)), np.arange(28) * 360 / 28))
    scattered = np.repeat(weights * 2 * np.pi / 28, 28) @ np.sum(abs(around) ** 2, axis=1)
    # Straight ahead, θ̂ is the same and φ̂ is reversed.
    ahead = solved.amplitudes(WAVES * (-1, 1) + 180) * np.array([[1], [-1]])
    assert -4 * np.pi / K * np.diag(ahead.reshape(4, 4)).imag == pytest.approx(scattered, rel=tolerance)
    between = solved.amplitudes(WAVES)
    assert distance(between.reshape(4, 4).T, between.reshape(4, 4)) < tolerance
    back = solved.waves.radiate_back(solved.currents, WAVES)
    assert distance(back, np.array([between[0, :, :2], between[1, :, 2:]])) < 1e-12


def test_a_junction_carries_current_every_way_and_stores_no_charge():
    surface = tee()
    basis = RWG.on(surface)
    assert surface.report.junctions == 4 and len(basis) == 3 * 40 + 2 * 4
    # By symmetry, the upright arm carries nothing when E is along x and the wave comes straight down.
    flat = mesh.prepare(
        surface.mesh.select(surface.mesh.vertices[surface.mesh.triangles, 2].max(axis=1) < 1e-9), "flat"
    )
    above, found = np.zeros((1, 2)), []
    for one in (surface, flat):
        waves = Solved(one).waves
        currents = np.linalg.solve(matrix_entries(waves.basis, waves.formulation, K), waves.excite(above))
        found.append(waves.radiate(currents, angle_grid(THETA, PHI))[..., 0])
    assert distance(*found) < 0.01


def test_the_order_of_faces_at_a_junction_does_not_matter():
    shuffled = tee().mesh.select(np.random.default_rng(0).permutation(len(tee().mesh.triangles)))
    seen = angle_grid(THETA, PHI)
    assert (
        distance(Solved(mesh.prepare(shuffled, "tee")).amplitudes(seen), Solved(tee()).amplitudes(seen))
        < 1e-4
    )


def test_a_fin_on_a_closed_body_takes_the_mixed_equation():
    surface, seen = finned_box(), angle_grid(THETA, PHI)
    mixed = Solved(surface)
    assert mixed.waves.formulation.name == "cfie" and 0.7 < mixed.basis.on_closed_shell.mean() < 0.9
    assert distance(mixed.amplitudes(seen), Solved(surface, "efie").amplitudes(seen)) < 0.04
    for name in ("cfie", "mfie"):
        with pytest.raises(InputError, match=r"needs closed shells.*72 faces"):
            choose_formulation(surface, name)


@pytest.mark.parametrize("name", ["efie", "cfie"])
def test_the_field_vanishes_inside_metal(name):
    points = np.random.default_rng(0).uniform(-0.13, 0.13, (21, 3))
    assert abs(sphere(name, 0.06).total_field(points)).max() < (1e-3 if name == "efie" else 0.02)


def test_the_near_field_tends_to_the_far_field():
    solved, seen, radius = sphere("efie", 0.12), angle_grid(THETA, PHI), 1e5
    axes = frames(*seen.T)
    fields = solved.basis.fields_at(radius * axes[:, 0], solved.currents, K, threads=2) * radius
    electric = np.einsum("drc,drx->cdx", solved.amplitudes(seen), axes[:, 1:])
    assert distance(fields, np.concatenate([electric, np.cross(axes[:, 0], electric)], axis=-1)) < 1e-4


def test_the_near_field_on_the_axis_against_mie():
    """Toward the source, every term of the series for the scattered E is along the incident E."""
    n, size, radii = np.arange(1, 20)[:, None], K * 0.3, np.array([0.33, 0.4, 0.7, 2])

    def riccati(x, outgoing):
        value, slope = (spherical_jn(n, x, d) - outgoing * 1j * spherical_yn(n, x, d) for d in (False, True))
        return value, value / x + slope

    regular, at_surface, outside = riccati(size, 0), riccati(size, 1), riccati(K * radii, 1)
    terms = regular[0] / at_surface[0] * outside[0] - 1j * regular[1] / at_surface[1] * outside[1]
    exact = -np.sum(1j**n * (n + 0.5) * terms, axis=0)
    (toward, *sent), errors = frames(*WAVES[0]), []
    for solved in (sphere("efie", 0.12), sphere("efie", 0.06)):
        fields = solved.basis.fields_at(radii[:, None] * toward, solved.currents[:, :2], K)[..., :3]
        errors.append(
            distance(fields / exact[:, None], np.repeat(np.array(sent)[:, None], len(radii), axis=1))
        )
    assert errors[1] < 0.03 and errors[1] < errors[0] / 3


@pytest.mark.parametrize("gap", [1e-4, 1e-7])
def test_the_magnetic_field_jumps_by_the_current(gap):
    solved = sphere("efie", 0.12)
    corners = solved.basis.vertices[solved.basis.triangles]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    outer, inner = (solved.total_field(corners.mean(axis=1) + side * gap * normals) for side in (1, -1))
    jump = np.cross(normals, (outer - inner)[..., 3:])
    assert distance(jump, solved.basis.at_centroids(solved.currents[:, :2])) < 1e-5 + 100 * gap
