"""The outputs of a case, as one record each. The result, results.h5 and the folder all go by these."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from ...core.arrays import Array
from ..case.case import Case
from ..case.outputs import Directions
from .antenna import Antenna, Gains, Ports
from .rcs import POLARISATIONS, NearFields, Rcs, to_dbsm
from .solution import ERRORS, FrequencyResult

View = TypeVar("View")
Solutions = Sequence[FrequencyResult]
_COMPONENTS = ("ex", "ey", "ez", "hx", "hy", "hz")
_GAINS = ("gain_dbi", "gain_theta_dbi", "gain_phi_dbi")


class Rows(NamedTuple):
    """Rows of the frequency with this `place` in the result. `layout` has a %-format for each of the
    `columns`. A column of objects holds text."""

    place: int
    layout: str
    columns: Sequence[Array]


class Csv(NamedTuple):
    """The names of the columns after `frequency_hz`, and the rows."""

    header: list[str]
    rows: Iterable[Rows]


@dataclass(frozen=True)
class Output(Generic[View]):
    """`view` gives it over all frequencies with its axes, or None if the case does not ask for it.

    `datasets` gives its axes and values for the group `name` of results.h5, and `csv` the file `name`.csv.
    If each solution has an array of this name, `stacked` is the dataset that holds those.
    """

    name: str
    view: Callable[[Case, Solutions], View | None]
    datasets: Callable[[View], dict[str, Any]]
    csv: Callable[[View], Csv]
    stacked: str | None = None


def frequencies_of(solutions: Solutions) -> Array:
    return np.array([solution.frequency for solution in solutions])


def stack(solutions: Solutions, name: str) -> Array:
    """[frequency, ...]: the array of this name in each solution."""
    return np.stack([solution.arrays[name] for solution in solutions])


def _angles(view: Rcs | Gains) -> list[Array]:
    """Theta and phi of each row, with phi varying fastest."""
    return [grid.ravel() for grid in np.meshgrid(view.theta, view.phi, indexing="ij")]


def _monostatic(case: Case, solutions: Solutions) -> Rcs | None:
    if not (asked := case.monostatic):
        return None
    return _rcs(asked, solutions, "monostatic", None)


def _bistatic(case: Case, solutions: Solutions) -> Rcs | None:
    if not (asked := case.bistatic):
        return None
    return _rcs(asked, solutions, "bistatic", asked.incidents)


def _rcs(asked: Directions, solutions: Solutions, name: str, incident: Array | None) -> Rcs:
    amplitudes, errors = stack(solutions, name), [one.extra.get(ERRORS + name) for one in solutions]
    unknown, error = np.broadcast_to(np.float32(np.nan), amplitudes.shape[1:]), None
    if any(one is not None for one in errors):
        error = np.stack([unknown if one is None else one for one in errors])
    return Rcs(frequencies_of(solutions), asked.thetas, asked.phis, amplitudes, incident, error)


def _rcs_datasets(rcs: Rcs) -> dict[str, Any]:
    return {
        "theta_deg": rcs.theta,
        "phi_deg": rcs.phi,
        "amplitude": rcs.amplitude,
        "incident_deg": rcs.incident,
    }


def _rcs_csv(rcs: Rcs) -> Csv:
    header = ["theta_deg", "phi_deg", *(f"{pair}_dbsm" for pair in POLARISATIONS)]
    header += [] if rcs.incident is None else ["incident_theta_deg", "incident_phi_deg"]
    waves = [""] if rcs.incident is None else [f",{theta:.12g},{phi:.12g}" for theta, phi in rcs.incident]

    def rows(angles: list[Array]) -> Iterator[Rows]:
        for index, wave in np.ndindex(rcs.by_wave.shape[:2]):
            levels = [
                to_dbsm(rcs.by_wave[index, wave, ..., *pair]).ravel() for pair in POLARISATIONS.values()
            ]
            yield Rows(index, f"%.12g,%.12g{',%.6f' * 4}{waves[wave]}", [*angles, *levels])

    return Csv(header, rows(_angles(rcs)))


def _near_field(case: Case, solutions: Solutions) -> NearFields | None:
    if not (case.near_field and case.bistatic):
        return None
    waves, points = case.bistatic.incidents, case.near_field.positions
    return NearFields(frequencies_of(solutions), waves, points, stack(solutions, "near_field"))


def _near_field_datasets(fields: NearFields) -> dict[str, Any]:
    return {"points": fields.points, "scattered": fields.scattered}


def _near_field_csv(fields: NearFields) -> Csv:
    header = ["incident_theta_deg", "incident_phi_deg", "sent", "x_m", "y_m", "z_m"]
    header += [f"{a}_{b}_{c}" for a in ("total", "scattered") for b in _COMPONENTS for c in ("re", "im")]

    def rows(total: Array) -> Iterator[Rows]:
        for place in np.ndindex(total.shape[:3]):
            index, wave, sent = place
            theta, phi = fields.incident[wave]
            numbers = np.hstack([total[place], fields.scattered[place]]).astype(complex).view(float)
            layout = f"{theta:.12g},{phi:.12g},{'vh'[sent]}{',%.12g' * 3}{',%.7e' * 24}"
            yield Rows(index, layout, [*fields.points.T, *numbers.T])

    return Csv(header, rows(fields.total))


def _driven(case: Case, solutions: Solutions) -> tuple[Array, Array, tuple[Antenna, ...]]:
    antennas = tuple(solution.antenna for solution in solutions if solution.antenna)
    return frequencies_of(solutions), case.reference_impedances, antennas


def _pattern(case: Case, solutions: Solutions) -> Gains | None:
    asked = case.pattern
    return Gains(*_driven(case, solutions), asked.thetas, asked.phis) if asked else None


def _pattern_datasets(pattern: Gains) -> dict[str, Any]:
    return {"theta_deg": pattern.theta, "phi_deg": pattern.phi, "gain_dbi": pattern.gain_dbi}


def _pattern_csv(pattern: Gains) -> Csv:
    angles, layout = _angles(pattern), f"%.12g,%.12g{',%.6f' * len(_GAINS)}"
    levels = np.stack([getattr(pattern, name) for name in _GAINS], axis=1)
    rows = (Rows(index, layout, [*angles, *own.reshape(len(_GAINS), -1)]) for index, own in enumerate(levels))
    return Csv(["theta_deg", "phi_deg", *_GAINS], rows)


def _ports(case: Case, solutions: Solutions) -> Ports | None:
    return Ports(*_driven(case, solutions), tuple(case.port_names)) if case.port else None


def _ports_datasets(ports: Ports) -> dict[str, Any]:
    return {
        "names": list(ports.names),
        "reference_ohm": ports.reference,
        "impedance_ohm": ports.impedance,
        "s": ports.s,
    }


def _ports_csv(ports: Ports) -> Csv:
    names = np.array(ports.names, object)
    rows = (
        Rows(index, "%s,%.9g,%.9g", [names, ohms.real, ohms.imag])
        for index, ohms in enumerate(ports.impedance)
    )
    return Csv(["port", "resistance_ohm", "reactance_ohm"], rows)


_ALL: list[Output[Any]] = [
    Output("monostatic", _monostatic, _rcs_datasets, _rcs_csv, "amplitude"),
    Output("bistatic", _bistatic, _rcs_datasets, _rcs_csv, "amplitude"),
    Output("near_field", _near_field, _near_field_datasets, _near_field_csv, "scattered"),
    Output("pattern", _pattern, _pattern_datasets, _pattern_csv),
    Output("ports", _ports, _ports_datasets, _ports_csv),
]
OUTPUTS = {output.name: output for output in _ALL}
