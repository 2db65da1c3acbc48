"""`Elements.mesh`, where each rank has listed a run of the nodes and a run of the elements. It is collective.

The faces keep no groups, but the notes are those of one rank.
"""

import numpy as np

from ....core.arrays import Array
from ....core.comm import Comm
from ...io.builder import Elements, Malformed, check_last_corner, lines_note, may_be_cut, sets_note
from ..groups import scrambled
from ..mesh_part import MeshPart, NeedsOneRank
from ..routes import Route, bounds_of, distinct

_TRIANGLES = ("triangle", 3)


def mesh_of(elements: Elements, comm: Comm, ending: str = "\n") -> MeshPart:
    """`ending` is the end of a text whose format has no mark there."""
    if comm.sum(len(elements.rows.keys() - {_TRIANGLES})):
        raise NeedsOneRank("it has quadrilaterals or solids")
    rows = np.array(elements.rows.get(_TRIANGLES, ()), np.int64).reshape(-1, 5)
    lines = np.array(elements.line_rows, np.int64).reshape(-1, 4)
    whole = Elements()
    for curved, flattened, left_out, count, last in comm.allgather(
        (elements.curved, elements.flattened, elements.left_out, len(rows), elements.last)
    ):
        whole.curved, whole.flattened = whole.curved + curved, whole.flattened + flattened
        whole.left_out.update(left_out)
        whole.last = last if count else whole.last
    if may_be_cut(whole.last, ending):
        around = comm.allgather(rows[(rows[:, 2:] == whole.last[-1]).any(axis=1), 2:])
        check_last_corner(whole.last, [np.concatenate(around)])
    notes = [
        *elements.notes,
        *whole.omissions(comm.sum(len(rows)) > 0),
        *_on_groups(elements, comm, rows, lines),
    ]
    nodes = _indices(comm, np.array(elements.node_numbers, np.int64), np.append(rows[:, 2:], lines[:, 2:]))
    points = np.array(elements.coordinates, np.float64).reshape(-1, 3)
    return MeshPart.of(comm, points, nodes[: 3 * len(rows)].reshape(-1, 3), tuple(notes))


def _indices(comm: Comm, numbers: Array, wanted: Array) -> Array:
    """Where the nodes with the `wanted` numbers stand among all ranks' `numbers`."""
    listed = Route.by_hash(comm, scrambled(numbers))
    known, first = np.unique(listed.send(numbers), return_index=True)
    if comm.sum(len(numbers) - len(known)):
        raise NeedsOneRank("it lists some nodes twice")
    indices = listed.send(bounds_of(comm, len(numbers))[comm.rank] + np.arange(len(numbers)))[first]
    wanted, places = distinct(wanted)
    asking = Route.by_hash(comm, scrambled(wanted))
    asked = asking.send(wanted)
    if comm.sum(int((~np.isin(asked, known)).sum())):
        raise Malformed("an element refers to a node that the file does not define")
    return asking.back(indices[np.searchsorted(known, asked)])[places]


def _on_groups(elements: Elements, comm: Comm, faces: Array, lines: Array) -> list[str]:
    """The notes on faces that are in several sets, and on the groups of lines."""
    groups = {
        elements.label_names.get(label, str(label) if label else "") for label in set(lines[:, 1].tolist())
    }
    names, shared = sorted(set().union(*comm.allgather(set(elements.sets)))), 0
    if names:
        members = [np.array(elements.sets.get(name, ()), np.int64) for name in names]
        numbers, sets = np.concatenate(members), np.repeat(np.arange(len(names)), list(map(len, members)))
        route = Route.by_hash(comm, scrambled(numbers))
        numbers, sets = route.send(numbers), route.send(sets)

        def at_members(rows: Array) -> Array:
            return Route.by_hash(comm, scrambled(rows[:, 0].copy())).send(rows[:, 0])

        order = np.lexsort((sets, numbers))
        numbers, sets = numbers[order], sets[order]
        in_several = numbers[1:][(np.diff(numbers) == 0) & (np.diff(sets) != 0)]
        shared = comm.sum(int(np.isin(at_members(faces), in_several).sum()))
        groups |= {names[index] for index in np.unique(sets[np.isin(numbers, at_members(lines))])}
    groups = set().union(*comm.allgather(groups)) - {""}
    return [sets_note(shared)] * bool(shared) + [lines_note(len(groups))] * bool(groups)
