"""Which files are CAD, by their names. The schema of a case asks too, so this imports no reader."""

from os import PathLike
from pathlib import Path

STEP, IGES = (".step", ".stp"), (".iges", ".igs")


def is_cad(path: str | PathLike[str]) -> bool:
    """Whether the file is named as STEP or IGES, and so is for `read_cad`."""
    return Path(path).suffix.lower() in STEP + IGES
