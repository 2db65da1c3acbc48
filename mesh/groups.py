"""Faces that a file puts in several groups."""

from dataclasses import replace

import numpy as np

from .surface import NO_GROUP, Mesh

# Joins the names of a face's groups, the one that says most about it first. No text file holds it.
ALSO = "\0"


def in_every_group(mesh: Mesh) -> Mesh:
    """The mesh as read, without the readers' note that faces keep one group."""
    return replace(mesh, notes=tuple(note for note in mesh.notes if "in several groups" not in note))


def in_first_groups(mesh: Mesh) -> Mesh:
    """The mesh with each face in one group at most."""
    if mesh.tags is None or not any(ALSO in name for name in mesh.names):
        return mesh
    first = [name.split(ALSO)[0] for name in mesh.names]
    names = tuple(dict.fromkeys(first))
    return replace(
        mesh, tags=np.array([*map(names.index, first), NO_GROUP], np.int32)[mesh.tags], names=names
    )
