"""From a TOML file and `--set` options to the tables of a case."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from ...core.errors import InputError
from ...core.text import read_text

# Room for a million listed points; anything larger is a mesh or a result named by mistake.
LARGEST_CASE_BYTES = 64 * 2**20


def read_case_file(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The tables of a file, with the files that they name made relative to its folder."""
    path = Path(path)
    if not path.exists():
        raise InputError(f"{path}: no such case file; `wavetree example` lists some to start from")
    text = read_text(path, LARGEST_CASE_BYTES)
    try:
        tables = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}{_hint(text, str(error))}") from None
    parts, materials = tables.get("geometry"), tables.get("materials")
    holders = [(part, "file") for part in (parts if isinstance(parts, list) else [parts])]
    holders += [(one, "table") for one in (materials.values() if isinstance(materials, dict) else ())]
    for table, key in holders:
        if isinstance(table, dict) and isinstance(table.get(key), str) and table[key].strip():
            table[key] = os.path.join(path.parent, os.path.expanduser(table[key]))
    return tables


def _hint(text: str, error: str) -> str:
    place = re.search(r"at line (\d+)", error)
    line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
    if not line or not line.isprintable():
        return ""
    if "\\" in line:
        advice = "; write paths with / or in 'single quotes'"
    elif re.search("[“”‘’]", line):
        advice = "; use straight quotes"
    else:
        advice = '; text needs quotes, as in "10 GHz"' if re.search(r"=\s*[^\"'\[{#]*[a-zA-Z]", line) else ""
    return f": {line[:80]}{advice}"


def override(tables: dict[str, Any], setting: str) -> None:
    """Apply `KEY=VALUE`. The value is TOML, or else plain text. `geometry.2.edge` is in the second part."""
    name, equals, text = setting.partition("=")
    *path, last = steps = re.sub(r"\[(\d+)\]", r".\1", name.strip()).split(".")
    if not equals or not all(steps):
        raise InputError(f"--set {setting!r}: write KEY=VALUE, as in --set solver.method=lu")
    try:
        (value,) = tomllib.loads(f"value = {text}").values()
    except (ValueError, RecursionError):
        value = text.strip()
    table: Any = tables
    for step in path:
        table, index = _entry(table, step, setting)
        if isinstance(table, dict) and not isinstance(table.get(index), dict | list):
            table[index] = {}
        table = table[index]
    table, index = _entry(table, last, setting)
    table[index] = value
    if isinstance(table, dict) and last in ("step", "count"):
        table.pop("count" if last == "step" else "step", None)


def _entry(table: Any, step: str, setting: str) -> tuple[Any, Any]:
    """The container and the index that one step of a key names."""
    if isinstance(table, dict):
        return ([table], 0) if step == "1" and "1" not in table else (table, step)
    if isinstance(table, list) and step.isdecimal() and 1 <= int(step) <= len(table):
        return table, int(step) - 1
    if isinstance(table, list) and len(table) == 1 and isinstance(table[0], dict) and not step.isdecimal():
        return table[0], step
    count = len(table) if isinstance(table, list) else 1
    raise InputError(f"--set {setting!r}: put a number from 1 to {count} there, as in geometry.1.edge")
