"""Functions on a surface in parts, against those on the whole."""

import numpy as np
import pytest
from support import on_ranks

from wavetree.core.errors import InputError
from wavetree.core.launch import world
from wavetree.mesh import Mesh, box, merge, plate, prepare, sphere
from wavetree.mesh.distributed.part import SurfacePart
from wavetree.mom.rwg.basis import RWG
from wavetree.mom.rwg.distributed import RWGPart


def surfaces():
    """Shuffled and partly turned over; with junctions and free edges; and fewer faces than ranks."""
    random = np.random.default_rng(0)
    ball = sphere(1.0, 0.1)
    shuffled = random.permutation(ball.triangles)
    shuffled[::3] = shuffled[::3, ::-1]
    fin = plate((2.0, 1.0), 0.25)
    finned = merge([box((1.0, 1.0, 1.0), 0.28), Mesh(fin.vertices + np.array([1.5, 0, 0]), fin.triangles)])
    return [prepare(mesh) for mesh in (Mesh(ball.vertices, shuffled), finned, plate((1.0, 1.0), 1.0))]


def assert_taken(part, whole):
    assert part.total == len(whole) and part.numbers.dtype == np.int64 and (np.diff(part.numbers) > 0).all()
    taken = whole.take(part.numbers)
    for name in ("vertices", "triangles", "sides", "on_closed_shell", "facing"):
        np.testing.assert_array_equal(getattr(part.basis, name), getattr(taken, name), strict=True)


def check_functions():
    comm = world()
    assert surfaces()[1].report.junctions
    for surface in surfaces():
        part = SurfacePart.scattered(None if comm.rank else surface, comm)
        again, whole = part.gathered(), RWG.on(surface)
        assert (again is None) == (comm.rank > 0) and part.report == surface.report
        if again:
            assert np.array_equal(again.mesh.vertices, surface.mesh.vertices)
            assert np.array_equal(RWG.on(again).sides, whole.sides)

        functions = RWGPart.on(part)
        assert_taken(functions, whole)
        assert np.array_equal(np.concatenate(comm.allgather(functions.numbers)), np.arange(len(whole)))
        assert len(functions.numbers) <= 1.05 * len(whole) / comm.size + 6

        random = np.random.default_rng(1)
        home = random.integers(0, comm.size, len(whole))
        wanted = [(home == rank) | (random.random(len(whole)) < 0.2) for rank in range(comm.size)]
        moved = functions.sent([np.flatnonzero(some[functions.numbers])[::-1] for some in wanted])
        assert np.array_equal(moved.numbers, np.flatnonzero(wanted[comm.rank]))
        assert_taken(moved, whole)
        everything = [np.arange(len(moved.numbers) * (rank == 0)) for rank in range(comm.size)]
        assert_taken(moved.sent(everything), whole)

        solution = random.normal(size=(len(whole), 4)).view(complex).astype(np.complex64)
        rows = random.permutation(len(whole))[comm.rank :: comm.size]
        exact = whole.at_centroids(solution)[:, slice(*part.triangle_bounds[comm.rank : comm.rank + 2])]
        for holder in (functions, moved):
            currents = holder.at_centroids(rows, solution[rows])
            np.testing.assert_allclose(currents, exact, atol=1e-5, strict=True)
        with pytest.raises(ValueError, match="on no rank"):
            functions.sent([[]] * comm.size).at_centroids(rows, solution[rows])

    with pytest.raises(InputError, match="current"):
        RWGPart.on(SurfacePart.scattered(prepare(Mesh(np.eye(3), np.array([[0, 1, 2]]))), comm))


def test_one_rank_holds_the_functions_of_the_whole():
    check_functions()


def test_three_ranks_hold_the_functions_of_the_whole():
    on_ranks(3, check_functions)
