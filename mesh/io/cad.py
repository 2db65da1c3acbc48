"""STEP and IGES files, meshed by gmsh."""

import re
import tempfile
from contextlib import suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from ...core.errors import InputError
from ...core.text import read_text
from ..curved.interpolation import MAX_DEGREE
from ..curved.jacobians import is_folded, mend_collapsed, split_concave, straighten_folded
from ..curved.welding import close_gaps, weld_corners
from ..model.patches import PatchMesh
from ..model.placement import positive
from ..model.surface import Mesh
from ..repair.prepare import validate
from ..repair.welding import first_equal, weld
from .builder import Malformed, blamed_on, cut_off
from .curved import as_patches
from .endings import IGES, STEP, is_cad
from .external import convert

# gmsh meshes on one core, in memory: more than this would take hours.
MAX_CAD_TRIANGLES = 50_000_000
# Quartic patches follow an eighth of a circle to a few millionths of its radius.
CAD_DEGREE = 4
# Flat triangles that stand in for curved patches must be this much smaller to keep the shape.
FLAT_SHARE = 1 / 3
# OpenCASCADE turns every file into millimetres. To undo that, these are the millimetres in each unit:
# by IGES's flag, by STEP's prefix to the metre, and by name.
IGES_FLAGS = {
    1: 25.4,
    2: 1.0,
    4: 304.8,
    5: 1609344.0,
    6: 1e3,
    7: 1e6,
    8: 0.0254,
    9: 1e-3,
    10: 10.0,
    11: 2.54e-5,
}
PREFIXES = {"$": 1e3, ".KILO.": 1e6, ".DECI.": 100.0, ".CENTI.": 10.0, ".MILLI.": 1.0, ".MICRO.": 1e-3}
NAMES = {"IN": 25.4, "INCH": 25.4, "FT": 304.8, "FOOT": 304.8, "MIL": 0.0254, "UM": 1e-3, "MICRON": 1e-3}
NAMES |= {"M": 1e3, "METRE": 1e3, "CM": 10.0, "CENTIMETRE": 10.0, "MM": 1.0, "MILLIMETRE": 1.0}


def read_cad(path: str | PathLike[str], edge: float) -> Mesh:
    """Mesh the surfaces in a STEP or IGES file. `edge` and the result are in the file's own numbers."""
    return _without_flaps(weld(_meshed(path, edge, 1, False).compact())[0]).compact()


def read_cad_patches(
    path: str | PathLike[str], edge: float, degree: int = CAD_DEGREE, quads: bool = True
) -> PatchMesh | Mesh:
    """The same in curved patches, which are smaller than `edge` where the surface bends sharply.

    With `quads`, triangles are paired where that gives good quadrilaterals. Tangled patches are flattened.
    If gmsh cannot make sound patches at all, the result is flat triangles a third the size.
    """
    if degree not in range(1, MAX_DEGREE + 1):
        raise InputError(f"the degree of a patch must be from 1 to {MAX_DEGREE}, not {degree!r}")
    for paired in (True, False)[not quads :]:
        with suppress(InputError):  # a fault of the file itself is met again below
            given = as_patches(_meshed(path, edge, degree, paired))
            mesh = _without_patch_flaps(replace(weld_corners(given)[0], notes=given.notes))
            mesh = close_gaps(mend_collapsed(mesh), str(path))
            mesh = split_concave(straighten_folded(split_concave(mesh)))
            if not is_folded(mesh.patches).any():
                return mesh
    flat = read_cad(path, edge * FLAT_SHARE)
    return replace(
        flat, notes=(*flat.notes, "meshed the CAD in flat triangles, since curved patches came out tangled")
    )


def _meshed(path: str | PathLike[str], edge: float, degree: int, quads: bool) -> Mesh:
    edge = positive(edge, "edge")
    with blamed_on(path), tempfile.TemporaryDirectory(prefix="wavetree-") as folder:
        if not is_cad(path):
            raise Malformed(f"CAD files end in {', '.join(STEP + IGES)}; export the model as STEP")
        text, step = read_text(path), Path(path).suffix.lower() in STEP
        # gmsh gets a plain copy: one encoding, a name that it knows, and no files beside it to refer to.
        copy = Path(folder, "model.step" if step else "model.iges")
        copy.write_text(text.strip("\n") + "\n", "latin-1", "replace")
        unit = _step_unit(text) if step else _iges_unit(text)
        mesh = convert(
            "gmsh", [str(copy), repr(edge), repr(unit), str(MAX_CAD_TRIANGLES), str(degree), str(int(quads))]
        )
    return validate(mesh, str(path))


def _without_patch_flaps(mesh: PatchMesh) -> PatchMesh:
    corners = mesh.patches.corners
    # A quadrilateral stands here as a triangle with a corner of its own, so that it is never a flap.
    own = corners.max() + 1 + np.arange(len(corners))
    quads = np.flatnonzero(~mesh.patches.is_triangle)
    triangles = np.vstack((corners[:, :3], np.column_stack((corners[quads, 2:], own[quads]))))
    triangles[quads, 2] = own[quads]
    kept = _without_flaps(Mesh(np.empty((0, 3)), triangles, np.append(np.arange(len(corners)), quads))).tags
    return mesh.select(np.unique(np.asarray(kept)))


def _without_flaps(mesh: Mesh) -> Mesh:
    """Where the tip of a cone is thinner than an element, gmsh ends it in two faces back to back."""
    while True:
        first = first_equal(np.sort(mesh.triangles, axis=1))
        at_tip = (np.bincount(mesh.triangles.ravel())[mesh.triangles] == 2).any(axis=1)
        flap = at_tip & (np.bincount(first)[first] == 2)
        if flap.all() or not flap.any():
            return mesh
        mesh = mesh.select(~flap)


def _step_unit(text: str) -> float:
    if "ISO-10303-21" not in text[:4096]:
        raise Malformed("this is not a STEP file, which starts with ISO-10303-21; check its type")
    if "END-ISO-10303-21" not in text[-4096:]:
        raise cut_off("before END-ISO-10303-21")
    text = re.sub(r"\s+", "", text).upper()
    definitions = dict(re.findall(r"(#\d+)=\(([^;]*LENGTH_UNIT\(\)[^;]*);", text))
    units = set()
    for context in re.findall(r"GLOBAL_UNIT_ASSIGNED_CONTEXT\(\(([^)]*)\)", text):
        for definition in filter(None, map(definitions.get, context.split(","))):
            if found := re.search(r"CONVERSION_BASED_UNIT\('([^']*)'|SI_UNIT\(([^,]*),", definition):
                units.add(_millimetres(found[1] or found[2] or ""))
    if len(units) > 1:
        raise Malformed("its parts are in different units, so `units` is ambiguous; export it all in one")
    return units.pop() if units else 1.0


def _millimetres(name: str) -> float:
    unit = (PREFIXES | NAMES).get(name.upper().replace("METER", "METRE"))
    if unit is None:
        raise Malformed(f"its unit, {name!r}, is not known; export it in mm, m or inches")
    return unit


def _iges_unit(text: str) -> float:
    lines = text.split("\n")
    header = "".join(line[:72] for line in lines if line[72:73] == "G")
    if not header:
        raise Malformed("this is not an IGES file with 80 columns and a global section; check its type")
    if not any(line[72:73] == "T" for line in lines):
        raise cut_off("before its terminate line")
    separator = header[2] if header.startswith("1H") else ","
    fields, at = list[str](), 0
    while len(fields) < 15 and at < len(header):
        # A string, written as its length, H and its letters, may hold the separator.
        string = re.compile(r" *(\d+)H").match(header, at)
        start, least = (string.end(), int(string[1])) if string else (at, 0)
        end = (header + separator).find(separator, min(start + least, len(header)))
        fields.append(header[start:end].strip())
        at = end + 1
    flag, name = [*fields, *[""] * 15][13:15]
    return IGES_FLAGS.get(int(flag or 1)) or _millimetres(name)
