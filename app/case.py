"""A case: what to solve, checked in full before any work starts."""

import math
import os
from collections.abc import Iterable
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import BeforeValidator, ValidationError, model_validator

from ..core.arrays import Array
from ..core.errors import InputError
from . import case_values as values
from .case_file import override, read_case_file
from .case_geometry import Part
from .case_materials import Material, check_materials
from .case_outputs import Bistatic, Monostatic, NearField, listed
from .case_solver import Basis, Lu, Mlfma, Solver
from .case_table import REQUIRED, Table, explain, key, parsed

# Over all frequencies. A direction takes 64 bytes in memory and a near-field sample 192.
MOST_DIRECTIONS = 50_000_000
MOST_FIELD_SAMPLES = 10_000_000
_FREQUENCY = values.range_of(values.positive(values.hertz), values.hertz, values.MOST_FREQUENCIES)


class Case(Table):
    """A case, from `Case.load(path)` or from keywords that mirror the case file."""

    unsupported: ClassVar[dict[str, str]] = {
        "wire": "only surfaces can be solved",
        "port": "the only excitation is a plane wave",
        "pattern": "antenna gain needs ports; use [monostatic] or [bistatic]",
    }

    frequency: Annotated[Any, parsed(_FREQUENCY)] = key(
        REQUIRED, 'A range of frequencies. A number is in Hz; text takes a unit, as in `"10.25 GHz"`.'
    )
    geometry: Annotated[list[Part], BeforeValidator(listed)]
    materials: dict[str, Material] = {}
    monostatic: Monostatic | None = None
    bistatic: Bistatic | None = None
    near_field: NearField | None = None
    basis: Basis = Basis()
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
            old = old[0] if name == "geometry" and len(self.geometry) == 1 else old
            merge = name != "frequency" and isinstance(old, dict) and isinstance(change, dict)
            tables[name] = {**old, **change} if merge else change
        return type(self)(**tables)

    def to_dict(self) -> dict[str, Any]:
        """The resolved case as plain data, defaults included; `Case(**case.to_dict())` equals the case."""
        return self.model_dump(exclude_none=True)

    @property
    def frequencies(self) -> Array:
        """In Hz, in the order given."""
        return values.expand(self.frequency)

    @property
    def polynomial(self) -> bool:
        """Whether the basis is polynomial rather than RWG."""
        basis, parts = self.basis, self.geometry
        if basis.kind != "auto":
            return basis.kind == "polynomial"
        asked = basis.order != "auto" or basis.extra > 0 or any(part.curved for part in parts)
        return asked or all(part.is_generated and part.edge is None for part in parts)

    @model_validator(mode="after")
    def _suits_the_basis(self) -> Self:
        for part in () if self.polynomial else self.geometry:
            if part.curved or (part.graded and part.shape != "plate"):
                what = "curved = true" if part.curved else f"a graded {part.shape}"
                raise ValueError(
                    f'geometry: {what} needs kind = "polynomial" in [basis], and this case is RWG'
                )
        return self

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        count = len(self.frequencies)
        if len(np.unique(self.frequencies)) < count:
            raise ValueError("frequency: a value occurs twice")
        check_materials(self.materials, self.geometry, self.frequencies.tolist())
        if self.near_field and not self.bistatic:
            raise ValueError("[near_field] needs [bistatic], whose incident waves light the body")
        if not self.monostatic and not self.bistatic:
            raise ValueError("there is nothing to compute: add [monostatic] or [bistatic]")
        waves = self.bistatic.incident_count if self.bistatic else 0
        directions = self.monostatic.count if self.monostatic else 0
        directions += waves * self.bistatic.count if self.bistatic else 0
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
