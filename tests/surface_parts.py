"""Holding a surface in parts to the one that a single rank prepares."""

from dataclasses import replace

import numpy as np
import pytest

from wavetree.core.errors import InputError


def assert_same(part, surface):
    """To the last bit, but for the two sums of the report. Every rank has the whole `surface`."""
    own = slice(part.comm.rank, part.comm.rank + 2)
    nodes, faces = slice(*part.vertex_bounds[own]), slice(*part.triangle_bounds[own])
    sums = {name: pytest.approx(getattr(surface.report, name), rel=1e-12) for name in ("mean_edge", "area")}
    assert part.report == replace(surface.report, **sums), (part.report, surface.report)
    assert part.vertices.tobytes() == surface.mesh.vertices[nodes].tobytes()
    assert part.triangles.dtype == np.int64 and np.array_equal(part.triangles, surface.mesh.triangles[faces])
    assert np.array_equal(part.closed, surface.closed[faces])
    for bounds, count in (
        (part.vertex_bounds, part.report.vertices),
        (part.triangle_bounds, part.report.triangles),
    ):
        assert bounds[-1] == count and np.ptp(np.diff(bounds)) <= 1


def outcome(step, *arguments):
    """What a step gives, or the words with which it refuses."""
    try:
        return step(*arguments)
    except InputError as error:
        return str(error)


def assert_same_outcome(part, surface):
    if isinstance(part, str) or isinstance(surface, str):
        assert part == surface, (part, surface)
    else:
        assert_same(part, surface)
