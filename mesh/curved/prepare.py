"""From patches as read to a surface that can be solved: `prepare`, for higher-order bases."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.comm import Comm
from ...core.errors import InputError
from ..geometry.measures import extent
from ..geometry.topology import find_edges, orient, turned_over
from ..model.patches import MAX_PATCHES, Patches, PatchMesh
from ..model.placement import positive
from ..model.surface import Mesh, PatchReport, Report, Surface
from ..repair.defects import find_defects
from ..repair.prepare import MAX_COORDINATE, described, prepare
from .interpolation import degree_of, flat_patches
from .jacobians import is_folded, mend_collapsed, split_concave
from .sides import find_sides, measure_sides
from .subdivision import renumbered, split_long
from .tessellation import tessellate
from .welding import close_gaps, counted_patches, drop_repeated, is_curved, join_hanging, weld_corners

# The highest order on triangles is lower than on quadrilaterals, so they must be smaller by this factor.
TRIANGLE_SHARE = 0.87


def prepare_patches(
    source: PatchMesh | Patches | Mesh,
    name: str = "mesh",
    spacing: float = np.inf,
    longest: float = np.inf,
    trusted: bool = False,
) -> Surface:
    """Check, repair and orient patches in metres, or flat triangles that are to be patches.

    Those with a side over `longest` are split. The surface's `tiling` holds the patches, and its mesh has
    triangles on them with sides of about `spacing`. `trusted` is for one built-in shape on its own.
    """
    if isinstance(source, Mesh):
        flat = prepare(source, name, trusted)
        report = flat.report
        mesh = PatchMesh(flat_patches(flat), flat.mesh.tags, flat.mesh.names, report.repairs, source.lines)
    else:
        mesh, report = source if isinstance(source, PatchMesh) else PatchMesh(source), Report(shells=1)
        validate_patches(mesh.patches, name)
        if not trusted:
            mesh, report = _oriented(*cleaned_patches(mesh, name))
    mesh = split_patches(mesh, longest, name, TRIANGLE_SHARE)
    return tiled(mesh, report, spacing if spacing == np.inf else positive(spacing, "spacing"))


def tiled(mesh: PatchMesh, report: Report, spacing: float | Array) -> Surface:
    """The surface of patches that need no more repair."""
    patches = renumbered(mesh.patches)
    triangles, tiling = tessellate(patches, spacing)
    triangles = replace(
        triangles,
        tags=None if mesh.tags is None else mesh.tags[tiling.patch],
        names=mesh.names,
        lines=mesh.lines,
    )
    edges, closed, sides = find_edges(triangles.triangles), patches.closed[tiling.patch], find_sides(patches)
    report = replace(described(triangles, edges, closed, report), repairs=mesh.notes)
    report = described_patches(report, patches, sides.uses, sides.greatest(measure_sides(patches)[0]), Comm())
    return Surface(triangles, edges, closed, report, tiling)


def retessellated(surface: Surface, spacing: Array) -> Surface:
    """A tiled surface under other triangles, each patch at its own `spacing`."""
    assert surface.tiling is not None
    mesh, first = surface.mesh, np.unique(surface.tiling.patch, return_index=True)[1]
    tags = None if mesh.tags is None else mesh.tags[first]
    source = PatchMesh(surface.tiling.patches, tags, mesh.names, surface.report.repairs, mesh.lines)
    new = tiled(source, surface.report, spacing[:, None])
    points = np.vstack([new.mesh.vertices, surface.wires.nodes]) if surface.wires else new.mesh.vertices
    report = replace(new.report, size=tuple(extent(points).tolist()))
    return replace(new, report=report, regions=surface.regions, wires=surface.wires, gaps=surface.gaps)


def split_patches(mesh: PatchMesh, longest: float, name: str = "mesh", share: float = 1.0) -> PatchMesh:
    """The same surface in patches with no side over `longest`, or over a `share` of that for triangles."""
    patches, lengths = mesh.patches, measure_sides(mesh.patches)[0]
    limits = longest * np.array([1, share]) * (1 + 1e-9)
    long = lengths.max(axis=1) > limits[patches.is_triangle.astype(int)]
    if not long.any():
        return mesh
    if patches.areas().sum() > MAX_PATCHES / 4 * longest**2 or lengths.max() > MAX_PATCHES / 4 * longest:
        raise InputError(
            f"{name}: patches up to {lengths.max():.3g} m long would have to be split into over "
            f"{MAX_PATCHES // 4:,} of {longest:.3g} m; check the units and the frequency"
        )
    return mesh.derived(
        *split_long(patches, limits),
        f"split {counted_patches(patches, long)}, to sides under {longest:.3g} m",
    )


def validate_patches(patches: Patches, name: str) -> None:
    if len(patches) == 0:
        raise InputError(f"{name}: the mesh has no faces; export its surface as triangles or quadrilaterals")
    if not (sound := (np.abs(patches.coefficients) < MAX_COORDINATE).all(axis=(1, 2, 3))).all():
        raise InputError(
            f"{name}: patch {sound.argmin() + 1} of {len(patches)} has coordinates that are not finite "
            f"and under {MAX_COORDINATE:g}; check the scale, or export the mesh again"
        )


def cleaned_patches(mesh: PatchMesh, name: str) -> tuple[PatchMesh, Report]:
    mesh, welded = weld_corners(mesh)
    given = len(mesh.patches)
    mesh = mend_collapsed(mesh)
    if not (sound := len(mesh.patches)):
        raise InputError(f"{name}: the mesh has no faces with any area; check its coordinates")
    mesh = drop_repeated(mesh, name)
    duplicates = sound - len(mesh.patches)
    mesh, flat, hanging = join_hanging(split_concave(close_gaps(mesh, name)), name)
    if (folded := is_folded(mesh.patches)).any():
        raise InputError(
            f"{name}: found {counted_patches(mesh.patches, folded, 'folded')}, which no cut would mend; "
            "check the order of the nodes, mesh more finely there, or set curved = false"
        )
    return mesh, Report(
        welded_nodes=welded,
        degenerate_faces=given - sound + flat,
        duplicate_faces=duplicates,
        hanging_nodes=hanging,
    )


def _oriented(mesh: PatchMesh, report: Report) -> tuple[PatchMesh, Report]:
    """Turn and close the patches as their coarsest tessellation is turned and closed."""
    patches = renumbered(mesh.patches)
    proxy, tiling = tessellate(patches)
    orientation = orient(proxy, find_edges(proxy.triangles))
    proxy = turned_over(proxy, orientation.flip)
    # A thin quadrilateral, or a thin piece of a sound patch, is no fault.
    whole = np.bincount(tiling.patch)[tiling.patch] == 1
    closed, warnings = find_defects(proxy, find_edges(proxy.triangles), orientation, whole)
    flip = 2 * np.bincount(tiling.patch, orientation.flip) > np.bincount(tiling.patch)
    turned = turned_patches(patches, flip, np.bincount(tiling.patch, ~closed) == 0)
    note = (
        f"turned over {counted_patches(patches, flip)}, to point outward or agree with the neighbours"
        if flip.any()
        else ""
    )
    report = replace(
        report, flipped_faces=int(flip.sum()), shells=int(orientation.shell.max()) + 1, warnings=warnings
    )
    return mesh.derived(turned, np.arange(len(patches)), note), report


def turned_patches(patches: Patches, flip: Array, closed: Array) -> Patches:
    """The patches with the marked ones turned over, by exchanging u and v."""
    coefficients = np.where(
        flip[:, None, None, None], patches.coefficients.swapaxes(1, 2), patches.coefficients
    )
    mirrored = np.where(
        patches.is_triangle[:, None], patches.corners[:, [0, 2, 1, 3]], patches.corners[:, [0, 3, 2, 1]]
    )
    return Patches(coefficients, np.where(flip[:, None], mirrored, patches.corners), closed)


def described_patches(report: Report, patches: Patches, uses: Array, lengths: Array, comm: Comm) -> Report:
    """The report, with the counts and measures of patches. Each rank has a run of them, and a run of their
    edges, with so many `uses` and these `lengths`."""
    marks = (
        uses > 0,
        uses == 1,
        uses > 2,
        np.ones(len(patches)),
        ~patches.is_triangle,
        is_curved(patches),
        patches.closed,
    )
    edges, free, junctions, count, quadrilaterals, curved, closed = comm.sum(
        [int(one.sum()) for one in marks]
    ).tolist()
    own = PatchReport(
        count=count,
        quadrilaterals=quadrilaterals,
        curved=curved,
        closed=closed,
        degree=degree_of(patches) if curved else 1,
        shortest_side=comm.min(lengths.min(initial=np.inf)),
        mean_side=comm.sum(lengths.sum()) / edges,
        longest_side=comm.max(lengths.max(initial=0)),
    )
    return replace(
        report, free_edges=free, junctions=junctions, area=comm.sum(patches.areas().sum()), patches=own
    )
