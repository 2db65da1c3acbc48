"""Repairs, orientation and warnings in parallel, against those on one rank."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from support import on_ranks
from surface_parts import assert_same, assert_same_outcome, outcome

from wavetree.core.launch import world
from wavetree.mesh import Mesh, box, merge, place, plate, prepare, sphere
from wavetree.mesh.distributed import excerpt
from wavetree.mesh.distributed.groups import lowest_linked
from wavetree.mesh.distributed.mesh_part import MeshPart
from wavetree.mesh.distributed.prepare import prepare_part
from wavetree.mesh.shapes.grids import grid

FINDINGS = (
    *("welded", "degenerate", "duplicate", "hanging", "unused", "turned", "intersects itself"),
    *("shells intersect", "without sharing nodes", "crack", "wholly inside", "holes", "one side", "sliver"),
)


def cube(at=(0, 0, 0), side=1.0):
    return place(box([side] * 3, 1.138 * side / 4), translate=at)


def sheet(at=(0, 0, 0), cells=4, rotate=None):
    return place(plate([1, 1], 1 / cells), rotate=rotate, translate=at)


def scrambled(mesh, noise):
    """Loose faces in any order and orientation."""
    random = np.random.default_rng(0)
    corners = mesh.vertices[random.permuted(random.permutation(mesh.triangles), axis=1)].reshape(-1, 3)
    corners += noise * random.uniform(-1, 1, corners.shape)
    return place(Mesh(corners, np.arange(len(corners)).reshape(-1, 3)), rotate={"x": 20, "z": 50})


def untidy():
    """With needles along cut sides, collapsed and repeated faces, and a node that no face uses."""
    mesh = cube()
    vertices, faces = [*mesh.vertices, [9, 9, 9]], mesh.triangles.tolist()
    for face in (0, 77, 150):
        (a, b, c), n = faces[face], len(vertices)
        vertices += [mesh.vertices[[a, b]].T @ [0.7, 0.3], mesh.vertices[[a, b]].T @ [0.4, 0.6]]
        faces[face] = [a, n, c]
        faces += [[n, n + 1, c], [n + 1, b, c], [a, b, n], [n, b, n + 1], [a, a, b], faces[face + 9][::-1]]
    return Mesh(np.array(vertices), np.array(faces))


def bodies():
    u, v = np.meshgrid(np.linspace(0, 2 * np.pi, 41), np.linspace(-0.3, 0.3, 4), indexing="ij")
    radius, dented, ball = 1 + v * np.cos(u / 2), sphere(1, 0.1), sphere(1, 0.1)
    dented.vertices[dented.vertices[:, 0].argmax(), 0] = -0.8
    yield from (
        [ball],
        [sheet(cells=1)],
        [untidy()],
        [Mesh(ball.vertices, np.vstack((ball.triangles, [[5, 9, 5]])))],
        [grid(np.stack((radius * np.cos(u), radius * np.sin(u), v * np.sin(u / 2)), axis=-1))],
        [sheet(), sheet(rotate={"x": 90}), cube((4, 0, 0)), sheet((4, 0, 0)), sheet((5, 0, 0.5))],
        [cube(), cube((1, 1, 0)), cube((1, 0, 0)), cube((2, 2, 1))],
        [sheet(), sheet((1, 0, 0), 37), sheet((0, 1, 0), 3)],
        [sheet(), sheet((1.002, 0, 0)), cube((0, 3, 0)), sheet((1.003, 3.1, 0.1))],
        [cube(), sheet((1, 0.03, 0.1)), cube((0.02, 0.65, 0.07), 0.3)],
        [ball, place(ball, translate=[0.8, 0, 0]), place(dented, translate=[0, 3, 0])],
        [cube((5, 0, 0)), sphere(3, 0.3), *(cube((x, -x / 2, 0.1), 0.1) for x in (-1.9, -1, 0, 0.6, 1.9))],
        [
            ball.select(np.arange(len(ball.triangles)) % 300 != 250),
            place(box([1, 1, 1e-3], 1), translate=[3, 0, 0]),
        ],
    )


def check_preparation(cases):
    comm, said, found = world(), [], ""
    for parts in cases:
        for mesh in (merge(parts), scrambled(merge(parts), 0), scrambled(merge(parts), 1e-7)):
            surface = prepare(mesh)
            given = MeshPart.scattered(None if comm.rank else mesh, comm)
            assert_same(prepare_part(given, "mesh", said.append), surface)
            found += " ".join(surface.report.repairs + surface.report.warnings)
    assert not said and all(words in found for words in FINDINGS), said

    for vertices in (
        np.zeros((3, 3)),
        np.arange(9.0).reshape(3, 3),
        np.diag([1, 1, np.nan]),
        np.eye(3) * 1e200,
    ):
        mesh = Mesh(vertices, np.array([[0, 1, 2]]))
        given = MeshPart.scattered(None if comm.rank else mesh, comm)
        assert_same_outcome(outcome(prepare_part, given, "hull", said.append), outcome(prepare, mesh, "hull"))


def check_fallback_and_components():
    comm, said = world(), []
    excerpt.ALWAYS_ALLOWED, mesh = 0, merge([sheet(), sheet((1, 0, 0), 3)])
    assert_same(
        prepare_part(MeshPart.scattered(None if comm.rank else mesh, comm), "hull", said.append),
        prepare(mesh),
    )
    assert said == ["hull is repaired on rank 0 alone, since it has many hanging nodes"]

    random, count = np.random.default_rng(0), 20_000
    chain = random.permutation(count)
    first, second = (ends[np.arange(count - 1) % 7000 > 0] for ends in (chain[:-1], chain[1:]))
    component = connected_components(coo_array((np.ones(len(first)), (first, second)), (count, count)))[1]
    own = slice(comm.rank, None, comm.size)
    lowest = lowest_linked(comm, np.arange(count)[own], first[own], second[own])
    assert np.array_equal(lowest, np.unique(component, return_index=True)[1][component][own])


def check_all():
    """Most bodies stand side by side in one mesh, since each mesh takes hundreds of messages."""
    apart = [place(merge(parts), translate=[0, 0, 3 * row]) for row, parts in enumerate(bodies())]
    check_preparation([[sheet(cells=1)], apart])
    check_fallback_and_components()


def test_one_rank_prepares_as_the_serial_code_does():
    check_preparation(bodies())


def test_three_ranks_prepare_as_the_serial_code_does():
    on_ranks(3, check_all)
