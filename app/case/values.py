"""The kinds of value in a case: numbers with units, ranges and choices. Each parser returns plain data."""

import difflib
import math
import os
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal
from typing import Any

import numpy as np

from ...core.arrays import Array

HERTZ = {"hz": "1", "khz": "1e3", "mhz": "1e6", "ghz": "1e9", "thz": "1e12"}
METRES = {"m": "1", "cm": "1e-2", "mm": "1e-3", "um": "1e-6", "in": "0.0254", "ft": "0.3048"}
# Limits far above real use, so that a slip such as step = 1e-12 is refused before it fills the memory.
MOST_FREQUENCIES = 100_000
MOST_RANGE_VALUES = 1_000_000
# Squares and cubes of any allowed size stay well inside double precision.
LARGEST_NUMBER = 1e18
# A step that misses the end by less than this share of itself is taken to hit it.
_STEP_SLACK = 1e-6
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?"

Parser = Callable[[Any], Any]


def plain(value: Any) -> Any:
    """NumPy values, paths and tuples as the types that TOML has."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    return value.model_dump(exclude_unset=True) if hasattr(value, "model_dump") else value


def shown(value: Any) -> str:
    """A value for a message, on one line and short."""
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def suggestion(word: str, known: Iterable[str]) -> str:
    """'did you mean ...?' if a known word is near, or else the list of them."""
    words = {name.lower(): name for name in known}
    near = difflib.get_close_matches(word.lower(), words, n=1)
    return f"did you mean {words[near[0]]!r}?" if near else "choose from " + ", ".join(words.values())


def number(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError(f"must be a number, not {shown(value)}")
    if not abs(value) <= LARGEST_NUMBER:
        raise ValueError(f"must be a finite number, at most {LARGEST_NUMBER:g} in size, not {shown(value)}")
    return float(value)


def _with_units(value: Any, units: Mapping[str, str], example: str, fold_case: bool = False) -> float:
    if not isinstance(value, str):
        return number(value)
    match = re.fullmatch(rf"\s*({_NUMBER})\s*(\w*)\s*", value.replace("µ", "u").replace("μ", "u"))
    unit = (match[2].lower() if fold_case else match[2]) if match else None
    if not match or (unit and unit not in units):
        raise ValueError(f"cannot read {shown(value)}; write {example}")
    # Decimal arithmetic makes "2.58 GHz" exactly 2.58e9.
    return number(float(Decimal(match[1]) * Decimal(units[unit] if unit else 1)))


def complex_number(value: Any) -> float | str:
    """A real number, or else text that `complex` reads, since JSON and TOML have no complex type."""
    if isinstance(value, str):
        text = re.sub(r"\s*([-+*()])\s*", r"\1", re.sub("[−–]", "-", value.strip().lower())).replace("i", "j")
        text = re.sub(rf"j\*?({_NUMBER})", r"\1j", text).replace("*j", "j")
        try:
            value = complex(text.replace("_", " "))
        except ValueError:
            raise ValueError(f'cannot read {shown(value)}; write a number, or "2.96-0.0963j"') from None
    if not isinstance(value, complex):
        return number(value)
    real, imaginary = number(value.real) + 0.0, number(value.imag)
    return f"{real!r}{imaginary:+}j" if imaginary else real


def is_one_line(text: str) -> bool:
    """Spaces of every kind, soft hyphens and marks of direction are text; control characters are not."""
    return not any(unicodedata.category(letter) in ("Cc", "Cs", "Zl", "Zp") for letter in text)


def path_of(what: str) -> Parser:
    def parse_path(value: Any) -> str:
        if not isinstance(value, str) or not value.strip() or "\0" in value:
            raise ValueError(f"must be the path of {what}, not {shown(value)}")
        return os.path.abspath(os.path.expanduser(value))

    return parse_path


def keys(table: Any, parsers: Mapping[str, Parser], example: str) -> dict[str, Any]:
    """A small inline table, each of whose keys has its parser."""
    if not isinstance(table, dict):
        raise ValueError(f"must be a table such as {example}, not {shown(table)}")
    found = {}
    for key, value in table.items():
        if key not in parsers:
            raise ValueError(f"unknown key {key!r}; {suggestion(key, parsers)}")
        try:
            found[key] = parsers[key](value)
        except ValueError as error:
            raise ValueError(f"{key} {error}") from None
    return found


def hertz(value: Any) -> float:
    return _with_units(value, HERTZ, 'a number of Hz, or one with Hz, kHz, MHz, GHz or THz: "3.5 GHz"', True)


def metres(value: Any) -> float:
    return _with_units(value, METRES, f'a number of metres, or one with {", ".join(METRES)}: "12 mm"')


def decibels(value: Any) -> float:
    return _with_units(value, {"db": "1"}, 'a number of dB, as 0.1 or "0.1 dB"', True)


def positive(parse: Parser) -> Parser:
    def parse_positive(value: Any) -> float:
        if not (result := parse(value)) > 0:
            raise ValueError(f"must be positive, not {shown(value)}")
        if result < 1 / LARGEST_NUMBER:
            raise ValueError(f"{shown(value)} is too small; the least is {1 / LARGEST_NUMBER:g}")
        return float(result)

    return parse_positive


def between(low: float, high: float, parse: Parser = number) -> Parser:
    def parse_between(value: Any) -> Any:
        if not low <= (result := parse(value)) <= high:
            span = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:,.12g}"
            raise ValueError(f"must be {span}, not {shown(value)}")
        return result

    return parse_between


def whole(value: Any) -> int:
    if not number(value).is_integer():
        raise ValueError(f"must be a whole number, not {shown(value)}")
    return int(value)


def flag(value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError(f"must be true or false, not {shown(value)}")
    return value


def auto_or(parse: Parser) -> Parser:
    def parse_auto(value: Any) -> Any:
        if isinstance(value, str) and value.lower() != "auto":
            raise ValueError(f'must be "auto" or a number, not {shown(value)}')
        return "auto" if isinstance(value, str) else parse(value)

    return parse_auto


def choice(*known: str, later: tuple[str, ...] = ()) -> Parser:
    """One of `known`, in any case. Those in `later` are names of the interface that nothing implements."""

    def parse_choice(value: Any) -> str:
        word = value.strip().lower() if isinstance(value, str) else shown(value)
        if word in later:
            raise ValueError(f"{word!r} is not supported; choose from {', '.join(known)}")
        if word not in known:
            raise ValueError(f"{shown(value)} is not known; {suggestion(word, known)}")
        return word

    return parse_choice


def vector(parse: Parser, *lengths: int) -> Parser:
    def parse_vector(value: Any) -> list[Any]:
        if not isinstance(value, list) or len(value) not in lengths:
            raise ValueError(
                f"must be a list of {' or '.join(map(str, lengths))} numbers, not {shown(value)}"
            )
        return [parse(item) for item in value]

    return parse_vector


def edge(value: Any) -> float | str:
    """A length in metres, or "lambda/N"."""
    if isinstance(value, str) and re.search("lambda|λ", value, re.IGNORECASE):
        match = re.fullmatch(rf"\s*(?:lambda|λ)\s*/\s*({_NUMBER})\s*", value, re.IGNORECASE)
        if not match:
            raise ValueError(f'cannot read {shown(value)}; write a length, or "lambda/10"')
        return f"lambda/{positive(number)(float(match[1])):.12g}"
    return float(positive(metres)(value))


def range_of(parse: Parser, parse_step: Parser = number, most: int = MOST_RANGE_VALUES) -> Parser:
    """A number, a list, { start, stop, step } or { start, stop, count }."""

    def parse_range(value: Any) -> Any:
        if isinstance(value, list):
            if not 0 < len(value) <= most:
                raise ValueError(f"must have from 1 to {most:,} values, not {len(value):,}")
            return [parse(item) for item in value]
        return _span(value, parse, parse_step, most) if isinstance(value, dict) else parse(value)

    return parse_range


def _span(table: dict[str, Any], parse: Parser, parse_step: Parser, most: int) -> dict[str, Any]:
    parsers = {"start": parse, "stop": parse, "step": parse_step, "count": between(1, most, whole)}
    span = {}
    for key, value in table.items():
        if key not in parsers:
            unused = [name for name in parsers if name not in table]
            raise ValueError(f"unknown key {key!r}; {suggestion(key, unused or parsers)}")
        try:
            span[key] = parsers[key](value)
        except ValueError as error:
            raise ValueError(f"{key} {error}") from None
    if set(span) not in ({"start", "stop", "step"}, {"start", "stop", "count"}):
        raise ValueError("a range needs start, stop, and either step or count")
    width = span["stop"] - span["start"]
    if "count" in span:
        if (span["count"] == 1) != (width == 0):
            raise ValueError("count must be 1 if start equals stop, and at least 2 if it does not")
    elif span["step"] == 0 or width * math.copysign(1, span["step"]) < 0:
        raise ValueError(f"step = {span['step']:g} never leads from {span['start']:g} to {span['stop']:g}")
    elif (steps := width / span["step"]) > most - 1 + _STEP_SLACK:
        raise ValueError(f"step = {span['step']:g} gives {steps + 1:.3g} values; the limit is {most:,}")
    return span


def expand(spec: Any) -> Array:
    """The values of a parsed range. Both ends are included, so a last step may be shorter than the rest."""
    if not isinstance(spec, dict):
        return np.atleast_1d(np.array(spec, float))
    start, stop = spec["start"], spec["stop"]
    if "count" in spec:
        values = np.linspace(start, stop, spec["count"])
    else:
        steps = max(math.ceil((stop - start) / spec["step"] - _STEP_SLACK), int(stop != start))
        values = np.append(start + spec["step"] * np.arange(steps), stop)
    # Rounding turns 3 × 0.1 into 0.3, which is what the user meant and will search the tables for.
    inner = np.round(values[1:-1], 13 - math.ceil(math.log10(max(abs(start), abs(stop), 1e-30))))
    values[1:-1] = inner + 0.0
    return values
