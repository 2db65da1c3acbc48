"""Functions on a surface in parts, against those on the whole."""

import numpy as np
import pytest
from region_bodies import CASES, case
from support import on_ranks
from surface_parts import assert_alike

from wavetree.app.geometry import build_surface
from wavetree.app.methods.problem import equations, spread_equations
from wavetree.core.constants import SPEED_OF_LIGHT
from wavetree.core.errors import InputError
from wavetree.core.launch import world
from wavetree.mesh import Mesh, box, merge, plate, prepare, sphere
from wavetree.mesh.distributed.part import SurfacePart
from wavetree.mom import RWG, PlaneWaves, matrix_entries

BALL = {"shape": "sphere", "diameter": 1.0}
METAL = case(BALL, "rwg")
SHEET = {"shape": "plate", "size": [1.0, 0.3]}
BLOCK = {"shape": "box", "size": [0.6, 0.4, 0.2]}
FILM = SHEET | {"material": "card", "translate": [0, 0, 0.1], "graded": False}
GAPS = {
    "port": [{"line": [[0.01, -0.15, 0], [0.01, 0.15, 0]]}],
    "load": [{"line": [[0.3, -0.15, 0], [0.3, 0.15, 0]], "resistance": 50}],
}


def bodies():
    """Shuffled and partly turned over; with junctions and free edges; fewer faces than ranks; and then
    patches, regions, wires and gaps, and narrow gaps between unlike faces."""
    random = np.random.default_rng(0)
    ball = sphere(1.0, 0.1)
    shuffled = random.permutation(ball.triangles)
    shuffled[::3] = shuffled[::3, ::-1]
    fin = plate((2.0, 1.0), 0.25)
    finned = merge([box((1.0, 1.0, 1.0), 0.28), Mesh(fin.vertices + np.array([1.5, 0, 0]), fin.triangles)])
    assert prepare(finned).report.junctions
    for mesh in (Mesh(ball.vertices, shuffled), finned, plate((1.0, 1.0), 1.0)):
        yield METAL, prepare(mesh)
    for asked in (
        case([BALL, SHEET | {"translate": [0, 0, 2], "elements": "triangles"}], "polynomial"),
        case(SHEET | {"edge": 1.0, "graded": False}, "polynomial"),
        case(SHEET, "rwg", **GAPS),
        case(SHEET, "polynomial", **GAPS),
        CASES["stack"](),
        CASES["patched stack"](),
        case([BLOCK | {"edge": 0.3}, BLOCK | {"edge": 0.07, "translate": [0, 0.1, 0.24]}], "rwg"),
        case([BLOCK | {"material": "paint"}, BLOCK | {"translate": [0, 0.1, 0.24]}], "rwg"),
        case([BLOCK | {"material": "glass", "graded": False}, FILM], "polynomial"),
    ):
        yield asked, build_surface(asked, SPEED_OF_LIGHT)


def assert_taken(basis, numbers, whole, formulation):
    """By what a solve sees of it: its places, its right-hand sides, its gaps and a few rows of its matrix."""
    assert numbers.dtype == np.int64 and (np.diff(numbers) > 0).all() and len(basis) == len(numbers)
    if len(numbers):
        taken, rows = whole.take(numbers), np.linspace(0, len(numbers) - 1, 4).astype(int)
        assert np.array_equal(basis.on_closed_shell, taken.on_closed_shell)
        if isinstance(whole, RWG):
            for name in ("vertices", "triangles", "sides", "on_closed_shell", "facing"):
                np.testing.assert_array_equal(getattr(basis, name), getattr(taken, name), strict=True)
        assert basis.local_reach == pytest.approx(taken.local_reach)
        for seen in (
            lambda one: one.centers(),
            lambda one: PlaneWaves(one, formulation, 2 * np.pi).excite(np.array([[50.0, 20.0]])),
            lambda one: one.gap_currents().toarray(),
            lambda one: matrix_entries(one, formulation, 2 * np.pi, rows),
        ):
            np.testing.assert_allclose(seen(basis), seen(taken), rtol=1e-8, atol=1e-11)


def check_functions():
    comm = world()
    for asked, surface in bodies():
        part = SurfacePart.scattered(None if comm.rank else surface, comm)
        again, (whole, formulation) = part.gathered(), equations(asked, surface, SPEED_OF_LIGHT, False)
        assert (again is None) == (comm.rank > 0) and part.report == surface.report
        if again:
            for name in ("closed", "tiling", "regions", "wires", "gaps"):
                assert_alike(getattr(again, name), getattr(surface, name))
            assert np.array_equal(
                again.mesh.vertices[again.mesh.triangles], surface.mesh.vertices[surface.mesh.triangles]
            )

        functions, chosen = spread_equations(asked, part, SPEED_OF_LIGHT, False, shown=True)
        assert (chosen, functions.total, functions.describe()) == (formulation, len(whole), whole.describe())
        assert_taken(functions.basis, functions.numbers, whole, formulation)
        assert np.array_equal(
            np.sort(np.concatenate(comm.allgather(functions.numbers))), np.arange(len(whole))
        )
        assert len(functions.numbers) <= 1.5 * len(whole) / comm.size + 60
        if asked is METAL:
            assert len(functions.numbers) <= 1.05 * len(whole) / comm.size + 6
            assert np.array_equal(np.concatenate(comm.allgather(functions.numbers)), np.arange(len(whole)))
            if again:
                assert np.array_equal(again.mesh.vertices, surface.mesh.vertices)
                assert np.array_equal(RWG.on(again).sides, whole.sides)
        assert functions.element_sizes().smallest == pytest.approx(whole.element_sizes().smallest)
        assert (
            spread_equations(asked, part, SPEED_OF_LIGHT, True)[1]
            == equations(asked, surface, SPEED_OF_LIGHT, True)[1]
        )

        random = np.random.default_rng(1)
        wanted = [random.random(len(whole)) < share for share in (0.3, 0.0, 1.0)[: comm.size]]
        basis, numbers = functions.sent([np.flatnonzero(some[functions.numbers])[::-1] for some in wanted])
        assert np.array_equal(numbers, np.flatnonzero(wanted[comm.rank]))
        assert_taken(basis, numbers, whole, formulation)

        solution = random.normal(size=(len(whole), 4)).view(complex)
        rows = random.permutation(len(whole))[comm.rank :: comm.size]
        exact = whole.currents_at(surface, solution)[
            :, slice(*part.triangle_bounds[comm.rank : comm.rank + 2])
        ]
        np.testing.assert_allclose(functions.currents_at(rows, solution[rows]), exact, atol=1e-8, strict=True)
        if asked is METAL:
            single = functions.currents_at(rows, solution[rows].astype(np.complex64))
            np.testing.assert_allclose(single, exact.astype(np.complex64), atol=1e-5, strict=True)
        on_wires = functions.wire_currents(rows, solution[rows, :1], steps := np.linspace(0, 1, 3))
        assert_alike(on_wires, whole.wire_currents(surface, solution[:, 0], steps), exact=False)

    with pytest.raises(InputError, match="current"):
        lone = SurfacePart.scattered(prepare(Mesh(np.eye(3), np.array([[0, 1, 2]]))), comm)
        spread_equations(METAL, lone, SPEED_OF_LIGHT, False)


def test_one_rank_holds_the_functions_of_the_whole():
    check_functions()


@pytest.mark.long
def test_three_ranks_hold_the_functions_of_the_whole():
    on_ranks(3, check_functions)
