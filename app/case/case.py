"""A case: what to solve, checked in full before any work starts."""

import math
import os
from collections.abc import Iterable
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, ValidationError, model_validator

from ...core.arrays import Array
from ...core.errors import InputError
from . import values
from .antenna import Load, Network, Pattern, Port, Wire
from .array import KINDS, Lattice, check_arrays, written_out
from .geometry import Part
from .materials import Material, check_materials
from .outputs import Bistatic, Monostatic, NearField
from .solver import BasisTable, Lu, Mlfma, Solver
from .table import REQUIRED, Table, explain, key, parsed
from .toml_file import override, read_case_file

# Over all frequencies. A direction takes 64 bytes in memory and a near-field sample 192.
MOST_DIRECTIONS = 50_000_000
MOST_FIELD_SAMPLES = 10_000_000
_FREQUENCY = values.range_of(values.positive(values.hertz), values.hertz, values.MOST_FREQUENCIES)


def _tables(value: Any) -> list[Any]:
    """No table, one or several."""
    return value if isinstance(value, list) else [] if value is None else [value]


def _numbered(kind: str) -> BeforeValidator:
    """Tables that take their kind and number for a name, unless they have one."""
    return BeforeValidator(
        lambda value: [
            {"name": f"{kind}{number}"} | table if isinstance(table, dict) else table
            for number, table in enumerate(_tables(value), 1)
        ]
    )


class Case(Table):
    """A case, from `Case.load(path)` or from keywords that mirror the case file."""

    frequency: Annotated[Any, parsed(_FREQUENCY)] = key(
        REQUIRED, 'A range of frequencies. A number is in Hz; text takes a unit, as in `"10.25 GHz"`.'
    )
    accuracy: Annotated[float | None, parsed(values.between(1e-4, 10, values.decibels), True)] = key(
        None,
        'The mean error that is wanted, in dB, as `0.1` or `"0.1 dB"`. The run then estimates its error, and '
        "refines until that is met. See [accuracy](accuracy.md).",
    )
    geometry: Annotated[list[Part], BeforeValidator(_tables)] = Field([])
    materials: dict[str, Material] = Field({})
    wire: Annotated[list[Wire], _numbered("wire")] = Field([])
    port: Annotated[list[Port], _numbered("port")] = Field([])
    load_: Annotated[list[Load], _numbered("load")] = Field([], alias="load")
    array: Annotated[list[Lattice], BeforeValidator(_tables)] = Field([])
    pattern: Pattern | None = None
    network: Network = Network()
    monostatic: Monostatic | None = None
    bistatic: Bistatic | None = None
    near_field: NearField | None = None
    basis: BasisTable = BasisTable()
    solver: Solver = Solver()
    mlfma: Mlfma = Mlfma()
    lu: Lu = Lu()

    def __init__(self, /, **tables: Any) -> None:
        tables = values.plain(tables)
        try:
            super().__init__(**tables)
        except ValidationError as error:
            raise InputError(explain(error, tables)) from None

    @classmethod
    def load(cls, path: str | os.PathLike[str], overrides: Iterable[str] = ()) -> Self:
        """Read a TOML file. Each override is `KEY=VALUE`, as for `--set`."""
        tables = read_case_file(path)
        for setting in overrides:
            override(tables, setting)
        try:
            return cls(**tables)
        except InputError as error:
            raise InputError(f"{os.fspath(path)}: {error}") from None

    def replace(self, **changes: Any) -> Self:
        """A checked copy with some keys changed: `case.replace(frequency=2e9, solver={"method": "lu"})`.

        A table keeps the keys that the change leaves out.
        """
        tables = self.to_dict()
        for name, change in values.plain(changes).items():
            old: Any = tables.get(name)
            old = old[0] if isinstance(old, list) and len(old) == 1 else old
            merge = name != "frequency" and isinstance(old, dict) and isinstance(change, dict)
            tables[name] = {**old, **change} if merge else change
        return type(self)(**tables)

    def to_dict(self) -> dict[str, Any]:
        """The resolved case as plain data, defaults included; `Case(**case.to_dict())` equals the case."""
        return self.model_dump(exclude_none=True, by_alias=True)

    @property
    def frequencies(self) -> Array:
        """In Hz, in the order given."""
        return values.expand(self.frequency)

    @property
    def loads(self) -> list[Load]:
        """The [[load]] tables, whose own name is taken by `Case.load`."""
        return self.load_

    @property
    def expanded(self) -> "Case":
        """The same case with its arrays written out: the platform first, and then element by element."""
        return self._written_out if self.array else self

    @cached_property
    def _written_out(self) -> "Case":
        found = written_out(self.array, self._placed)
        kept = {name: getattr(self, name) for name in type(self).model_fields}
        return self.model_construct(None, **kept | {"load_": found.pop("load"), "array": []} | found)

    @property
    def _placed(self) -> dict[str, list[Any]]:
        return dict(zip(KINDS, (self.geometry, self.wire, self.port, self.loads), strict=True))

    @property
    def port_names(self) -> list[str]:
        """In the order of the expanded case, as are the ports, loads and wires of all that follows."""
        return [port.name for port in self.expanded.port]

    def port_voltages(self, frequency: float) -> Array:
        """Complex peak volts, with the tapers and the steering of arrays."""
        return np.array([port.volts(frequency) for port in self.expanded.port], complex)

    @property
    def reference_impedances(self) -> Array:
        """[port] in ohms."""
        return np.array([port.impedance for port in self.expanded.port], float)

    def load_impedances(self, frequency: float) -> Array:
        """[load]: complex ohms at a frequency in Hz."""
        return np.array([load.ohms(frequency) for load in self.expanded.loads], complex)

    @property
    def wire_conductivities(self) -> Array:
        """In S/m, and infinite for a perfect wire."""
        return np.array([wire.conductivity or math.inf for wire in self.expanded.wire], float)

    @property
    def polynomial(self) -> bool:
        """Whether the basis is polynomial rather than RWG."""
        basis, parts = self.basis, self.geometry
        if basis.kind != "auto":
            return basis.kind == "polynomial"
        asked = basis.order != "auto" or basis.extra > 0 or any(part.curved for part in parts)
        return asked or bool(self.accuracy) or all(part.is_generated and part.edge is None for part in parts)

    @model_validator(mode="after")
    def _suits_the_basis(self) -> Self:
        for part in () if self.polynomial else self.geometry:
            if part.curved or (part.graded and not part.has_gradable_triangles):
                what = "curved = true" if part.curved else f"a graded {part.shape}"
                raise ValueError(
                    f'geometry: {what} needs kind = "polynomial" in [basis], and this case is RWG'
                )
        return self

    @model_validator(mode="after")
    def _something_to_drive(self) -> Self:
        if not self.geometry and not self.wire:
            raise ValueError("geometry is missing or empty: add a [geometry] or a [[wire]]")
        if self.pattern and not self.port:
            raise ValueError("[pattern] is the gain of driven ports: add a [[port]], or use [bistatic]")
        if self.network.s_parameters is True and not self.port:
            raise ValueError("network.s_parameters needs a [[port]]")
        if self.port and not any(complex(port.voltage) for port in self.port):
            raise ValueError("port: every voltage is 0, so nothing drives the antenna")
        for gap in () if self.geometry else (*self.port, *self.loads):
            if gap.at is None:
                raise ValueError(
                    f"{gap.name!r} lies on mesh edges, and there is no [geometry]; "
                    "put it on a wire with at = [x, y, z]"
                )
        check_arrays(self.array, self._placed)
        return self

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        count = len(self.frequencies)
        if len(np.unique(self.frequencies)) < count:
            raise ValueError("frequency: a value occurs twice")
        check_materials(self.materials, self.geometry, self.frequencies.tolist())
        if self.near_field and not self.bistatic:
            raise ValueError("[near_field] needs [bistatic], whose incident waves light the body")
        if not self.monostatic and not self.bistatic and not self.port:
            raise ValueError("there is nothing to compute: add [monostatic], [bistatic] or a [[port]]")
        waves = self.bistatic.incident_count if self.bistatic else 0
        directions = self.monostatic.count if self.monostatic else 0
        directions += waves * self.bistatic.count if self.bistatic else 0
        directions += self.pattern.count if self.pattern else 0
        samples = waves * math.prod(self.near_field.shape) if self.near_field else 0
        for total, limit, what in (
            (count * directions, MOST_DIRECTIONS, "directions"),
            (count * samples, MOST_FIELD_SAMPLES, "near-field points"),
        ):
            if total > limit:
                raise ValueError(
                    f"{total:,} {what} over all frequencies and incident waves; the limit is {limit:,}. "
                    "Take larger steps, or split the case"
                )
        return self
