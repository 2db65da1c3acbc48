"""The operators between surfaces and wires, against plain quadrature and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from wire_checks import K, graded, sampled, whole

from wavetree.core.block_rows import Blocks
from wavetree.mesh.model.patches import NO_CORNER, Patches
from wavetree.mom import RWG, Polynomial
from wavetree.mom.polynomial.shape_functions import Kind, evaluate
from wavetree.mom.wire.basis import WireFunctions
from wavetree.mom.wire.surface_coupling import mixed_operators

LOSSY = K * (1 - 0.3j)


def _green(tests, sources, radii):
    d = np.sqrt(sum((tests[:, None, x] - sources[:, x]) ** 2 for x in range(3)))
    rho = np.hypot(d, radii)
    return (
        np.exp(LOSSY.imag * rho)
        * (np.cos(LOSSY.real * d) / rho - 1j * np.sin(LOSSY.real * d) / d)
        / (4 * np.pi)
    )


def _expected(points, normals, values, divergences, wires, segment, rule):
    """L, K, N and T for weighted functions [functions, points, 3], with ∇G from differences."""
    sources, radii, currents, charges = sampled(wires, segment, rule[0])
    currents, charges = currents * rule[1][:, None], charges * rule[1]
    green, step = _green(points, sources, radii), 1e-7
    gradient = [
        _green(points + h, sources, radii) - _green(points - h, sources, radii) for h in step * np.eye(3)
    ]
    gradient = np.array(gradient) / (2 * step)
    potential = 1j * LOSSY * (green @ currents)
    slopes = gradient[:, None] @ currents
    curl = np.stack([slopes[x - 2, ..., x - 1] - slopes[x - 1, ..., x - 2] for x in range(3)], axis=2)
    electric = potential + 1j / LOSSY * (gradient @ charges.T).T
    fields = (potential, curl, -np.cross(normals, curl), np.cross(normals, electric))
    out = np.array([np.tensordot(values, field, ((1, 2), (1, 2))) for field in fields])
    out[0] -= 1j / LOSSY * divergences @ green @ charges.T
    return out


def _square(rule, triangle):
    u, v = (grid.ravel() for grid in np.meshgrid(rule[0], rule[0]))
    weights = np.outer(rule[1], rule[1]).ravel()
    return (u * (1 - v), v, weights * (1 - v)) if triangle else (u, v, weights)


def _panels(count, nodes):
    return graded(np.linspace(0, 1, count + 1), 1, nodes)


def _compare(surface, wires, parts, rules):
    found = mixed_operators(surface, wires, LOSSY, whole(len(surface), len(wires)), 0, 1, complex, True)
    found = found.reshape(4, len(surface), -1)
    for segment, rule in enumerate(rules):
        expected = sum(_expected(*part, wires, segment, rule) for part in parts)
        errors = np.abs(found[:, :, wires.segment == segment] - expected).max(axis=(1, 2))
        assert np.all(
            errors < (1e-4 if segment == 0 else 1e-3, 1e-3, 1e-3, 1e-3) * np.abs(expected).max(axis=(1, 2))
        )


def _triangles():
    """One whole function and two halves, on two triangles that face opposite ways."""
    vertices = np.array([(0, 0, 0), (0.1, 0, 0), (0.02, 0.08, 0), (0.03, -0.07, 0.03)])
    triangles, sides = (
        np.array([(0, 1, 2), (0, 3, 1)], np.int32),
        np.array([(2, 4), (1, 1), (3, 3)], np.int32),
    )
    return RWG(vertices, triangles, sides, np.zeros(3, bool), np.array([1, -1], np.int8))


def test_triangles_at_a_foot_and_afar():
    surface, parts = _triangles(), []
    u, v, weights = _square(graded([0, 1], 4, 5), True)
    for face, corners in enumerate(surface.vertices[surface.triangles]):
        points = np.column_stack([1 - u - v, u, v]) @ corners
        values, divergences = np.zeros((3, len(u), 3)), np.zeros((3, len(u)))
        for n, sides in enumerate(surface.sides):
            for side, sign in zip(dict.fromkeys(sides), (1, -1), strict=False):
                if side // 3 == face:
                    scale = sign * np.linalg.norm(corners[side % 3 - 1] - corners[side % 3 - 2]) * weights
                    values[n], divergences[n] = scale[:, None] * (points - corners[side % 3]), 2 * scale
        normal = np.cross(corners[1] - corners[0], corners[2] - corners[0])
        parts.append((points, surface.facing[face] * normal / np.linalg.norm(normal), values, divergences))
    ends = [[(0, 0, 0), (-0.05, 0.02, 0.2)], [(0.2, 0, 0.1), (0.1, 0.2, 0.1)], [(1, 1, 1), (1, 1.2, 1.1)]]
    wires = WireFunctions.on(ends, [(2e-3, 1e-3), (1e-3, 1e-3), (5e-3, 5e-3)], K)
    _compare(surface, wires, parts, [graded([0, 1], 5), _panels(1, 6), _panels(1, 6)])


def _patch(triangle):
    shape = np.zeros((1, 3, 3, 3))
    shape[0, 1, 0, 0], shape[0, 0, 1, 1], shape[0, 1, 1, 0], shape[0, 2, 0, 2] = 0.7, 0.6, 0.05, -0.1
    patches = Patches(shape, np.array([(0, 1, 2, NO_CORNER if triangle else 3)]), np.zeros(1, bool))
    return replace(Polynomial.on(patches, K, order=6), facing=np.array([-1], np.int8))


@pytest.mark.parametrize("triangle", [False, True])
def test_a_dipole_close_above_a_large_curved_patch(triangle):
    surface = _patch(triangle)
    u, v, weights = _square(_panels(7, 6), triangle)
    uv = 2 * np.column_stack([u, v]) - 1
    points, along_u, along_v = (array[0] for array in surface.patches.evaluate(uv))
    table = evaluate(Kind(triangle, 6, 6), uv)[surface.halves.local[:, 0]] * 4 * weights
    table *= surface.halves.weight[:, 0, None, None]
    values, normals = (
        table[:, 0, :, None] * along_u + table[:, 1, :, None] * along_v,
        np.cross(along_v, along_u),
    )
    parts = [(points, normals / np.linalg.norm(normals, axis=1, keepdims=True), values, table[:, 2])]
    ends = [[(-0.2, -0.2, 0.05), (0, -0.1, 0.05)], [(-0.8, 0, -0.2), (-0.8, 0, 0)], [(3, 1, 2), (3, 1.2, 2)]]
    wires = WireFunctions.on(ends, np.full((3, 2), 1e-3), K)
    _compare(surface, wires, parts, [_panels(2, 6), _panels(1, 6), _panels(1, 4)])


@pytest.mark.parametrize("surface", [_triangles, lambda: _patch(False)])
def test_blocks_are_parts_of_the_whole(surface):
    surface, ends = surface(), [[(0, 0, 0), (0, 0, 0.2)], [(0, 0, 2), (0.2, 0, 2)]]
    wires = WireFunctions.on(ends, np.full((2, 2), 1e-3), K)
    full = mixed_operators(surface, wires, K, whole(len(surface), len(wires)), 0, 1, complex, True)
    full = full.reshape(4, len(surface), -1)
    blocks = Blocks.stacked(
        np.array([0, 1, 1, 2, 3]), np.array([0, 1, 2, 5, 7]), np.array([0, 1, 7, 2, 5, 1, 6])
    )
    found = mixed_operators(surface, wires, K, blocks, 1, 4, complex, False)
    assert found[:2] == pytest.approx(
        np.c_[full[:2, 1, [7, 2, 5]], full[:2, 2, [1, 6]]], rel=1e-12, abs=1e-15
    )
    assert not found[2:].any()
