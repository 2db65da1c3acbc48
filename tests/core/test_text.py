import os

import pytest

from wavetree.core.errors import InputError
from wavetree.core.text import read_text

TEXT = "# façade à 20 °C\nfrequency = 1\n\nend\n"


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "latin-1", "cp1252"]
)
def test_any_editor_gives_the_same_text(tmp_path, encoding, newline):
    path = tmp_path / "café 1.txt"
    path.write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert read_text(path) == TEXT


def test_empty_file(tmp_path):
    (tmp_path / "a").touch()
    assert read_text(tmp_path / "a") == ""


def test_what_cannot_be_read_is_named(tmp_path):
    (tmp_path / "large").write_text("x" * 11)
    (tmp_path / "binary").write_bytes(bytes([0, 0, 1, 2, 0, 0, 0, 0]))
    (tmp_path / "cut").write_bytes("abc".encode("utf-16")[:-1])
    os.mkfifo(tmp_path / "pipe")
    causes = {"none": "no such file", ".": "folder", "large": "limit", "binary": "binary", "cut": "cut off"}
    for name, cause in (causes | {"pipe": "pipe", "large/below": "cannot be read"}).items():
        with pytest.raises(InputError, match=cause) as caught:
            read_text(tmp_path / name, limit=10)
        assert str(tmp_path / name) in str(caught.value)
