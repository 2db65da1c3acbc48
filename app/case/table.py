"""What all tables of a case share: typed keys that document themselves, and errors in plain words."""

from typing import Any, get_args

from pydantic import BaseModel, ConfigDict, Field, PlainValidator, ValidationError, model_validator
from pydantic.fields import FieldInfo

from .values import Parser, choice, shown, suggestion

REQUIRED: Any = ...


def key(default: Any, description: str) -> Any:
    return Field(default, description=description)


def parsed(parse: Parser, optional: bool = False) -> PlainValidator:
    """Check a key with a parser of `case_values`. From Python, None stands for an optional key left out."""
    return PlainValidator(lambda value: None if optional and value is None else parse(value))


def one_of(*known: str) -> PlainValidator:
    return parsed(choice(*known))


class Table(BaseModel):
    """A table of the case file."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    @classmethod
    def by_key(cls) -> dict[str, FieldInfo]:
        """The fields by their names in a case file."""
        return {field.alias or name: field for name, field in cls.model_fields.items()}

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            raise ValueError(f"must be a table of keys, not {shown(table)}")
        known = cls.by_key()
        for name in table:
            if name not in known:
                raise ValueError(f"unknown key {name!r}; {cls._hint(name)}")
        return table

    @classmethod
    def _hint(cls, name: str) -> str:
        """TOML puts a key in the last table opened, so a right key in a wrong place is a common slip."""
        if name in ("frequency", "accuracy"):
            return "it belongs at the top of the file, before the first [table]"
        homes = [table.__name__ for table in _all_tables(Table) if name in table.model_fields]
        names = {"Part": "geometry", "Solver": "solver", "Mlfma": "mlfma", "Lu": "lu", "Bistatic": "bistatic"}
        names |= {"Wire": "[wire]", "Port": "[port]", "Lattice": "[array]", "Network": "network"}
        for home in filter(names.__contains__, homes if len(homes) == 1 else ()):
            return f"it belongs in [{names[home]}]"
        return suggestion(name, cls.by_key())


def _all_tables(base: type[Table]) -> list[type[Table]]:
    return [table for child in base.__subclasses__() for table in (child, *_all_tables(child))]


def table_in(annotation: Any) -> type[Table] | None:
    """The table that a field holds, through lists and optionals."""
    if isinstance(annotation, type) and issubclass(annotation, Table):
        return annotation
    return next(filter(None, map(table_in, get_args(annotation))), None)


def explain(error: ValidationError, given: dict[str, Any]) -> str:
    """The first fault, as `solver.tolerance: must be ...`. The tables of a list count from 1."""
    fault = error.errors()[0]
    place, value = "", given
    for step in fault["loc"]:
        if isinstance(step, str):
            place += f".{step}"
            value = value.get(step, {}) if isinstance(value, dict) else {}
        elif isinstance(value, list):
            place += f"[{step + 1}]" if len(value) > 1 else ""
            value = value[step]
    if fault["type"] == "missing":
        return f"{place[1:]} is missing"
    words = str(fault["ctx"]["error"]) if fault["type"] == "value_error" else fault["msg"]
    return f"{place[1:]}: {words}" if place else words
