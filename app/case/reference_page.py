"""The reference page of the case file, made from the schema: `wavetree schema > docs/case-file.md`."""

import inspect
import json

from . import values
from .array import MOST_ELEMENTS, Steer, Taper
from .case import MOST_DIRECTIONS, MOST_FIELD_SAMPLES, Case
from .table import Table, table_in
from .toml_file import LARGEST_CASE_BYTES

_OPENING = """\
# The case file

A case is a TOML file that says what to solve. `wavetree schema` prints this page from the schema that checks it.

```toml
frequency = "10.25 GHz"

[geometry]
file = "aircraft.unv"
units = "in"

[monostatic]
theta = 90
phi = { start = 0, stop = 180, step = 0.5 }
```

A case needs `frequency`; `[geometry]` or `[[wire]]`; and any of `[monostatic]`, `[bistatic]` and `[[port]]`. An unknown
key is an error. [Materials](materials.md) and [antennas](antennas.md) have pages of their own.

## Conventions

- Units are SI, angles are in degrees, and the time dependence is exp(+jωt).
- A direction (θ, φ) is where the radar or the observer stands: an incident wave comes from it.
- V is the unit vector of θ and H that of φ. `vh` is V received from H sent.
- Built-in shapes lie about the origin, and are sized in metres.

## Values

| kind | written as |
| --- | --- |
| range | `90`, `[0, 45, 90]`, `{ start = 0, stop = 180, step = 0.5 }` or `{ start = 0, stop = 180, count = 361 }`. Both ends are included, so the last step is shorter if `step` does not divide the span. |
| frequency | `3.5e9`, or text with Hz, kHz, MHz, GHz or THz: `"3.5 GHz"` |
| length | `0.25` in metres, or text with m, cm, mm, um, in or ft: `"9.936 in"` |
| complex number | `2`, or text: `"2.96-0.0963j"`. A port's voltage and a load's impedance may also be `{ magnitude = 1, phase = 90 }`. |

`--set KEY=VALUE` overrides a key on the command line: `--set solver.method=lu`, `--set "frequency=2 GHz"`,
`--set monostatic.phi.step=5`, or `--set geometry.2.edge=0.01` in the second of several bodies. A file that is
named there is relative to the current folder.
"""  # noqa: E501

_REPEATED = ("wire", "port", "load", "array")


def reference_page() -> str:
    sections = [_OPENING, f"## Top level\n\n{_keys(Case)}"]
    for name, field in Case.by_key().items():
        if table := table_in(field.annotation):
            heading = f"[[{name}]]" if name in _REPEATED else f"[{name}{'.NAME' * (name == 'materials')}]"
            sections.append(_section(f"## `{heading}`", table))
        if name == "array":
            sections += [_section("### `taper`", Taper), _section("### `steer`", Steer)]
    limits = {
        "frequencies": values.MOST_FREQUENCIES,
        "values in any other range": values.MOST_RANGE_VALUES,
        "directions × incident waves × frequencies": MOST_DIRECTIONS,
        "near-field points × incident waves × frequencies": MOST_FIELD_SAMPLES,
        "elements of an array": MOST_ELEMENTS,
        "bytes in a case file": LARGEST_CASE_BYTES,
    }
    rows = "".join(f"| {what} | {most:,} |\n" for what, most in limits.items())
    sections.append(f"## Limits\n\n| what | at most |\n| --- | --- |\n{rows}")
    return "\n".join(sections)


def _section(heading: str, table: type[Table]) -> str:
    return f"{heading}\n\n{inspect.getdoc(table)}\n\n{_keys(table)}"


def _keys(table: type[Table]) -> str:
    rows = ["| key | default | meaning |", "| --- | --- | --- |"]
    for name, field in table.model_fields.items():
        if field.description:
            unset = field.default in (None, {}, "")
            default = "required" if field.is_required() else "" if unset else f"`{json.dumps(field.default)}`"
            rows.append(f"| `{name}` | {default} | {field.description} |")
    return "\n".join(rows) + "\n"
