"""Wire functions against nec2c, plain quadrature, closed forms and the balance of power."""

import numpy as np
import pytest
from numpy.polynomial.legendre import leggauss
from scipy.special import ellipkm1
from wire_checks import K, by_nec, driven, gains, graded, joined, matrix_of, sampled, segments, solved

from wavetree.core.block_rows import Blocks
from wavetree.core.errors import InputError
from wavetree.mom.wire.basis import WireFunctions

LOSSY = K * (1 - 0.4j)
# A straight run with a step of radius, a sharp bend, a cone, a stub of two radii, and a wire that passes by.
ENDS = np.array(
    [
        [(0, 0, 0), (0, 0, 0.2)],
        [(0, 0, 0.2), (0, 0, 0.3)],
        [(0, 0, 0.2), (0.05, 0, 0.05)],
        [(0, 0, 0), (0, 0.004, 0)],
        [(-0.1, 0.01, 0.08), (0.1, 0.01, 0.13)],
    ]
)
RADII = np.array([(2e-3, 2e-3), (1e-3, 1e-3), (2e-3, 5e-4), (2e-3, 2e-3), (1e-3, 1e-3)])


@pytest.mark.parametrize("radius", [1e-4, 1e-3, 5e-3])
@pytest.mark.parametrize(("name", "pieces"), [("dipole", 21), ("loop", 5), ("yagi", 21)])
def test_antennas_match_nec_at_any_order(name, pieces, radius, tmp_path):
    impedance, gain = solved(name, radius)
    finer = solved(name, radius, extra=3)
    assert abs(finer[0] / impedance - 1) < 0.02 and abs(finer[1] - gain) < 0.05
    expected = by_nec(name, radius, pieces, tmp_path)
    assert abs(impedance / expected[0] - 1) < 0.05 and abs(gain - expected[1]) < 0.2


def test_power_balances_with_bends_junctions_and_steps():
    wires, currents, impedance = driven(ENDS, 2.5 * RADII, 1)
    cosine, weights = leggauss(12)
    angle, sine = np.arange(24)[:, None] * np.pi / 12, np.sqrt(1 - cosine**2)
    directions = np.stack([np.cos(angle) * sine, np.sin(angle) * sine, cosine + 0 * angle], axis=2)
    pattern = gains(wires, currents, impedance, directions.reshape(-1, 3)).reshape(24, 12)
    assert pattern.mean(axis=0) @ weights / 2 == pytest.approx(1, abs=2e-4)


def test_segments_of_one_radius_and_either_direction_give_the_same_dipole():
    line, radius = [((0, 0, -0.25), (0, 0, 0.25))], 5e-3
    coarse = segments(line, 2)
    expected = driven(coarse, radius, 1, extra=3)[2]
    assert driven(segments(line, 100), radius, 50)[2] == pytest.approx(expected, rel=0.03)
    coarse[0] = coarse[0, ::-1]
    assert driven(coarse, radius, 0, extra=3)[2] == pytest.approx(expected, rel=1e-4)


def _by_quadrature(wires, test, source, k):
    """The ring kernel from the elliptic integral, on panels that crowd toward the nearest points."""
    block = 0
    start, axis = wires.ends[source, 0], wires.ends[source, 1] - wires.ends[source, 0]
    for t, weight in zip(*graded([0, 0.5, 1], 8), strict=True):
        point, b, f, df = sampled(wires, test, np.array([t]))
        nodes, weights = graded([0, np.clip((point[0] - start) @ axis / (axis @ axis), 0, 1), 1], 9)
        points, a, g, dg = sampled(wires, source, nodes)
        d = np.linalg.norm(points - point, axis=1) + 1e-18
        outer = d**2 + (a + b) ** 2
        rho = np.pi / 2 * np.sqrt(outer) / ellipkm1((d**2 + (a - b) ** 2) / outer)
        green = np.exp(k.imag * rho) * (np.cos(k.real * d) / rho - 1j * np.sin(k.real * d) / d) * weights
        block += weight * (f[:, 0] @ (green @ g).T - np.outer(df, dg @ green) / k**2)
    return 1j * k / (4 * np.pi) * block


def test_close_entries_match_plain_quadrature():
    wires = WireFunctions.on(ENDS, RADII, K, order=4)
    matrix = matrix_of(wires, LOSSY)
    assert np.abs(matrix - matrix.T).max() < 1e-14 * np.abs(matrix).max()
    for test, source in ((0, 0), (0, 1), (0, 2), (2, 2), (3, 3), (3, 0)):
        expected = _by_quadrature(wires, test, source, LOSSY)
        block = matrix[np.ix_(wires.segment == test, wires.segment == source)]
        assert np.abs(block - expected).max() < 1e-4 * np.abs(expected).max()


def test_distant_entries_are_the_filaments():
    ends = np.concatenate([ENDS[:3], ENDS[:3, :, ::-1] + (0.3, 0.1, 0)])
    wires = WireFunctions.on(ends, np.full((6, 2), 5e-3), K)
    samples, join = wires.sample(K, 4, 0.25), joined(wires)
    span = samples.positions[samples.point, None] - samples.positions[samples.point]
    distance = np.linalg.norm(span, axis=2) + np.eye(len(span)) * 1e9
    distance[distance == 0], x = 1e9, 1 / (1j * LOSSY * np.maximum(distance, 1e-3))
    along = np.einsum("ax,abx->ab", samples.values, span) * np.einsum("bx,abx->ab", samples.values, span)
    dyadic = samples.values @ samples.values.T * (1 + x + x * x) - along / distance**2 * (
        1 + 3 * x + 3 * x * x
    )
    dyadic *= 1j * LOSSY * np.exp(-1j * LOSSY * distance) / (4 * np.pi * distance)
    expected = np.add.reduceat(np.add.reduceat(dyadic, samples.start[:-1]), samples.start[:-1], axis=1)
    first = join[wires.segment < 3].any(axis=0)
    expected, found = (join[:, first].T @ m @ join[:, ~first] for m in (expected, matrix_of(wires, LOSSY)))
    assert np.abs(found - expected).max() < 1e-3 * np.abs(expected).max()


def test_any_blocks_of_any_part_give_the_same_entries_and_points():
    wires = WireFunctions.on(ENDS, RADII, K)
    chosen = np.random.default_rng(1).permutation(np.flatnonzero(wires.segment != 1))[:12]
    part, matrix = wires.take(chosen), matrix_of(wires, LOSSY)[np.ix_(chosen, chosen)]
    blocks = Blocks.stacked(np.array([0, 2, 7, 12]), np.array([0, 1, 4, 6]), np.array([0, 9, 2, 5, 11, 0]))
    expected = np.r_[matrix[2:7, [9, 2, 5]].ravel(), matrix[7:, [11, 0]].ravel()]
    assert np.array_equal(part.operators(LOSSY, blocks, 1, 3, complex), expected)
    points = [{tuple(point) for point in one.sample(K, 3, 0.2).positions} for one in (part, wires)]
    assert points[0] < points[1]
    low, high = part.bounds()
    assert np.all((low <= part.centers()) & (part.centers() <= high))


def test_fields_match_the_closed_form_of_a_sinusoidal_current():
    half, radius = 0.25, 1e-4
    wires = WireFunctions.on(
        segments([((0, 0, -half), (0, 0, half))], 2), np.full((2, 2), radius), K, order=10
    )
    t = (1 - np.cos(np.linspace(0, np.pi, 11))) / 2
    parts = [sampled(wires, segment, t) for segment in (0, 1)]
    currents = [
        np.linalg.solve(f[:, :, 2].T / half, np.sin(LOSSY * (half - abs(r[:, 2])))) for r, _, f, _ in parts
    ]
    rho, z = (grid.ravel() for grid in np.meshgrid([radius, 3e-3, 0.1, 2], [0, 0.1, 0.2499, 0.4]))
    found = wires.fields_at(np.column_stack([rho, 0 * z, z]), np.concatenate(currents)[:, None], LOSSY, 2)[0]
    rise = z - np.array([[half], [-half], [0]])
    distance = np.hypot(rho, rise)
    waves = np.exp(-1j * LOSSY * distance) * np.array([[1], [1], [-2 * np.cos(LOSSY * half)]]) / (4j * np.pi)
    expected = np.zeros_like(found)
    expected[:, 0], expected[:, 2] = -(waves * rise / distance).sum(0) / rho, (waves / distance).sum(0)
    expected[:, 4] = -waves.sum(0) / rho
    assert np.all(np.abs(found - expected).max(axis=1) < 1e-4 * np.abs(expected).max(axis=1))
    assert np.isfinite(wires.fields_at(wires.ends[0], np.ones((len(wires), 1)), LOSSY)).all()


def test_loss_is_the_resistance_of_a_cone():
    wires = WireFunctions.on(ENDS, RADII, K)
    gram, uniform = wires.gram(np.arange(5) * (1 + 1j)), 1.0 * ((wires.segment == 2) & (wires.local < 2))
    length = np.linalg.norm(ENDS[2, 1] - ENDS[2, 0])
    assert uniform @ gram @ uniform == pytest.approx((2 + 2j) * length * np.log(4) / (2 * np.pi * 1.5e-3))
    assert gram.nnz <= np.sum((wires.orders + 1) ** 2)


def test_bad_orders_and_segments_are_named():
    with pytest.raises(InputError, match="order 11"):
        WireFunctions.on(ENDS, RADII, K, order=9, extra=2)
    with pytest.raises(InputError, match=r"from \(0, 0, 0.2\) m is 0 m long"):
        WireFunctions.on(ENDS[1:2, [0, 0]], RADII[:1], K)
