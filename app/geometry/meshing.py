"""The mesh of each body of a case, and a count of their elements before any is built."""

from collections.abc import Sequence
from dataclasses import replace

from ...mesh import Mesh, PatchMesh
from ...mesh.regions.material_tags import TaggedMesh, join_tagged, sharing_nodes
from ..case.case import Case
from . import parts
from .bodies import Body, can_distribute, has_materials
from .concentric import with_matched_shells, with_true_volume
from .stacks import BodyStack, stacks_of

# Beyond this many triangles, not even the lines of a stack are laid out to count its cells.
MOST_COUNTED = 1e10


def coarsened(case: Case, bodies: list[Body], by: float = 1.0) -> list[Body]:
    """The bodies with the edges at which they are meshed: each shape's times `by`, and those of concentric
    shells matched if there are materials."""
    bodies = [body.changed(edge=by * body.edge) if body.part.shape else body for body in bodies]
    return with_matched_shells(bodies) if has_materials(case) else bodies


def count_elements(case: Case, bodies: list[Body]) -> int:
    """The triangles of the shapes, where a quadrilateral counts as two."""
    counts = [
        parts.count(body.part, body.edge / body.part.scale, case.polynomial) if body.part.shape else 0
        for body in bodies
    ]
    total = sum(counts)
    for stacked in _stacks(case, bodies) if total < MOST_COUNTED else ():
        total += 2 * stacked.stack.count() - sum(counts[member] for member in stacked.members)
    return total


def mesh_bodies(case: Case, bodies: list[Body]) -> list[Mesh | PatchMesh]:
    """Each body's mesh in its place. Mesh files are as they were read, and not yet refined."""
    stacked = {
        member: mesh
        for stack in _stacks(case, bodies)
        for member, mesh in zip(stack.members, stack.meshes(), strict=True)
    }
    return [stacked[i] if i in stacked else _mesh_alone(case, body) for i, body in enumerate(bodies)]


def _stacks(case: Case, bodies: list[Body]) -> list[BodyStack]:
    return stacks_of(case, bodies) if has_materials(case) else []


def _mesh_alone(case: Case, body: Body) -> Mesh | PatchMesh:
    part = body.part
    if part.file:
        return parts.from_file(case, part, body.edge)
    if not parts.is_triangulated(case, part):
        return parts.shape_as_patches(case, part, body.edge)
    mesh = parts.shape_as_triangles(case, part, body.edge)
    return with_true_volume(mesh, part) if body.affected and part.is_round else mesh


def refined_apart(
    case: Case, bodies: list[Body], meshes: Sequence[Mesh | PatchMesh], frequency: float
) -> list[Mesh | PatchMesh]:
    """The meshes, with each mesh file that has an edge refined to it."""
    may_grow = can_distribute(case)
    return [
        parts.refined(case, mesh, body.edge, str(body.part.file), frequency, may_grow)
        if _is_refined(body)
        else mesh
        for body, mesh in zip(bodies, meshes, strict=True)
    ]


def refined_together(
    case: Case, bodies: list[Body], meshes: list[TaggedMesh], frequency: float
) -> list[TaggedMesh]:
    """The same, but files that share nodes are joined and refined as one, so that regions stay closed."""
    if not any(map(_is_refined, bodies)):
        return meshes
    files = [number for number, body in enumerate(bodies) if not body.part.is_generated]
    found = dict(enumerate(meshes))
    for together in sharing_nodes([meshes[number] for number in files]):
        numbers = [files[i] for i in together]
        if edges := [bodies[number].edge for number in numbers if _is_refined(bodies[number])]:
            one = join_tagged([found.pop(number) for number in numbers])
            mesh = parts.refined(case, one.mesh, min(edges), bodies[numbers[0]].label, frequency)
            found[numbers[0]] = replace(one, mesh=mesh)
    return [found[number] for number in sorted(found)]


def _is_refined(body: Body) -> bool:
    return not body.part.is_generated and body.part.edge is not None
