"""The boxes and plates of a case with materials, sorted into stacks that each get one conforming mesh."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array
from ...core.comm import Comm
from ...core.errors import InputError
from ...mesh import Mesh, PatchMesh
from ...mesh.distributed.cleaning import weld_equal
from ...mesh.distributed.mesh_part import MeshPart
from ...mesh.geometry.measures import near
from ...mesh.shapes.grids import GRID_MEAN_EDGE
from ...mesh.shapes.mapped_grids import LAYER_RATIO, SHEET_RATIO, SLAB_LAYERS, WEDGE_LAYERS
from ...mesh.shapes.plate import GRADED_WIDTHS
from ...mesh.shapes.stacking import Block, Stack, Widths, find_stacks, snapped
from ..case.case import Case
from ..case.materials import is_metal
from .bodies import Body, bounds_in
from .patch_sizes import takes_rwg_mesh

# Axes are parallel if the sine between them is under this, which angles of eight digits reach.
PARALLEL = 1e-7
# A block is dense if the waves in it are this many times shorter than those that its patches follow.
UNRESOLVED = 2.0


@dataclass(frozen=True)
class BodyStack:
    """The bodies numbered `members`, as a stack along the axes `frame`, in "quads", "triangles" or "rwg"."""

    members: list[int]
    frame: Array
    stack: Stack
    elements: str

    def meshes(self) -> Iterator[Mesh | PatchMesh]:
        for block in range(len(self.members)):
            if self.elements == "rwg":
                mesh = self.stack.triangles(block)
                yield replace(mesh, vertices=mesh.vertices @ self.frame.T)
            else:
                patches = self.stack.patches(block, self.elements == "triangles").patches
                yield PatchMesh(replace(patches, coefficients=patches.coefficients @ self.frame.T))

    def parts(self, comm: Comm) -> Iterator[MeshPart]:
        """The same triangles, in parts. Collective."""
        for block in range(len(self.members)):
            part = weld_equal(comm, self.stack.loose_triangles(block, comm.rank, comm.size))
            yield replace(part, vertices=part.vertices @ self.frame.T)


def stacks_of(case: Case, bodies: list[Body]) -> list[BodyStack]:
    """Metal that touches no other block is in none, and keeps the mesh that it would have alone."""
    found, left = [], np.flatnonzero([body.part.is_block for body in bodies])
    metal = np.array([is_metal(case.materials, body.part.material) for body in bodies])
    while len(left):
        frame = bodies[left[0]].frame
        cosines = np.abs(np.array([bodies[i].frame for i in left]).transpose(0, 2, 1) @ frame)
        aligned = (np.minimum(cosines, 1 - cosines) < PARALLEL).all(axis=(1, 2))
        chosen, left = left[aligned], left[~aligned]
        bounds = bounds_in(frame, np.array([bodies[i].corners(bodies[i].own_bounds()) for i in chosen]))
        # Rounding must not give a plate a thickness.
        sides = np.array([np.ptp(bodies[i].own_bounds(), axis=0) for i in chosen])
        flat = np.einsum("bi,bij->bj", sides, cosines[aligned].round()) == 0
        bounds[:, 1] = np.where(flat, bounds[:, 0], bounds[:, 1])
        bounds = snapped(bounds)
        number, overlaps = find_stacks(bounds)
        for pair in map(list, overlaps):
            if not (metal[chosen[pair]].all() or all(bodies[i].part.unite for i in chosen[pair])):
                raise InputError(
                    _overlap(bodies[chosen[pair[0]]], bodies[chosen[pair[1]]], bounds[pair], frame)
                )
        for stack in np.unique(number):
            members = chosen[number == stack].tolist()
            if len(members) > 1 or not metal[members[0]]:
                found.append(_stacked(case, bodies, members, bounds[number == stack], frame))
    return found


def _overlap(one: Body, other: Body, bounds: Array, frame: Array) -> str:
    shared = np.array([bounds[:, 0].max(axis=0), bounds[:, 1].min(axis=0)])
    return (
        f"{one.label} overlaps {other.label} by {np.diff(shared, axis=0).min():.3g} m, "
        f"{near(shared @ frame.T)}. Unless they are united, bodies may not overlap in part; check their "
        "sizes, and that translate gives the centre of each"
    )


def _stacked(case: Case, bodies: list[Body], members: list[int], bounds: Array, frame: Array) -> BodyStack:
    parts = [bodies[i].part for i in members]
    if not case.polynomial or all(takes_rwg_mesh(part) for part in parts):
        elements, share = "rwg", GRID_MEAN_EDGE
    elif any(part.elements == "triangles" for part in parts):
        elements, share = "triangles", math.sqrt(2)
    else:
        elements, share = "quads", 1.0
    blocks = []
    for member, part, box in zip(members, parts, bounds, strict=True):
        side, lengths = part.edge_metres(np.inf) / share, box[1] - box[0]
        if elements == "rwg":
            cuts = tuple(side * np.cumsum(GRADED_WIDTHS)) if part.graded else ()
            blocks.append(Block(box, side, tuple(cuts if length else () for length in lengths)))
        elif part.graded is False:
            blocks.append(Block(box, side))
        else:
            metal, dense = (
                is_metal(case.materials, part.material),
                bodies[member].densest / bodies[member].index,
            )
            blocks.append(Block(box, side, *_layers(lengths, side, metal, dense > UNRESOLVED)))
    return BodyStack(members, frame, Stack.of(blocks, at_most=elements != "rwg"), elements)


def _layers(
    lengths: Array, side: float, metal: bool, dense: bool
) -> tuple[tuple[Widths, ...], tuple[Widths, ...]]:
    """The graded cuts inside and outside a block. The current is singular on metal near its edge, and the
    electric field just beyond it. A dielectric's edges are milder, but the field varies within a slab's
    thickness of its rim, and one that is `dense` has short waves beside them."""
    if lengths.min() == 0:
        cells, ratios = np.minimum(side, lengths), [SHEET_RATIO]
    else:
        cells = np.full(3, min(side, lengths.max() / 2))
        slab = lengths.min() < LAYER_RATIO * cells[0]
        layers = SLAB_LAYERS if (slab if metal else dense) else WEDGE_LAYERS
        ratios = [LAYER_RATIO**layer for layer in range(layers, 0, -1)]
        if slab and layers == WEDGE_LAYERS:
            ratios = [max(lengths.min() / cells[0], LAYER_RATIO**SLAB_LAYERS)]
    inside = tuple(tuple(ratio * cell for ratio in ratios if cell) for cell in cells)
    return inside, tuple((LAYER_RATIO * cell,) if metal and cell else () for cell in cells)
