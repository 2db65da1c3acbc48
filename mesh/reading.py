from os import PathLike
from pathlib import Path

from ..core.errors import InputError
from ..core.text import read_text
from .elements import Malformed
from .format_unv import read_unv
from .preparation import validate
from .surface import Mesh


def read_mesh(path: str | PathLike[str]) -> Mesh:
    """The faces in a file, in the file's own numbers."""
    try:
        return validate(read_unv(read_text(Path(path))), str(path))
    except Malformed as error:
        raise InputError(f"{path}: {error}") from None
