"""Adding wires, ports and loads to a surface."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ..geometry.measures import extent, near
from ..model.regions import INSIDE_METAL
from ..model.surface import Edges, Mesh, Surface
from ..model.wires import Gap, GapSpec, Wires, WireSpec
from ..regions.volumes import locate
from .attachments import attach_feet
from .delta_gaps import cut_along, gap_label, gap_nodes, line_of, point_of, wire_gaps
from .imprint import faces_along, find_path, imprint
from .junctions import join
from .network import divided, from_polylines, middle, named
from .proximity import under_wires
from .search import FaceSearch
from .split_faces import cells_round, regions_of, with_cells
from .surface_contacts import find_contacts
from .thin_wire_checks import check_radii, check_runs, check_spacing


def attach_wires(
    surface: Surface | None,
    wires: Sequence[WireSpec],
    gaps: Sequence[GapSpec],
    longest_segment: Sequence[float] | float,
    wavelength: Sequence[float] | float,
) -> Surface:
    """The surface with these wires and gaps, graded toward the feet of the wires, and with any warnings in
    its report. Without a surface, the result has no faces.

    `longest_segment` and the shortest `wavelength` are in metres, for each region or for all.
    """
    if surface is None and not wires:
        raise InputError("there is nothing to solve: give a surface or a wire")
    if surface is not None and not wires and not gaps:
        return surface
    surface = surface or _no_surface()
    return attach(surface, wires, gaps, longest_segment, wavelength, partial(locate, surface))


def attach(
    surface: Surface,
    wires: Sequence[WireSpec],
    gaps: Sequence[GapSpec],
    longest_segment: Sequence[float] | float,
    wavelength: Sequence[float] | float,
    regions_at: Callable[[Array], Array],
) -> Surface:
    """The same where only the faces near the wires and gaps need be there, since `regions_at` locates
    points."""
    search = FaceSearch(surface) if len(surface.mesh.triangles) else None
    points = {i: point for i, spec in enumerate(gaps) if (point := point_of(spec)) is not None}
    network, nodes, contacts, warnings = None, dict[int, int](), np.empty(0, np.int64), list[str]()
    if wires:
        network, nodes = gap_nodes(join(from_polylines(wires)), points)
        if search:
            network, contacts, warnings = find_contacts(network, search, regions_of(surface).metal)
            network = _in_regions(network, surface, search, regions_at)
        check_radii(network, _by_segment(wavelength, network))
        warnings += check_runs(network, contacts) + check_spacing(network)
        if search:
            finer = under_wires(surface, search, network, contacts, float(np.max(wavelength)))
            surface, search = finer, search if finer is surface else FaceSearch(finer)

    lines = {i: line_of(spec, surface.mesh, network, search) for i, spec in enumerate(gaps) if i not in nodes}
    if search and lines:
        surface, search = _with_edges(surface, search, gaps, lines)
    placed = {}
    if network:
        if search and len(contacts):
            surface, network, rough = attach_feet(surface, network, contacts, search)
            search, warnings = FaceSearch(surface) if lines else None, warnings + rough
        network = divided(network, _by_segment(longest_segment, network))
        placed = wire_gaps(network, regions_of(surface), gaps, nodes)
    for i, line in lines.items():
        if search is None or (path := find_path(search, line)) is None:
            raise InputError(
                f"{gap_label(gaps[i])}: the mesh edges {near(line)} do not follow its line; give a simpler "
                "line, away from the feet of wires, or put the line into the mesh file"
            )
        cut, shorts = cut_along(gaps[i], path, surface, search, regions_of(surface).metal)
        placed[i], warnings = Gap(cut=cut), warnings + shorts

    size = (
        extent(np.vstack((surface.mesh.vertices, network.nodes)))
        if network
        else np.array(surface.report.size)
    )
    report = replace(
        surface.report, size=tuple(size.tolist()), warnings=(*surface.report.warnings, *warnings)
    )
    return replace(surface, report=report, wires=network, gaps=tuple(placed[i] for i in range(len(gaps))))


def _no_surface() -> Surface:
    mesh = Mesh(np.empty((0, 3)), np.empty((0, 3), np.int32))
    return Surface(mesh, Edges(np.zeros(1, np.int64), np.empty(0, np.int64)), np.empty(0, bool))


def _by_segment(values: Sequence[float] | float, wires: Wires) -> Array:
    table = np.atleast_1d(np.asarray(values, float))
    return table[wires.region if len(table) > 1 else 0 * wires.region]


def _in_regions(
    wires: Wires, surface: Surface, search: FaceSearch, regions_at: Callable[[Array], Array]
) -> Wires:
    middles, regions = wires.nodes[wires.segments].mean(axis=1), regions_of(surface)
    region = np.asarray(regions_at(middles), np.int64)
    # That goes by the tessellation, which a point close to a curved patch may be on the wrong side of.
    point, face, in_front = search.beside_curved(middles)
    region[point] = np.where(in_front, regions.front[face], regions.back[face])
    if (buried := region == INSIDE_METAL).any():
        segment = int(buried.argmax())
        raise InputError(
            f"{named(wires, segment)} is inside solid metal {middle(wires, segment)}, where there is no "
            "field; let it end on the surface"
        )
    return replace(wires, region=region)


def _with_edges(
    surface: Surface, search: FaceSearch, gaps: Sequence[GapSpec], lines: dict[int, Array]
) -> tuple[Surface, FaceSearch]:
    """The surface with edges along all the lines. Each line is replaced by the points of its edges."""
    paths = {i: find_path(search, line) for i, line in lines.items()}
    lines.update({i: path.points for i, path in paths.items() if path})
    if not (missing := [i for i, path in paths.items() if path is None]):
        return surface, search
    cells = cells_round(
        surface, search.faces, np.concatenate([faces_along(search, lines[i]) for i in missing])
    )
    done: dict[bytes, Array] = {}  # a load may share the line of a port
    for i in missing:
        if (key := lines[i].tobytes()) not in done:
            done[key] = imprint(cells, search, lines[i], gap_label(gaps[i]))
        lines[i] = done[key]
    if not cells.changed:
        return surface, search
    surface = with_cells(surface, cells)[0]
    return surface, FaceSearch(surface)
