"""Bodies to put wires and gaps on, and checks of what comes back."""

from dataclasses import replace

import numpy as np
import pytest

from wavetree import mesh as m
from wavetree.mesh.curved.interpolation import positions
from wavetree.mesh.curved.jacobians import is_folded
from wavetree.mesh.curved.sides import find_sides, measure_sides, side_points
from wavetree.mesh.model.regions import NO_COATING, Regions
from wavetree.mesh.model.wires import WireSpec
from wavetree.mesh.wires.attach import attach_wires
from wavetree.mesh.wires.search import faces_of

KINDS = ("rwg", "quads", "triangles")
LINE = np.array([-1.0, 0.0, 1.0])


def shape(name, kind, size, edge, **options):
    if kind == "rwg":
        return m.prepare(getattr(m, name)(size, edge, **options))
    return m.prepare_patches(getattr(m, f"{name}_patches")(size, edge, kind, **options))


def attached(surface, *lines, radius=1e-3, gaps=()):
    return attach_wires(
        surface, [WireSpec(f"w{i}", line, radius) for i, line in enumerate(lines)], gaps, 0.1, 1.0
    )


def curves(surface, cut):
    """The start, middle and end of each side of a cut."""
    corner = cut.sides if surface.tiling else (cut.sides + 1) % 3
    return side_points(faces_of(surface).select(cut.faces), LINE)[np.arange(len(corner)), corner]


def assert_same_surface(before, after, tolerance=1e-9):
    old, new = faces_of(before), faces_of(after)
    free = [measure_sides(p)[0][find_sides(p).spread(find_sides(p).uses) == 1].sum() for p in (old, new)]
    assert free[1] == pytest.approx(free[0], rel=tolerance)
    assert after.report.area == pytest.approx(before.report.area, rel=tolerance)
    assert (after.report.junctions > 0) == (before.report.junctions > 0)
    assert after.closed.all() == before.closed.all() and not is_folded(new).any()
    # Two sides of an edge run opposite ways, through the same points.
    sides = find_sides(new)
    paired = sides.spread(sides.uses) == 2
    order = np.argsort(sides.edge[paired], kind="stable")
    points = side_points(new, np.linspace(-1, 1, 5))[paired][order]
    assert np.allclose(points[0::2], points[1::2, ::-1], atol=1e-9)


def substrate(kind):
    """A dielectric box with a metal bottom, and a metal top where x < 0."""
    box = shape("box", kind, (1, 1, 0.2), 0.25 if kind != "rwg" else 0.125)
    x, _, z = positions(faces_of(box), np.array([[-1 / 3, -1 / 3]]))[:, 0].T
    metal, zeros = (z < -0.0999) | ((z > 0.0999) & (x < 0)), np.zeros(len(x), int)
    tags = (metal[box.tiling.patch] if box.tiling else metal).astype(np.int32)
    return replace(
        box,
        mesh=replace(box.mesh, tags=tags, names=("bare", "metal")),
        regions=Regions(("air", "resin"), zeros, zeros + 1, metal, (), zeros + NO_COATING),
    )
