"""The tables of an antenna: [[wire]], [[port]], [[load]], [pattern] and [network]."""

import cmath
import math
from typing import Annotated, Any, Self

from pydantic import model_validator

from . import values
from .outputs import Directions
from .table import REQUIRED, Table, key, parsed

LONGEST_NAME = 200
# An iterative solve pays for each port's right-hand side, so "auto" gives S-parameters up to this many.
MOST_ITERATED_PORTS = 16
# Stands for the infinite impedance of a lossless parallel circuit at its resonance.
OPEN_CIRCUIT_OHMS = 1e15
_PREFIXES = {"f": "1e-15", "p": "1e-12", "n": "1e-9", "u": "1e-6", "m": "1e-3", "": "1"}
_POINT = values.vector(values.metres, 3)
_RADIUS = values.positive(values.metres)


def label(value: Any) -> str:
    """Text on one line. It goes into messages, tables and figures."""
    text = str(value) if type(value) is int else value
    if not isinstance(text, str) or not 0 < len(text.strip()) <= LONGEST_NAME:
        raise ValueError(f"must be text of 1 to {LONGEST_NAME} characters, not {values.shown(value)}")
    if not values.is_one_line(text):
        raise ValueError(f"must be one line of text with no control character, not {values.shown(value)}")
    return text.strip()


def phasor(value: Any) -> float | str:
    """A complex number as plain data; it may also be given by its magnitude and its phase in degrees."""
    if isinstance(value, dict):
        example = "{ magnitude = 1, phase = 90 }"
        polar = values.keys(value, {"magnitude": values.number, "phase": values.number}, example)
        value = cmath.rect(polar.get("magnitude", 1.0), math.radians(polar.get("phase", 0.0)))
    return values.complex_number(value)


def _passive(value: Any) -> float | str:
    if complex(ohms := phasor(value)).real < 0:
        raise ValueError(f"must not have a negative real part, as {values.shown(value)} does")
    return ohms


def _in(unit: str, example: str) -> values.Parser:
    units = {prefix + unit: factor for prefix, factor in _PREFIXES.items()}
    return lambda value: values._with_units(value, units, f'a number, or one with a unit: "{example}"')


def _polyline(value: Any) -> list[list[float]]:
    if not isinstance(value, list) or len(value) < 2 or not all(isinstance(item, list) for item in value):
        raise ValueError(f"must be a list of two or more points [[x, y, z], ...], not {values.shown(value)}")
    points = [_POINT(item) for item in value]
    for number in range(1, len(points)):
        if points[number - 1] == points[number]:
            raise ValueError(f"points {number} and {number + 1} are both {points[number]}; leave one out")
    return points


def _radii(value: Any) -> float | list[float]:
    return [_RADIUS(item) for item in value] if isinstance(value, list) else _RADIUS(value)


def _group(value: Any) -> str:
    if not isinstance(value, str) or not value:
        raise ValueError(f"must be the name of a group of the mesh, in quotes, not {values.shown(value)}")
    return value


def _wanted(value: Any) -> bool | str:
    if not isinstance(value, bool) and not (isinstance(value, str) and value.lower() == "auto"):
        raise ValueError(f'must be true, false or "auto", not {values.shown(value)}')
    return value if isinstance(value, bool) else "auto"


class Wire(Table):
    """A thin wire: straight pieces from point to point. It is joined to the wires and the metal that it
    touches, and it is a loop if its last point is its first."""

    name: Annotated[str, parsed(label)] = key(
        "", "For messages and arrays: `wire1`, `wire2` ... unless given."
    )
    points: Annotated[list[list[float]], parsed(_polyline)] = key(REQUIRED, "`[[x, y, z], ...]` in metres.")
    radius: Annotated[Any, parsed(_radii)] = key(
        REQUIRED, "A length, or one for each point, between which the wire tapers."
    )
    conductivity: Annotated[float | None, parsed(values.positive(values.number), True)] = key(
        None, "In S/m, such as `5.8e7` for copper. The wire is perfect unless it is given."
    )

    @model_validator(mode="after")
    def _a_radius_for_each_point(self) -> Self:
        if isinstance(self.radius, list) and len(self.radius) != len(self.points):
            raise ValueError(
                f"{self.name!r} has {len(self.points)} points and a list of {len(self.radius)} for radius; "
                "give one radius, or one for each point"
            )
        return self


class Terminals(Table):
    """What a port and a load share: a name, and the place of a gap."""

    name: Annotated[str, parsed(label)] = key("", "Numbered as `port1` or `load1` unless given.")
    at: Annotated[list[float] | None, parsed(_POINT, True)] = key(
        None, "`[x, y, z]`: a point of a wire, whose current counts from its first point toward its last."
    )
    group: Annotated[str | None, parsed(_group, True)] = key(
        None, "In place of `at`: a named line of edges in a mesh file."
    )
    line: Annotated[list[list[float]] | None, parsed(_polyline, True)] = key(
        None, "In place of `at`: `[[x, y, z], ...]`, a line along mesh edges, as across a strip."
    )

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if sum(place is not None for place in (self.at, self.group, self.line)) != 1:
            raise ValueError(
                f"{self.name!r} needs one place: at = [x, y, z] on a wire, or a group or a line of mesh edges"
            )
        return self


class Port(Terminals):
    """An ideal voltage source in a gap. All ports are driven at once; under a plane wave they are shorted."""

    voltage: Annotated[Any, parsed(phasor)] = key(1.0, "Peak volts, complex. 0 shorts the port.")
    delay: Annotated[float, parsed(_in("s", "0.5 ns"))] = key(
        0.0, 'A time by which the voltage lags, at every frequency: seconds, or `"0.5 ns"`.'
    )
    impedance: Annotated[float, parsed(values.positive(values.number))] = key(
        50.0, "The reference of S-parameters and of realised gain, in ohms. It does not load the antenna."
    )

    def volts(self, frequency: float) -> complex:
        return complex(self.voltage) * cmath.exp(-2j * math.pi * frequency * self.delay)


class Load(Terminals):
    """A lumped impedance in a gap: a circuit of any of R, L and C, or a fixed `impedance`."""

    resistance: Annotated[float | None, parsed(values.between(0, math.inf), True)] = key(None, "In ohms.")
    inductance: Annotated[float | None, parsed(values.between(0, math.inf, _in("H", "10 nH")), True)] = key(
        None, 'In henries, or `"10 nH"`.'
    )
    capacitance: Annotated[float | None, parsed(values.positive(_in("F", "2 pF")), True)] = key(
        None, 'In farads, or `"2 pF"`.'
    )
    parallel: Annotated[bool, parsed(values.flag)] = key(
        False, "Whether those that are given are in parallel rather than in series."
    )
    impedance: Annotated[Any, parsed(_passive, True)] = key(
        None, "In place of a circuit: complex ohms at every frequency."
    )

    @model_validator(mode="after")
    def _circuit_or_impedance(self) -> Self:
        circuit = any(part is not None for part in (self.resistance, self.inductance, self.capacitance))
        if circuit == (self.impedance is not None) or (self.parallel and not circuit):
            raise ValueError(
                f"{self.name!r} needs either an impedance, or any of resistance, inductance and capacitance"
            )
        return self

    def ohms(self, frequency: float) -> complex:
        if self.impedance is not None:
            return complex(self.impedance)
        jw = 2j * math.pi * frequency
        parts = [] if self.resistance is None else [complex(self.resistance)]
        parts += [] if self.inductance is None else [jw * self.inductance]
        parts += [] if self.capacitance is None else [1 / (jw * self.capacitance)]
        if not self.parallel:
            return sum(parts, 0j)
        if 0 in parts:
            return 0j
        siemens = sum(1 / part for part in parts)
        return 1 / siemens if abs(siemens) * OPEN_CIRCUIT_OHMS > 1 else complex(OPEN_CIRCUIT_OHMS)


class Pattern(Directions):
    """The gain toward every pair of a `theta` and a `phi`, with all ports driven."""


class Network(Table):
    """The ports as a network."""

    s_parameters: Annotated[Any, parsed(_wanted)] = key(
        "auto",
        "Whether to find the S-parameters, which takes a right-hand side for each port. `auto` does so by "
        f"a direct method, or with at most {MOST_ITERATED_PORTS} ports.",
    )

    def wanted(self, ports: int, direct: bool) -> bool:
        """Whether a solve, `direct` or iterative, is to find the admittance matrix of so many ports."""
        if self.s_parameters == "auto":
            return direct or ports <= MOST_ITERATED_PORTS
        return bool(self.s_parameters)
