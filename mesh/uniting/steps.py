"""The steps of uniting in their order, and the account of what they did."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.wording import counted
from ..geometry.intersections import CRACK, TOUCH, face_heights
from ..geometry.measures import EQUILATERAL_AREA, longest, measure, quality
from ..model.notes import Caution, near
from ..model.placement import positive
from ..model.surface import Mesh
from ..remesh.refine import FINE_MEAN, is_tessellation
from ..repair.prepare import check_faces_remain
from .contacts import find_contacts
from .cutting import cut
from .gores import fill_gores
from .interior import is_inside, is_speck
from .pieces import Pieces
from .seams import close_seams, without_holes
from .slivers import EVEN, FEW, Shapes, without_slivers

# The widest gap that is closed unasked, in wavelengths. It is also within CRACK of the faces beside it.
WELD = 1 / 500
# The widest gore between unlike facets that is filled unasked.
GORE = 1 / 25
# A gap that was asked for may be this share of those faces.
WIDEST_WELD = 0.25
# A hole that cuts leave is up to so many tolerances wide.
PINHOLE = 20
# Faces count as no larger than so many edges, and the edge as a tenth of a wavelength if none is given.
LARGEST_FACE, EDGES_PER_WAVELENGTH = 1.5, 10
# Removing slivers may move the surface by this share of the faces there, and by this share of the edge.
SLACK_OF_FACE, SLACK = 0.05, 1 / 50
# The faces round a thin dielectric are as low as it is thick, and may move by this share of their height.
SLACK_OF_LAYER = 0.2
# A tessellation with more than so many times the triangles that its area needs loses detail: its surface may
# move by each of these shares of the edge in turn.
MOST_TRIANGLES, COARSER_SLACKS = 1.9, (1 / 25, 1 / 12, 1 / 8, 1 / 6, 1 / 5, 1 / 4)
# Beyond this share, the loss of detail gets a warning.
HARMLESS_SLACK = 1 / 10
# A small union gets no shorter edge than so many wavelengths, unless that is asked for.
FINEST_UNASKED = 1 / 20
# Faces under this quality are mended after remeshing.
SLIVER = 0.2
# Larger faces have a larger tolerance, so removing slivers may leave contacts for a further pass.
MOST_PASSES = 5

Remesh = Callable[[Mesh, float, str], Mesh]


class Roles(NamedTuple):
    """For each group: whether its faces are `opaque`, and whether they also `bound` a dielectric."""

    opaque: Array
    bound: Array


class Steps:
    """They are `joined`, `remeshed` and `settled`, and may raise `TooTangled`. The arguments are as those of
    `unite`.

    Without `roles`, all faces are metal. With it, a face that coincides with others is in all their groups,
    and none that bounds a dielectric is dropped. `found` holds, for each kind of repair, how many there were,
    their measure, and the first place.
    """

    def __init__(
        self,
        name: str,
        edge: float | None,
        weld: float | None,
        wavelength: float,
        remesh: Remesh,
        roles: Callable[[tuple[str, ...]], Roles] | None = None,
    ) -> None:
        for key, length in (("edge", edge), ("weld", weld)):
            if length is not None:
                positive(length, key)
        self.name, self.weld, self.wavelength, self.remesh, self.roles = name, weld, wavelength, remesh, roles
        self.edge, self.remeshes = edge or wavelength / EDGES_PER_WAVELENGTH, edge is not None
        self.simplified, self.shortened, self.detail = False, False, 0.0
        self.found: dict[str, tuple[int, float, str]] = {}

    def joined(self, given: Mesh) -> Mesh:
        """If it is to be remeshed, a well-shaped mesh keeps its detail, and a tessellation is simplified."""
        self.simplified = self.remeshes and is_tessellation(given)
        return self._mended(replace(given, notes=()), SLACK / 2 if self.simplified else None)

    def remeshed(self, mesh: Mesh, fewest: int = 0) -> Mesh:
        """If faces were cut, a union of under the `fewest` faces gets a shorter edge."""
        if fewest and "united" in self.found:
            cells = mesh.area() / EQUILATERAL_AREA
            edge = max(math.sqrt(cells / fewest), FINEST_UNASKED * self.wavelength)
            if edge < (self.edge if self.remeshes else math.sqrt(cells / mesh.face_count) / FINE_MEAN):
                self.edge, self.remeshes, self.shortened = edge, True, True
        if not self.remeshes:
            return mesh
        mesh = self.remesh(mesh, self.edge, self.name)
        mesh = self._mended(mesh, SLACK if self.simplified else None, slivers=True)
        for slack in COARSER_SLACKS if self.simplified else ():
            if mesh.face_count > MOST_TRIANGLES * mesh.area() / (EQUILATERAL_AREA * self.edge**2):
                mesh, self.detail = self._mended(mesh, slack, shapes=FEW), slack * self.edge
        return mesh

    def settled(self, mesh: Mesh) -> Mesh:
        for _ in range(MOST_PASSES if self.found or self.remeshes else 0):
            if not len(find_contacts(mesh, self._tolerance(mesh), np.ones(mesh.face_count, bool), 1).points):
                break
            mesh = self._mended(mesh)
        return mesh

    def _mended(
        self, mesh: Mesh, slack: float | None = None, slivers: bool = False, shapes: Shapes = EVEN
    ) -> Mesh:
        """With a `slack`, a share of the edge, all faces are brought toward that edge. Otherwise only those
        that were cut, and any `slivers`, are brought toward the size of those that they came from."""
        if self.roles:
            # Metal comes first, so that no face hides it.
            mesh = mesh.select(np.argsort(~self._roles(mesh).opaque, kind="stable"))
        lengths, areas = measure(mesh)
        tolerance = self._tolerance(mesh)
        pieces = self._outside(self.closed(mesh if self.roles else replace(mesh, tags=None)), tolerance)
        if sealed := self._sealed(pieces, tolerance):
            pieces = self._outside(sealed, tolerance)
        if self.roles is None and mesh.tags is not None:
            pieces = replace(pieces, mesh=replace(pieces.mesh, tags=mesh.tags[pieces.parent]))
        if slack is None:
            size = np.minimum(lengths.mean(axis=1), self.edge)
            allowed = np.minimum(SLACK_OF_FACE * size, SLACK * self.edge)
            chosen = pieces.changed | (slivers & (quality(lengths, areas) < SLIVER))[pieces.parent]
        else:
            size, allowed = np.full(len(areas), self.edge), np.full(len(areas), slack * self.edge)
            chosen = np.ones(len(pieces.parent), bool)
        layer = np.where(self._roles(mesh).bound, SLACK_OF_LAYER * face_heights(mesh), np.inf)
        allowed, given = np.minimum(allowed, layer), pieces.parent
        pieces = pieces.then(
            without_slivers(pieces.mesh, chosen, size[given], allowed[given], tolerance[given], shapes)
        )
        specks = self._specks(pieces.mesh, allowed[pieces.parent])
        return self._without(pieces, specks, "specks").mesh.compact()

    def _specks(self, mesh: Mesh, size: Array) -> Array:
        """They are sought among the metal alone, since no dielectric closes a hole in that."""
        (opaque, bound), specks = self._roles(mesh), np.zeros(mesh.face_count, bool)
        if opaque.any():
            specks[opaque] = is_speck(mesh.select(opaque), np.where(bound, 0, size)[opaque])
        return specks

    def _roles(self, mesh: Mesh) -> Roles:
        """Those of each face."""
        if self.roles is None:
            return Roles(np.ones(mesh.face_count, bool), np.zeros(mesh.face_count, bool))
        return Roles(*(each[mesh.tags] for each in self.roles(mesh.names)))

    def _tolerance(self, mesh: Mesh) -> Array:
        return np.asarray(TOUCH * np.minimum(longest(measure(mesh)[0]), LARGEST_FACE * self.edge))

    def closed(self, mesh: Mesh) -> Pieces:
        """With its gaps closed, which the other steps also see to."""
        sizes = longest(measure(mesh)[0])
        if self.weld is None:
            reach, hole = (
                np.minimum(CRACK * size, WELD * self.wavelength) for size in (face_heights(mesh), sizes)
            )
        else:
            reach = hole = np.minimum(WIDEST_WELD * sizes, self.weld)
        pieces, places, widest = close_seams(mesh, reach, hole)
        self._add("closed", len(places), widest, places, max)
        return pieces

    def _outside(self, pieces: Pieces, tolerance: Array) -> Pieces:
        """Cut, and without what lies inside metal."""
        step, contacts, unfinished = cut(pieces.mesh, tolerance[pieces.parent])
        self._add("united", len(np.unique(contacts.faces)), 0.0, contacts.points)
        opaque, bound = self._roles(step.mesh)
        return self._without(pieces.then(step), is_inside(step.mesh, unfinished, opaque) & ~bound, "inside")

    def _sealed(self, pieces: Pieces, tolerance: Array) -> Pieces | None:
        """Without the pinholes that cuts may leave, and the gores, whose rims now meet where they cross.
        It is None if there are none."""
        step, pinholes, _ = without_holes(pieces.mesh, PINHOLE * tolerance[pieces.parent] * pieces.changed)
        filled, places, widest = fill_gores(step.mesh, self.weld or GORE * self.wavelength)
        self._add("filled", len(places), widest, places, max)
        return pieces.then(step).then(filled) if len(pinholes) or len(places) else None

    def _without(self, pieces: Pieces, dropped: Array, kind: str) -> Pieces:
        mesh = pieces.mesh.select(dropped)
        self._add(kind, mesh.face_count, mesh.area(), mesh.vertices[mesh.triangles[:1]])
        check_faces_remain(len(dropped) - mesh.face_count, self.name)
        return pieces.select(~dropped)

    def _add(
        self, kind: str, count: int, amount: float, places: Array, join: Callable[[list[float]], float] = sum
    ) -> None:
        if count:
            before, earlier, place = self.found.get(kind, (0, 0.0, near(places[0])))
            self.found[kind] = before + count, join([earlier, amount]), place

    def notes(self, given: Mesh, united: Mesh) -> list[str]:
        words = {
            "closed": ("closed gaps at {}, up to {:.2g} m wide, the first {}", "node"),
            "filled": ("filled gaps between unlike facets by {}, up to {:.2g} m wide, the first {}", "face"),
            "united": ("united parts that cross or touch at {0}, the first {2}", "face"),
            "inside": ("dropped {} inside metal, with {:.3g} m² in all, the first {}", "face"),
            "specks": ("dropped specks of {}, with {:.3g} m² in all, the first {}", "face"),
        }
        notes = [
            text.format(counted(self.found[kind][0], noun), *self.found[kind][1:])
            for kind, (text, noun) in words.items()
            if kind in self.found
        ]
        if self.shortened:
            notes.append(f"took an edge of {self.edge:.3g} m, since so small a union needs it to be accurate")
        smoothed = f"smoothed away detail of up to about {self.detail:.2g} m"
        if self.detail > HARMLESS_SLACK * self.edge:
            notes.append(Caution(f"{smoothed}, which can shift the RCS by some dB; compare a shorter edge"))
        elif self.detail:
            notes.append(f"{smoothed}; a shorter edge keeps more")
        before, after = given.area(), united.area()
        area = f"the area went from {before:.6g} to {after:.6g} m², by {after / before - 1:+.2%}"
        return [*notes, area, *united.notes]
