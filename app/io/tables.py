"""The CSV and JSON files of a results folder.

If any frequency did not converge, every CSV file gains a last column, `converged`, of 1 and 0.
"""

import json
import math
import re
from typing import IO, Any

from ...core.arrays import Array
from ..case.values import plain
from ..results.outputs import Csv
from ..results.result import Result

_ROWS_AT_ONCE = 65_536


def to_json(value: Any) -> str:
    """Strict JSON: NumPy values become plain ones, and a number that is not finite becomes null."""
    return json.dumps(_finite(plain(value)), indent=2, allow_nan=False)


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_summary(file: IO[bytes], result: Result) -> None:
    file.write(f"{to_json(result.summary)}\n".encode())


def write_csv(file: IO[bytes], result: Result, table: Csv) -> None:
    marked = not result.converged
    file.write((",".join(["frequency_hz", *table.header, *["converged"] * marked]) + "\n").encode())
    for place, cells, columns in table.rows:
        solution = result.solutions[place]
        layout = f"{solution.frequency:.15g},{cells}" + f",{solution.converged:d}" * marked + "\n"
        for first in range(0, len(columns[0]), _ROWS_AT_ONCE):
            lists = (_values(column[first : first + _ROWS_AT_ONCE]) for column in columns)
            file.write("".join(layout % row for row in zip(*lists, strict=True)).encode())


def _values(column: Array) -> list[Any]:
    return list(map(_cell, column) if column.dtype == object else column.tolist())


def _cell(text: str) -> str:
    """Text that a spreadsheet neither splits nor takes for a formula."""
    text = f"'{text}" if text.startswith(tuple("=+-@")) else text
    return '"{}"'.format(text.replace('"', '""')) if re.search('[,;"]', text) else text
