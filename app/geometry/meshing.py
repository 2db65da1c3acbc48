"""The mesh of each body of a case, and a count of their elements before any is built."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ...mesh import Mesh, PatchMesh
from ...mesh.regions.material_tags import MaterialMesh, TaggedMesh, join_tagged, sharing_nodes, tagged_body
from ..case.case import Case
from . import parts
from .bodies import Body, has_materials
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
    for stacked in stacks(case, bodies) if total < MOST_COUNTED else ():
        total += 2 * stacked.stack.count() - sum(counts[member] for member in stacked.members)
    return total


def mesh_bodies(case: Case, bodies: list[Body], together: list[BodyStack]) -> list[Mesh | PatchMesh]:
    """Each body's mesh in its place. Mesh files are as they were read, and not yet refined."""
    stacked = {
        member: mesh for stack in together for member, mesh in zip(stack.members, stack.meshes(), strict=True)
    }
    return [stacked[i] if i in stacked else mesh_alone(case, body) for i, body in enumerate(bodies)]


def stacks(case: Case, bodies: list[Body]) -> list[BodyStack]:
    return stacks_of(case, bodies) if has_materials(case) else []


def mesh_alone(case: Case, body: Body) -> Mesh | PatchMesh:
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
    return [
        parts.refined(case, mesh, body.edge, str(body.part.file), frequency) if body.is_refined else mesh
        for body, mesh in zip(bodies, meshes, strict=True)
    ]


def tagged(case: Case, body: Body, number: int, mesh: Any) -> TaggedMesh:
    """The mesh of the body of this number, or a part of it, with its materials."""
    given = MaterialMesh(mesh, body.part.material, body.part.groups, body.label)
    impedances = [name for name, material in case.materials.items() if material.is_surface]
    return tagged_body(
        given, number, impedances, [name for name in impedances if case.materials[name].is_film]
    )


def all_tagged(case: Case, bodies: list[Body], meshes: Sequence[Any]) -> list[TaggedMesh]:
    return [tagged(case, body, number, meshes[number]) for number, body in enumerate(bodies)]


def refined_together(
    case: Case, bodies: list[Body], meshes: list[TaggedMesh], frequency: float
) -> list[TaggedMesh]:
    """As `refined_apart`, with materials."""
    if not any(body.is_refined for body in bodies):
        return meshes
    found = {number: mesh for number, mesh in enumerate(meshes) if bodies[number].part.is_generated}
    files = {number: mesh for number, mesh in enumerate(meshes) if number not in found}
    for number, one, edge in joined_files(bodies, files):
        mesh = parts.refined(case, one.mesh, edge, bodies[number].label, frequency) if edge else one.mesh
        found[number] = replace(one, mesh=mesh)
    return [found[number] for number in sorted(found)]


def joined_files(
    bodies: list[Body], files: Mapping[int, TaggedMesh]
) -> list[tuple[int, TaggedMesh, float | None]]:
    """Files that share nodes are refined as one, so that regions stay closed. Each mesh comes with the number
    of its first body, and with its edge if it is to be refined."""
    listed, found = list(files), list[tuple[int, TaggedMesh, float | None]]()
    for together in sharing_nodes(list(files.values())):
        numbers = [listed[i] for i in together]
        if edges := [bodies[number].edge for number in numbers if bodies[number].is_refined]:
            found.append((numbers[0], join_tagged([files[number] for number in numbers]), min(edges)))
        else:
            found += [(number, files[number], None) for number in numbers]
    return found
