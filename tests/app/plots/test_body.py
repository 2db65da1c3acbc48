"""The pictures of the body: each pixel against a ray, and several ranks against one."""

import os
import time
from pathlib import Path

import numpy as np
import pytest
import stand_in
from matplotlib import colormaps
from matplotlib.image import imread
from support import on_ranks

import wavetree as wt
from wavetree.app.geometry import distributed
from wavetree.app.io import hdf5
from wavetree.app.io.crew import Crew
from wavetree.app.plots import raster, views
from wavetree.app.plots.draw import draw
from wavetree.app.progress import Progress
from wavetree.app.results import large
from wavetree.app.run.resume import Request
from wavetree.app.run.run import run
from wavetree.app.stopping import Stopper
from wavetree.core.comm import Comm
from wavetree.core.launch import world

WAVE = {"theta": 90, "phi": 0}
NO_WIRES = np.empty((0, 2, 3)), np.empty(0)
SLAB = {"shape": "box", "size": [0.4, 0.3, 0.05], "graded": False}
# Glass over metal, seen from above in the first view and from below in the second.
LAYERS = wt.Case(
    frequency=3e8,
    materials={"$x^$": {"eps_r": 2}},
    geometry=[SLAB, SLAB | {"material": "$x^$", "translate": [0, 0, 0.05]}],
    basis={"kind": "rwg"},
    monostatic=WAVE,
)


def numbers_seen(corners):
    """The views of separate triangles [n, 3, 3], and the number at each pixel, or -1."""
    triangles = np.arange(3 * len(corners)).reshape(-1, 3)
    seen = views.Views.of(corners.reshape(-1, 3), triangles, *NO_WIRES, Crew())
    return seen, np.where(seen.covered, seen.pixels >> raster.NUMBER_SHIFT & raster.NUMBER_MASK, -1)


def figures(result):
    return {name: writer.args[0] for name, writer in draw(result)}


def images(figure):
    return [artist.image[..., :3].astype(int) for artist in figure.artists if hasattr(artist, "image")]


@pytest.mark.parametrize("shift", [0, 1e6])
def test_a_pixel_shows_the_first_triangle_that_its_ray_meets(shift):
    random = np.random.default_rng(0)
    corners = random.normal(size=(12, 3, 3)) + shift
    seen, numbers = numbers_seen(corners)
    theta, phi = np.radians([views.THETA, views.PHI])
    toward, right = stand_in.toward(views.THETA, views.PHI), np.array([-np.sin(phi), np.cos(phi), 0])
    down = np.array([np.cos(theta) * np.cos(phi), np.cos(theta) * np.sin(phi), -np.sin(theta)])
    rows, columns = (random.integers(0, count, 4000) for count in (views.ROWS, views.COLUMNS))
    starts = seen.camera.origin + (np.outer(columns, right) + np.outer(rows, down)) / seen.camera.scale
    a, b, c = corners.transpose(1, 0, 2)
    inverses = np.linalg.inv(np.stack([b - a, c - a, np.tile(-toward, (12, 1))], axis=-1))
    v, w, height = np.einsum("tij,ptj->ipt", inverses, starts[:, None] - a)
    hit = (v >= 0) & (w >= 0) & (v + w <= 1)
    assert (hit.sum(axis=1) > 2).sum() > 100
    for view, sign in enumerate((1, -1)):
        first = np.where(hit.any(axis=1), np.where(hit, sign * height, -np.inf).argmax(axis=1), -1)
        assert np.array_equal(numbers[view, :, ::sign][rows, columns], first)
    assert not seen.covered[:, [0, -1]].any() and not seen.covered[:, :, [0, -1]].any()


def test_a_sheet_seen_edge_on_and_a_speck_far_off_still_show():
    right, _, toward = views.AXES.T
    speck = 1e-6 * np.eye(3) + [0, 0, 1]
    numbers = numbers_seen(np.array([[0 * right, right, toward], speck]))[1]
    for view in numbers:
        assert (view == 0).sum() > 300 and (view == 1).sum() >= 1


def test_materials_have_their_colours_and_names_stay_text():
    figure = figures(stand_in.solve(LAYERS, progress=False))["model.png"]
    above, below = (image[views.ROWS // 2, views.COLUMNS // 2] for image in images(figure))
    assert above[2] - above[0] > 60 and np.ptp(below) < 20 and below.max() < 250
    assert {"$x^$", "pec"} <= {text.get_text() for text in figure.texts}
    figure.canvas.draw()


def test_each_triangle_has_the_colour_of_its_current_on_the_scale():
    plate = {"shape": "plate", "size": [0.8, 0.5], "graded": False}
    case = wt.Case(frequency=3e8, geometry=plate, basis={"kind": "rwg"}, monostatic={"theta": 50, "phi": 20})
    result = wt.solve(case, progress=False)
    figure = figures(result)["currents.png"]
    ticks = [float(text.get_text()) for text in figure.texts if text.get_text().startswith("-")]
    scale = colormaps["viridis"](np.linspace(0, 1, 256))[:, :3]
    seen = views.Views.of(result.vertices, result.triangles, *NO_WIRES, Crew())
    for number, image in enumerate(images(figure)[:4]):
        sent, view = divmod(number, 2)
        x, y, _ = np.round(seen.locate(result.vertices[result.triangles].mean(axis=1), view)).astype(int)
        steps = (image[y, x] @ (scale / np.linalg.norm(scale, axis=1, keepdims=True)).T).argmax(axis=1)
        levels = 20 * np.log10(np.linalg.norm(result.solutions[0].currents[0, sent], axis=1))
        assert np.ptp(levels) > 10
        assert np.interp(steps, [0, 255], [min(ticks), max(ticks)]) == pytest.approx(levels, abs=0.5)


@pytest.mark.parametrize("kind", ["rwg", "polynomial"])
def test_ports_and_loads_are_stored_where_they_lie(kind, tmp_path):
    case = wt.Case(
        frequency=3e8,
        geometry={"shape": "plate", "size": [0.5, 0.02]},
        basis={"kind": kind},
        wire={"points": [[0, 0.2, 0], [0, 0.2, 0.4]], "radius": 1e-3},
        port={"at": [0, 0.2, 0.1]},
        load={"line": [[0.1, -0.01, 0], [0.1, 0.01, 0]], "resistance": 50},
    )
    stand_in.solve(case, progress=False).save(tmp_path, figures=False)
    drawn = figures(wt.load(tmp_path, currents=False))
    assert "currents.png" not in drawn and "load1" in {text.get_text() for text in drawn["model.png"].texts}
    port, load = wt.load(tmp_path).makeup.gaps
    assert (
        port == pytest.approx([0, 0.2, 0.1]) and load[::2] == pytest.approx([0.1, 0]) and abs(load[1]) < 0.01
    )


def draw_together(folder):
    os.chdir(folder)
    distributed.DISTRIBUTED_TRIANGLES, large.BLOCK_ROWS, comm = 10, 17, world()

    def go(name, comm):
        progress = Progress(False)
        assert (
            run(stand_in.ENGINE, LAYERS, Request(Path(name), time.monotonic()), comm, progress, Stopper())
            == 0
        )
        return progress.warnings

    assert not go("together", comm)
    if comm.rank == 0:
        assert not go("alone", Comm())
    if comm.rank == 1:
        raster.rasterise = None
    return go("failed", comm), stand_in.solve(LAYERS, progress=False).makeup


@pytest.mark.long
def test_ranks_and_blocks_from_disk_draw_what_one_rank_does_and_a_failure_loses_nothing(
    tmp_path, monkeypatch
):
    (warning,), makeup = on_ranks(2, draw_together, tmp_path)[0]
    assert (
        "a figure could not be drawn (TypeError" in warning and not (tmp_path / "failed/model.png").exists()
    )
    alone = wt.load(tmp_path / "alone")
    for other in (makeup, wt.load(tmp_path / "failed").makeup):
        assert other.names == alone.makeup.names and np.array_equal(other.materials, alone.makeup.materials)
    monkeypatch.setattr(hdf5, "BLOCK_ROWS", 17)
    monkeypatch.setattr(views, "BLOCKS_AT_ONCE", 3)
    wt.plot(tmp_path / "failed", tmp_path / "later")
    for name in ("model.png", "currents.png"):
        for folder in ("together", "later"):
            assert np.array_equal(imread(tmp_path / folder / name), imread(tmp_path / "alone" / name)), folder
