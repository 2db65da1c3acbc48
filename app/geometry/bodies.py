"""The bodies of a case: its parts with their layers written out, each with the edge that its media need."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache

import numpy as np

from ... import mesh as meshes
from ...core import wording
from ...core.arrays import Array
from ...core.constants import SPEED_OF_LIGHT
from ...core.text import check_file
from ...mesh.geometry import measures
from ...mesh.regions.thin_layers import LAYER_ASPECT
from ...mom.media import Medium
from ..case.case import Case
from ..case.geometry import Part
from ..case.materials import is_metal
from ..media import check_tables, densest_current_index, densest_index, medium_of, used_materials
from .parts import edge_of
from .patch_sizes import is_faceted

# Bounds that differ by this share of a body's size are taken to meet.
MEETS = 1e-5
# A small block on a larger one is a detail of it, and needs this many times fewer cells than on its own.
DETAIL = 2.5
# Flat triangles on a small sphere with a material need this many edges across it to keep its form.
FEWEST_EDGES_ACROSS = 13
# Dielectrics whose boxes have between so many square wavelengths are dear, and yet are factored. That is
# quickest with few patches of high order, which are up to so many wavelengths of the medium across.
FACTORED_AREAS, FACTORED_PATCH = (100, 600), 2.0


@dataclass(frozen=True)
class Body:
    """A `part` without layers, which is or lies round `case.geometry[owner]`. Messages call it `label`.

    It is `affected` by materials unless it is, and lies in, nothing but perfect metal or what equals air. Its
    currents vary as the waves in a medium of this `index` do, and those of the `densest` medium at it show
    only beside its edges.
    """

    part: Part
    owner: int
    label: str
    affected: bool = False
    index: float = 1.0
    densest: float = 1.0

    @cached_property
    def frame(self) -> Array:
        """Its own axes, as columns."""
        return meshes.Placement.of(rotate=self.part.rotate).points(np.eye(3)).T

    @property
    def edge(self) -> float:
        """In metres, once `bodies_of` has set it."""
        return self.part.edge_metres(np.inf)

    @property
    def is_refined(self) -> bool:
        """Whether it is a mesh file with an edge."""
        return not self.part.is_generated and self.part.edge is not None

    def changed(self, **keys: object) -> "Body":
        return replace(self, part=self.part.model_copy(update=keys))

    def own_bounds(self, wavelength: float = np.inf) -> Array:
        """[2, 3] m: a box round it before it is scaled and placed. CAD is meshed for `wavelength`."""
        part = self.part
        if part.file is None:
            return part.record.bounds(**part.dimensions)
        unit = meshes.UNITS[str(part.units)]
        edge = part.edge_metres(wavelength) / unit / part.scale if part.is_generated else 0.0
        return unit * _file_measures(part.file, edge)[0]

    def mean_edge(self) -> float:
        """In metres, that of a mesh file in its place."""
        return (
            _file_measures(str(self.part.file), 0.0)[1] * meshes.UNITS[str(self.part.units)] * self.part.scale
        )

    def corners(self, bounds: Array) -> Array:
        """[8, 3] m: those of that box, in its place."""
        corners = bounds[np.argwhere(np.ones((2, 2, 2))), np.arange(3)]
        return self.part.scale * corners @ self.frame.T + self.part.translate


Measure = Callable[[Body, float], Array]


def _file_measures(path: str, edge: float) -> tuple[Array, float]:
    """Its bounds and its mean edge, in its own numbers."""
    return _measured(path, edge, check_file(path), os.stat(path).st_mtime_ns)


@lru_cache(64)
def _measured(path: str, edge: float, *version: int) -> tuple[Array, float]:
    mesh = (meshes.read_cad(path, edge) if edge else meshes.read_mesh(path)).compact()
    return np.array([mesh.vertices.min(axis=0), mesh.vertices.max(axis=0)]), float(
        measures.measure(mesh)[0].mean()
    )


def bounds_in(frame: Array, corners: Array) -> Array:
    """[bodies, 2, 3]: the lowest and highest coordinates of their corners [bodies, 8, 3] along these axes."""
    local = corners @ frame
    return np.stack((local.min(axis=1), local.max(axis=1)), axis=1)


def has_materials(case: Case) -> bool:
    """Whether any body is other than plain perfect metal."""
    return not all(part.is_plain_metal for part in case.geometry)


def name_of(case: Case) -> str:
    """What messages call all that a case solves."""
    return wording.some([part.file or f"the {part.shape}" for part in case.geometry], 3) or "the wires"


def written_out(case: Case) -> list[Body]:
    """Each part, followed by its layers."""
    bodies = []
    for owner, part in enumerate(case.geometry):
        label = part.file or f"the {part.shape}"
        if part.name or len(case.geometry) > 1:
            label += f" {part.name!r}" if part.name else f" (geometry[{owner + 1}])"
        bodies.append(body := Body(part, owner, label).changed(layers=None))
        for number, layer in enumerate(part.layers or (), 1):
            inner, more = body.part, 2 * layer["thickness"]
            size = {key: np.add(value, more).tolist() for key, value in inner.dimensions.items()}
            body = Body(inner, owner, f"layer {number} of {label}").changed(
                material=layer["material"], **size
            )
            bodies.append(body)
    return bodies


@dataclass(frozen=True)
class _Surroundings:
    """For each body: the |index| of the densest medium at it, that of the waves which its `currents`
    follow, the index that it is `sized` for, whether it is a `detail` of a larger block, and whether it is
    `affected`."""

    full: Array
    currents: Array
    sized: Array
    detail: Array
    affected: Array


def bodies_of(case: Case, frequency: float, measure: Measure = Body.own_bounds) -> list[Body]:
    """The bodies with their edges in metres. A mesh file that is to stay as it is has none. `measure` gives a
    body's own bounds."""
    check_tables(case)
    bodies, wavelength = written_out(case), SPEED_OF_LIGHT / frequency
    if not any(part.is_generated or part.edge for part in case.geometry):
        return bodies
    found, edges = _surroundings(case, bodies, frequency, measure), np.full(len(case.geometry), np.inf)
    for number, body in enumerate(bodies):
        part = body.changed(scale=DETAIL * body.part.scale).part if found.detail[number] else body.part
        edge = edge_of(case, part, wavelength / (found.sized if part.edge is None else found.full)[number])
        if found.affected[number] and part.is_round and part.edge is None and not case.polynomial:
            edge = min(edge, part.extent * part.scale / FEWEST_EDGES_ACROSS)
        edges[body.owner] = min(edges[body.owner], edge)
        index, densest = float(found.currents[number]), float(found.full[number])
        bodies[number] = replace(body, affected=bool(found.affected[number]), index=index, densest=densest)
    return [
        body.changed(edge=float(edges[body.owner])) if body.part.is_generated or body.part.edge else body
        for body in bodies
    ]


def _surroundings(case: Case, bodies: list[Body], frequency: float, measure: Measure) -> _Surroundings:
    """Bodies are judged by the boxes round them, which errs on the fine side."""
    if not has_materials(case):
        air, no = np.ones(len(bodies)), np.zeros(len(bodies), bool)
        return _Surroundings(air, air, air, no, no)
    used = used_materials(case)
    metals = {name for name in used if is_metal(case.materials, name)}
    index = {name: densest_index(case, name, frequency) for name in used if name not in metals}
    media = {name for name in index if index[name] != 1 or medium_of(case, name, frequency) != Medium()}
    names = [frozenset(body.part.materials) for body in bodies]
    own = np.array([max([1.0, *(index[name] for name in some & media)]) for some in names])
    affected = np.array([bool(some & (media | metals)) for some in names])
    full, currents, detail = own.copy(), np.ones(len(bodies)), np.zeros(len(bodies), bool)

    @cache
    def followed(some: frozenset[str], thickness: float) -> float:
        return max([1.0, *(densest_current_index(case, name, frequency, thickness) for name in some & media)])

    if len(bodies) == 1 and bodies[0].part.file:
        currents[0] = followed(names[0], np.inf)
        return _Surroundings(own, currents, currents, detail, affected)
    corners = np.array([body.corners(measure(body, SPEED_OF_LIGHT / frequency)) for body in bodies])
    shapes = np.array([str(body.part.shape) for body in bodies])
    size = np.linalg.norm(corners[:, 7] - corners[:, 0], axis=1)
    block = np.array([body.part.is_block for body in bodies])
    for number, body in enumerate(bodies):
        dielectric, smaller = bool(names[number] & media), block & block[number] & (size < size[number] / 2)
        if not dielectric and not (smaller.any() and is_metal(case.materials, body.part.material)):
            continue
        bounds, slack = bounds_in(body.frame, corners), MEETS * size[number]
        low, high = bounds[number]
        meets = (np.minimum(high, bounds[:, 1]) - np.maximum(low, bounds[:, 0]) >= -slack).all(axis=1)
        detail |= meets & smaller
        if not dielectric:
            continue
        within = ((bounds[:, 0] >= low - slack) & (bounds[:, 1] <= high + slack)).all(axis=1)
        # Where blocks touch, the stack gives the smaller cells to just the part that they share.
        touched = np.where(block & block[number], within, meets & (size <= size[number] + slack))
        others = meets & (np.arange(len(bodies)) != number)
        thickness = _open_thickness(body.part, bounds[number], bounds[others], shapes[others], within[others])
        affected |= touched
        full[touched] = np.maximum(full[touched], own[number])
        currents[touched] = np.maximum(currents[touched], followed(names[number], thickness))
    sides = np.linalg.norm(corners[:, [1, 2, 4]] - corners[:, :1], axis=2) * frequency / SPEED_OF_LIGHT
    area = 2 * (sides * np.roll(sides, 1, axis=1)).sum(axis=1) @ currents**2
    sized = currents.copy()
    if case.polynomial and case.basis.order == "auto" and FACTORED_AREAS[0] < area < FACTORED_AREAS[1]:
        shaped = [bool(body.part.shape) and not is_faceted(body.part) for body in bodies]
        for number in np.flatnonzero(shaped).tolist():
            sized[number] = max(
                currents[number] * bodies[number].part.record.patch_wavelengths / FACTORED_PATCH, 1
            )
    return _Surroundings(full, currents, sized, detail, affected)


def _open_thickness(part: Part, bounds: Array, others: Array, shapes: Array, within: Array) -> float:
    """The thickness of a slab or a coat that has nothing on one of its sides; infinite for any other body."""
    sides = bounds[1] - bounds[0]
    gaps = np.hstack((others[:, 0] - bounds[0], bounds[1] - others[:, 1]))
    axis, width = int(sides.argmin()), np.sqrt(np.sort(sides)[1:].prod())
    thickness = np.inf
    if (
        part.is_block
        and not part.is_sheet
        and (gaps[:, [axis, axis + 3]] > MEETS * sides[axis]).all(axis=0).any()
    ):
        thickness = sides[axis]
    if part.shape and part.record.takes_layers and within.all() and (gaps > 0).all():
        thickness = gaps[shapes == part.shape].max(axis=1).min(initial=thickness)
    return thickness if thickness < LAYER_ASPECT * width else np.inf
