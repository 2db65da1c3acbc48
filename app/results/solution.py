"""The solution at one frequency, and its arrays by the names under which files hold them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...mesh import Surface
from .antenna import Antenna
from .large import Spread, reach
from .makeup import Makeup

CURRENTS = ("currents", "antenna/surface_currents")
# [3, sent] in m², for the first bistatic wave whose forward direction is observed: the extinction and the
# scattering cross section, and the largest extinction that the size of the forward amplitude allows.
CROSS_SECTIONS = "checks/cross_sections"
# With an accuracy, the names of the estimate's arrays begin so. Two hold the share of each element.
ERRORS = "errors/"
FACE_ERRORS, WIRE_ERRORS = f"{ERRORS}faces", f"{ERRORS}wires"
# Those of a refinement that can be taken up again begin so.
REFINEMENT = "refinement/"
# These grow with the mesh, so a run leaves them spread over the ranks or on disk, as `Large` arrays.
LARGE = (*CURRENTS, "mesh/vertices", "mesh/triangles", "model/materials")
# Files number up to so many vertices with 32 bits.
INT32_VERTICES = 2**31
_OWN = ("monostatic", "bistatic", "near_field", "currents", "current_directions", "residuals", "history")


@dataclass(frozen=True)
class WireLines:
    """The wires as solved: segment s runs between `nodes[segments[s]]`, with `radii[s]` at those ends."""

    nodes: Array
    segments: Array
    radii: Array

    @classmethod
    def of(cls, wires: Any) -> WireLines | None:
        """From the `wires` of a surface."""
        return cls(wires.nodes, wires.segments, wires.radii) if wires and len(wires.segments) else None


@dataclass(frozen=True)
class SolvedMesh:
    """What currents lie on: `vertices` [n, 3] in metres, `triangles` [m, 3], and any `wires`.

    Only a result's own mesh has a `makeup`, and not one of an earlier release.
    """

    vertices: Array
    triangles: Array
    wires: WireLines | None = None
    makeup: Makeup | None = None

    @classmethod
    def of(cls, surface: Any) -> SolvedMesh:
        """That of a `Surface`. That of a `SurfacePart` is as spread as the part, and takes all its ranks."""
        wires, makeup = WireLines.of(surface.wires), Makeup.of(surface)
        if isinstance(surface, Surface):
            return cls(surface.mesh.vertices, surface.mesh.triangles, wires, makeup)
        comm, vertices = surface.comm, Spread.of(surface.vertices, surface.vertex_bounds, surface.comm)
        index = np.int32 if len(vertices) <= INT32_VERTICES else np.int64
        spread: tuple[Any, Any] = (
            replace(vertices, reach=comm.max(reach(surface.vertices))),
            Spread.of(surface.triangles, surface.triangle_bounds, comm, index),
        )
        return cls(*spread, wires, makeup)

    @classmethod
    def in_arrays(cls, arrays: Mapping[str, Any]) -> SolvedMesh | None:
        """The reverse of `arrays`, or None if they hold no mesh."""
        if "mesh/vertices" not in arrays:
            return None
        wires = _under("wires/", arrays)
        return cls(**_under("mesh/", arrays), wires=WireLines(**wires) if wires else None)

    @property
    def arrays(self) -> dict[str, Array]:
        """By their names in results.h5, and without the makeup."""
        wires = {
            f"wires/{one.name}": getattr(self.wires, one.name) for one in fields(WireLines) if self.wires
        }
        return {"mesh/vertices": self.vertices, "mesh/triangles": self.triangles} | wires


@dataclass(frozen=True)
class FrequencyResult:
    """The solution at one frequency, in Hz. Along axes of length 2, 0 is V and 1 is H.

    Amplitudes are complex [..., received, sent] in metres: E_scattered = amplitude exp(-jkr) / r for a unit
    wave with phase 0 at the origin, so that RCS = 4π |amplitude|².

    monostatic          [theta, phi, 2, 2], or None
    bistatic            [incident, theta, phi, 2, 2], or None
    near_field          [incident, sent, point, 6]: the scattered Ex ... Hz in V/m and A/m, or None
    currents            complex64 [wave, sent, triangle, 3]: A/m at the centroids, in the surface's order
    current_directions  [wave, 2]: theta and phi in degrees of the waves whose currents are kept
    residuals           the true relative residual of each right-hand side
    history             the worst residual after each iteration
    summary             this frequency's entry in summary.json, with `converged`
    antenna             what the driven ports give, or None
    extra               by name, the arrays of the error estimate, and of any other excitation
    mesh                what the currents lie on, where that is not the result's mesh, or None
    """

    frequency: float
    monostatic: Array | None
    bistatic: Array | None
    near_field: Array | None
    currents: Array | None
    current_directions: Array
    residuals: Array
    history: Array
    summary: dict[str, Any]
    antenna: Antenna | None = None
    extra: dict[str, Array] = field(default_factory=dict)
    mesh: SolvedMesh | None = None

    @classmethod
    def of(cls, frequency: float, summary: dict[str, Any], arrays: Mapping[str, Any]) -> FrequencyResult:
        """The reverse of `arrays`."""
        own: dict[str, Any] = {name: arrays.get(name) for name in _OWN}
        driven, known = _under("antenna/", arrays), ("antenna/", "mesh/", "wires/")
        return cls(
            frequency,
            summary=summary,
            antenna=Antenna.of(driven) if driven else None,
            extra={name: arrays[name] for name in arrays if name not in own and not name.startswith(known)},
            mesh=SolvedMesh.in_arrays(arrays),
            **own,
        )

    @property
    def arrays(self) -> dict[str, Array]:
        """All that it holds, by name."""
        found = {name: array for name in _OWN if (array := getattr(self, name)) is not None}
        if self.antenna:
            found |= {f"antenna/{name}": array for name, array in self.antenna.arrays.items()}
        return found | self.extra | (self.mesh.arrays if self.mesh else {})

    @property
    def converged(self) -> bool:
        return bool(self.summary["converged"])

    @property
    def out_of_time(self) -> bool:
        """Whether the time limit ended its refinement, which a resumed run takes up."""
        return bool(self.summary.get("accuracy", {}).get("limit") == "time")

    def without_currents(self) -> FrequencyResult:
        """What is left without the arrays that are as large as the mesh."""
        antenna = self.antenna and replace(self.antenna, surface_currents=None, wire_currents=None)
        extra = {name: one for name, one in self.extra.items() if name not in (FACE_ERRORS, WIRE_ERRORS)}
        return replace(self, currents=None, antenna=antenna, extra=extra, mesh=None)


def _under(prefix: str, arrays: Mapping[str, Any]) -> dict[str, Any]:
    return {name.removeprefix(prefix): arrays[name] for name in arrays if name.startswith(prefix)}
