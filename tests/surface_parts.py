"""Holding a surface in parts to the one that a single rank prepares."""

from dataclasses import asdict, fields, is_dataclass

import numpy as np
import pytest

from wavetree.core.errors import InputError


def assert_same(part, surface, exact=True):
    """To the last bit if `exact`, but for the sums of the report. Every rank has the whole `surface`."""
    own = slice(part.comm.rank, part.comm.rank + 2)
    nodes, triangles, faces = (
        slice(*bounds[own]) for bounds in (part.vertex_bounds, part.triangle_bounds, part.face_bounds)
    )
    rounded = (
        ("mean_edge", "area") if exact else ("mean_edge", "area", "shortest_edge", "longest_edge", "size")
    )
    report = asdict(surface.report)
    rel = 1e-12 if exact else 1e-11
    report |= {name: pytest.approx(report[name], rel=rel) for name in (*rounded, "patches") if report[name]}
    assert asdict(part.report) == report, (part.report, surface.report)
    assert_alike(part.vertices, surface.mesh.vertices[nodes], exact)
    assert not exact or part.vertices.tobytes() == surface.mesh.vertices[nodes].tobytes()
    assert part.triangles.dtype == np.int64 and np.array_equal(
        part.triangles, surface.mesh.triangles[triangles]
    )
    assert np.array_equal(part.closed, surface.closed[triangles])
    assert (part.vertex_bounds[-1], part.triangle_bounds[-1]) == (part.report.vertices, part.report.triangles)
    assert np.ptp(np.diff(part.vertex_bounds)) <= 1 and np.ptp(np.diff(part.face_bounds)) <= 1
    assert part.tiling or np.ptp(np.diff(part.triangle_bounds)) <= 1
    assert_alike(part.regions, surface.regions and surface.regions.select(faces))
    assert_alike((part.wires, part.gaps), (surface.wires, surface.gaps), exact)
    assert (part.tiling is None) == (surface.tiling is None)
    if tiling := surface.tiling:
        assert_alike(part.tiling.patches, tiling.patches.select(faces), exact)
        assert_alike(
            (part.tiling.patch + faces.start, part.tiling.uv), (tiling.patch[triangles], tiling.uv[triangles])
        )


def assert_alike(ours, theirs, exact=True):
    """Of arrays, and of tuples, dictionaries and records that hold them."""
    if is_dataclass(theirs):
        ours, theirs = (
            {one.name: getattr(both, one.name) for one in fields(both)} for both in (ours, theirs)
        )
    if isinstance(theirs, dict):
        assert ours.keys() == theirs.keys()
        ours, theirs = tuple(ours[key] for key in theirs), tuple(theirs.values())
    if isinstance(theirs, tuple):
        for pair in zip(ours, theirs, strict=True):
            assert_alike(*pair, exact)
    elif isinstance(theirs, np.ndarray):
        assert ours.shape == theirs.shape
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=0 if exact else 1e-12)
    else:
        assert ours == theirs


def outcome(step, *arguments):
    """What a step gives, or the words with which it refuses."""
    try:
        return step(*arguments)
    except InputError as error:
        return str(error)


def assert_same_outcome(part, surface, exact=True):
    if isinstance(part, str) or isinstance(surface, str):
        assert part == surface, (part, surface)
    else:
        assert_same(part, surface, exact)
