"""`wavetree check`: the mesh's health, and a prediction of the run, without solving."""

from typing import Any

import numpy as np

from ...core import wording
from ...core.constants import SPEED_OF_LIGHT
from ...core.errors import InputError
from ...core.resources import available_memory_bytes
from ...mesh import Surface
from ...mesh.model.surface import MAX_DISTRIBUTED_TRIANGLES
from ..case.case import Case
from ..geometry import build as geometry
from ..geometry import quality
from ..geometry.miniature import miniature
from .engine import ENGINE, Engine

# Built-in shapes with more triangles than this are predicted from a coarser mesh.
LARGEST_MESH_BUILT = 1_000_000
# A sweep is predicted at so many of its frequencies, and its time interpolated between them.
SAMPLED_FREQUENCIES = 3


def check(case: Case, ranks: int = 1, threads: int = 1, rehearse: bool = False) -> dict[str, Any]:
    """What `wavetree check --json` prints, for so many `ranks` of so many `threads`. It runs on one process.

    With `rehearse`, it also builds and runs the share of the busiest rank, and measures it.
    """
    return check_with(ENGINE, case, ranks, threads, rehearse)


def check_with(
    engine: Engine, case: Case, ranks: int, threads: int = 1, rehearse: bool = False
) -> dict[str, Any]:
    for name, count in (("ranks", ranks), ("threads", threads)):
        if not isinstance(count, int | np.integer) or count < 1:
            raise InputError(f"{name} must be a whole number from 1 up, not {count!r}")
    surface, warnings = examine(case, rehearse)
    answer: dict[str, Any] = forecast(engine, case, int(ranks), surface, int(threads)) | {
        "warnings": warnings
    }
    if rehearse:
        from .rehearsal import rehearsal

        answer["rehearsal"] = rehearsal(case, answer["frequency_hz"], int(ranks), surface, int(threads))
    return answer


def examine(case: Case, whole: bool = False) -> tuple[Surface | None, list[str]]:
    """The surface, unless it is of large shapes, and the warnings that a run would give. Only plain metal
    in RWG goes without one if the `whole` is wanted."""
    frequency = float(case.frequencies.max())
    if not whole and (small := miniature(case, frequency)):
        return None, quality.judge(
            small.case, geometry.build_surface(small.case, frequency, most_shown=0), frequency
        )
    triangles = geometry.count_triangles(case, frequency)
    if not geometry.is_counted(case) or triangles is None or triangles <= LARGEST_MESH_BUILT:
        surface = geometry.build_surface(case, frequency, most_shown=LARGEST_MESH_BUILT)
        return surface, quality.judge(case, surface, frequency)
    name, wavelength = geometry.name_of(case), SPEED_OF_LIGHT / frequency
    if triangles > MAX_DISTRIBUTED_TRIANGLES:
        raise InputError(
            f"{name}: {triangles:.3g} triangles at {wording.hertz(frequency)} are over the limit of "
            f"{MAX_DISTRIBUTED_TRIANGLES:,}; check the frequency, the size and the edge"
        )
    edge = max(part.edge_metres(wavelength) for part in case.geometry) / wavelength
    words = f'coarse: its edge is {edge:.3g} wavelengths; set edge = "lambda/10", {wavelength / 10:.3g} m'
    if edge >= quality.USELESS_EDGE:
        raise InputError(f"{name}: the mesh is too {words}")
    return None, [f"{name}: the mesh is {words}"] * (edge >= quality.COARSE_EDGE)


def forecast(
    engine: Engine, case: Case, ranks: int, surface: Surface | None, threads: int = 1
) -> dict[str, Any]:
    """The prediction at the highest frequency, with the time and the peak memory of the whole sweep."""
    ordered = np.sort(case.frequencies)
    sampled = np.unique(ordered[np.linspace(len(ordered) - 1, 0, SAMPLED_FREQUENCIES).astype(int)]).tolist()
    meshed = case if surface else geometry.with_fixed_edges(case)
    each = [
        {"frequency_hz": value} | engine.predict(meshed, value, ranks, surface, threads) for value in sampled
    ]
    triangles = None if surface else geometry.count_triangles(case, sampled[-1])
    seconds = np.array([one["seconds"] for one in each])
    total, useful = (
        np.interp(ordered, sampled, times).sum()
        for times in (seconds, seconds * [one["efficiency"] for one in each])
    )
    return {
        "prediction": True,
        "ranks": ranks,
        "threads": threads,
        **each[-1],
        **{key: max(one[key] for one in each) for key in ("memory_bytes", "memory_bytes_per_rank")},
        "seconds": float(total),
        "efficiency": float(useful / total),
        "frequency_count": len(ordered),
        "available_memory_bytes": available_memory_bytes(),
        "mesh": quality.report_of(case, surface) if surface else {"triangles": triangles},
        "frequencies": each,
    }


def as_text(answer: dict[str, Any]) -> str:
    lines = ["Mesh", *_aligned(_mesh_rows(answer["mesh"], SPEED_OF_LIGHT / answer["frequency_hz"]))]
    for one in answer["frequencies"]:
        ranks = wording.counted(answer["ranks"], "rank") + f" of {answer['threads']} threads" * (
            answer["threads"] > 1
        )
        lines += ["", f"Prediction at {wording.hertz(one['frequency_hz'])} on {ranks}", *_aligned(_rows(one))]
    if answer["frequency_count"] > 1:
        lines += ["", f"All {answer['frequency_count']:,} frequencies: {wording.duration(answer['seconds'])}"]
    if "rehearsal" in answer:
        lines += ["", *_rehearsal_lines(answer["rehearsal"])]
    if answer["memory_bytes"] > (free := answer["available_memory_bytes"]):
        lines += ["", f"This needs more than the {wording.size(free)} that is free on this machine."]
    return "\n".join(lines)


def _rehearsal_lines(found: dict[str, Any]) -> list[str]:
    threads, predicted = wording.counted(found["threads"], "thread"), found["predicted"]
    rows = [
        (key.replace("_", " "), f"{_detail(key, found[key])}, predicted {_detail(key, predicted[key])}")
        for key in predicted
    ]
    return [f"Rehearsal of rank {found['rank']:,}, measured here on {threads}", *_aligned(rows)]


def _mesh_rows(mesh: dict[str, Any], wavelength: float) -> list[tuple[str, str]]:
    if "size" not in mesh:
        return [("triangles", f"{mesh['triangles']:,} (counted, not built)")]
    box = " x ".join(f"{side:.4g}" for side in mesh["size"])
    size = ("size", f"{box} m, {max(mesh['size']) / wavelength:.4g} wavelengths long")
    antenna = [(key, f"{mesh[key]:,}") for key in ("wires", "segments", "ports", "loads") if mesh.get(key)]
    repairs = [("repair", repair) for repair in mesh["repairs"] or ["none needed"]]
    if not mesh["triangles"]:
        return [*antenna, size, *repairs]
    edges = (mesh[f"{which}_edge"] for which in ("shortest", "mean", "longest"))
    rows = [
        ("triangles", f"{mesh['triangles']:,}, of which {mesh['closed_triangles']:,} are in closed shells"),
        (
            "edges",
            "shortest lambda/{:.3g}, mean lambda/{:.3g}, longest lambda/{:.3g}".format(
                *(wavelength / e for e in edges)
            ),
        ),
    ]
    if patches := mesh.get("patches"):
        sides = (patches[f"{which}_side"] / wavelength for which in ("shortest", "mean", "longest"))
        kinds = "{count:,}: {quadrilaterals:,} quadrilaterals, {curved:,} curved, {closed:,} in closed shells"
        rows = [
            ("patches", kinds.format(**patches)),
            ("sides", "shortest {:.3g}, mean {:.3g}, longest {:.3g} wavelengths".format(*sides)),
        ]
    return [
        rows[0],
        size,
        rows[1],
        *((key.replace("_", " "), f"{mesh[key]:,}") for key in ("shells", "free_edges", "junctions")),
        *antenna,
        *repairs,
    ]


def _rows(one: dict[str, Any]) -> list[tuple[str, str]]:
    rows = [
        ("unknowns", f"{one['unknowns']:,}"),
        ("method", f"{one['method']}: {one['reason']}"),
        ("formulation", one["formulation"]),
        (
            "memory",
            f"{wording.size(one['memory_bytes'])}, {wording.size(one['memory_bytes_per_rank'])} per rank",
        ),
        ("time", wording.duration(one["seconds"])),
        ("efficiency", f"{one['efficiency']:.0%} in the whole run"),
        ("balance", f"{one['balance']:.0%}"),
    ]
    if one.get("bytes_sent_per_product"):
        rows.append(("sent per product", wording.size(one["bytes_sent_per_product"])))
    details = one.get(one["method"]) or {}
    return rows + [(key.replace("_", " "), _detail(key, value)) for key, value in details.items()]


def _detail(key: str, value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name} {_detail(key, item)}" for name, item in value.items())
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    if "bytes" in key:
        return wording.size(value)
    return f"{value:,}" if isinstance(value, int) else f"{value:.4g}"


def _aligned(rows: list[tuple[str, str]]) -> list[str]:
    width = max(len(name) for name, _ in rows)
    return [f"  {name:{width}}  {value}" for name, value in rows]
