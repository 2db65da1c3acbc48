"""Meshes about a metre across whose loops are hard to find or to keep: holes, handles, junctions, details."""

import numpy as np

from wavetree.mesh import Mesh


def _grids(*grids):
    """The triangles of grids [rows, columns, 3], joined where their points are equal."""
    corners = []
    for points in grids:
        a, b, c, d = points[:-1, :-1], points[1:, :-1], points[1:, 1:], points[:-1, 1:]
        corners += [np.stack(three, axis=2).reshape(-1, 3) for three in ((a, b, c), (a, c, d))]
    vertices, number = np.unique(np.concatenate(corners) + 0.0, axis=0, return_inverse=True)
    return Mesh(vertices, number.reshape(-1, 3))


def _circle(count):
    return np.exp(2j * np.pi * (np.arange(count + 1) % count) / count)


def _revolved(radii, heights, around):
    turn = np.outer(radii, _circle(around))
    return _grids(np.stack([turn.real, turn.imag, np.asarray(heights)[:, None] + 0 * turn.real], axis=-1))


def frame(hole=0.2, rings=3, around=10):
    """A flat ring, whose cells shrink toward its hole."""
    return _revolved(np.geomspace(hole, 0.5, rings + 1), np.zeros(rings + 1), around)


def tube(radius=0.5, thickness=0.15, around=10, across=5):
    """A torus about z."""
    section = thickness * _circle(across)
    return _revolved(radius + section.real, section.imag, around)


def fin():
    """A sheet with another standing on it."""
    x, y = np.meshgrid(np.linspace(-0.5, 0.5, 5), np.linspace(-0.5, 0.5, 5), indexing="ij")
    return _grids(np.stack([x, y, 0 * x], axis=-1), np.stack([x, 0 * x, y + 0.5], axis=-1)[:, :3])


def write_obj(path, mesh):
    """The geometry table of a case."""
    lines = [f"v {x!r} {y!r} {z!r}" for x, y, z in mesh.vertices.tolist()]
    path.write_text("\n".join(lines + [f"f {i} {j} {k}" for i, j, k in mesh.triangles + 1]) + "\n")
    return {"file": str(path), "units": "m"}
