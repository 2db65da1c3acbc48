"""A shape is added by its record and one entry in the table. This one is a prism on a right triangle."""

import numpy as np
import pytest

import wavetree as wt
from wavetree.app.case.geometry import shapes_in_words
from wavetree.app.geometry.build import build_surface, count_triangles
from wavetree.mesh import SHAPES, Dimension, Shape, flat_patches, prepare
from wavetree.mesh.shapes import tools

METRE = 299_792_458.0


def _steps(edge, size, length):
    return tools.cells(max(size), edge), tools.cells(length, edge)


def _count_triangles(edge, size, length):
    across, along = _steps(edge, size, length)
    return 2 * across**2 + 6 * across * along


def _build_triangles(edge, size, length):
    """In whole steps first, so that the faces meet in the very same numbers."""
    n, along = _steps(edge, size, length)
    rows = [np.array([(i, j, 0.0) for j in range(n - i + 1)]) for i in range(n + 1)]
    end = tools.stitch(rows, [row[:, 1] + row[:, 0] / 2 for row in rows])
    rim = [(i, 0) for i in range(n)] + [(n - i, i) for i in range(n)] + [(0, n - i) for i in range(n + 1)]
    sides = tools.grid(np.array([[(x, y, z) for z in range(along + 1)] for x, y in rim], float))
    top = tools.Mesh(end.vertices + np.array([0, 0, along]), end.triangles)
    whole = tools.weld_equal(tools.merge([tools.turned(end), top, sides]))
    return tools.Mesh(whole.vertices * [size[0] / n, size[1] / n, length / along], whole.triangles)


def _build_patches(options, size, length):
    return flat_patches(prepare(_build_triangles(options.edge / 2, size, length), trusted=True))


PRISM = Shape(
    name="prism",
    note="along z",
    dimensions=(Dimension("size", axes="xy"), Dimension("length", default=0.2)),
    bounds=lambda size, length: np.array([[0, 0, 0], [*size, length]]),
    count_triangles=_count_triangles,
    build_triangles=_build_triangles,
    build_patches=_build_patches,
    flat_sided=True,
)


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(SHAPES, PRISM.name, PRISM)


def case(kind="auto", **keys):
    return wt.Case(
        frequency=METRE,
        geometry={"shape": "prism", "size": [0.3, 0.4]} | keys,
        materials={"resin": {"eps_r": 3}},
        basis={"kind": kind},
        monostatic={"theta": 0, "phi": 0},
    )


@pytest.mark.parametrize("material", ["pec", "resin"])
@pytest.mark.parametrize("kind", ["rwg", "polynomial"])
def test_it_is_built_for_both_bases(kind, material):
    one = case(kind, material=material, scale=2, rotate={"x": 90})
    surface = build_surface(one, METRE)
    report = surface.report
    assert (surface.tiling is None, surface.regions is None) == (kind == "rwg", material == "pec")
    assert report.size == pytest.approx((0.6, 0.4, 0.8))
    assert report.area == pytest.approx(0.6 * 0.8 + (0.6 + 0.8 + 1.0) * 0.4)
    assert (report.free_edges, report.flipped_faces, report.warnings) == (0, 0, ())
    assert kind != "rwg" or report.triangles == count_triangles(one, METRE)


def test_the_schema_knows_it():
    assert shapes_in_words().endswith(" or `prism` (along z)")
    assert case(length=0.5).geometry[0].dimensions == {"size": [0.3, 0.4], "length": 0.5}
    for keys, words in [
        ({"size": None}, "a prism needs its size"),
        ({"size": [1, 1, 1]}, r"\[x, y\] for a prism"),
        ({"diameter": 1}, "a prism takes no diameter; it takes size and length"),
    ]:
        with pytest.raises(wt.InputError, match=words):
            case(**keys)
