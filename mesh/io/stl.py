"""STL, as text or binary. It repeats each corner in every facet, so equal corners are made one node."""

import re

import numpy as np

from ...core.arrays import Array
from ...core.text import decode, wide_encoding
from ..model.surface import Mesh
from ..repair.welding import weld_equal
from .builder import Malformed, cut_off
from .text import chunks, numbers

HEADER_BYTES = 84
FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
_SOLID = re.compile(r"^[ \t]*(end ?)?solid(.*)", re.IGNORECASE | re.MULTILINE)
_VERTEX = re.compile(r"vertex(.*)")


def read_stl(data: bytes) -> Mesh:
    # A binary header may start with "solid" too, so the length and the zero bytes decide.
    count = int.from_bytes(data[HEADER_BYTES - 4 : HEADER_BYTES], "little")
    spare = len(data) - HEADER_BYTES - count * FACET.itemsize
    if 0 <= spare < FACET.itemsize:
        with np.errstate(invalid="ignore"):
            return _facets(np.frombuffer(data, FACET, count, HEADER_BYTES)["corners"].astype(np.float64))
    if b"\0" not in data[:4096] or wide_encoding(data[:HEADER_BYTES]):
        return _read_text(decode(data, "the mesh"))
    held = max(len(data) - HEADER_BYTES, 0) // FACET.itemsize
    raise Malformed(
        f"the header claims {count:,} faces, but the file holds {held:,}: it is cut off or damaged; "
        "copy or export it again"
    )


def _facets(corners: Array, tags: Array | None = None, names: tuple[str, ...] = ()) -> Mesh:
    triangles = np.arange(corners.size // 3, dtype=np.int32).reshape(-1, 3)
    mesh = Mesh(corners.reshape(-1, 3), triangles, tags, names)
    return weld_equal(mesh) if len(triangles) and np.isfinite(corners).all() else mesh


def _read_text(text: str) -> Mesh:
    solids: list[str] = []
    corners, tags, facets, inside = [np.empty(0)], [np.empty(0, np.int32)], 0, False
    for chunk in chunks(text):
        # The pieces go: facets, "end" or nothing, a solid's name, facets, and so on.
        pieces = _SOLID.split(chunk) if "solid" in chunk.lower() else [chunk]
        for i in range(0, len(pieces), 3):
            if i:
                inside = not pieces[i - 2]
                solids += [pieces[i - 1].strip()] * inside
            body = pieces[i].lower()
            if not inside and "facet" in body:
                raise Malformed("there are facets outside solid ... endsolid; export the file again")
            lines = _VERTEX.findall(body)
            corners.append(numbers(" ".join(lines), "in a vertex"))
            tags.append(np.full(len(lines), len(solids) - 1, np.int32))
            facets += body.count("endfacet") + body.count("end facet")
    if not solids:
        raise Malformed("this is not STL: there is no 'solid' line, or the file is cut off; check its type")
    if inside:
        raise cut_off("before endsolid")
    points, solid = np.concatenate(corners), np.concatenate(tags)
    if len(solid) != 3 * facets or len(points) != 9 * facets:
        raise Malformed("not every facet has three vertices of three numbers; export the file again")
    if len(solids) == 1:
        return _facets(points)
    labels = [name or str(i + 1) for i, name in enumerate(solids)]
    index = {name: tag for tag, name in enumerate(dict.fromkeys(labels))}
    return _facets(points, np.array([index[name] for name in labels], np.int32)[solid[::3]], tuple(index))
