"""The kernel cache, in a home folder that unlike nodes share and that may be full."""

import errno
import os
import sys
from importlib import util
from pathlib import Path

import pytest
from support import calling, launch

from wavetree.core import kernels
from wavetree.core.errors import WavetreeError

SOURCE = "from wavetree.core.kernels import kernel\n\n\n@kernel\ndef twice(x):\n    return 2 * x\n"


@pytest.fixture
def folders(tmp_path, monkeypatch):
    """The cache and the node's own folder, both empty."""
    home, node = tmp_path / "home", tmp_path / "node"
    node.mkdir()
    (tmp_path / "fresh.py").write_text(SOURCE)
    monkeypatch.setenv("WAVETREE_CACHE", str(home))
    monkeypatch.setattr(kernels, "_scratch_folder", lambda: node)
    kernels._chosen_folders.cache_clear()
    yield home, node
    kernels._chosen_folders.cache_clear()


def compilations(folder, *arguments):
    """How many a new copy of the kernel needs for these calls."""
    spec = util.spec_from_file_location("fresh", folder / "fresh.py")
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, "fresh", module := util.module_from_spec(spec))
        spec.loader.exec_module(module)
        assert [module.twice(x) for x in arguments] == [2 * x for x in arguments]
    return len(module.twice.stats.cache_misses)


def fill(monkeypatch, *full):
    write = Path.write_bytes

    def write_or_fail(path, data):
        if any(map(path.is_relative_to, full)):
            write(path, data[:100])
            raise OSError(errno.EDQUOT, os.strerror(errno.EDQUOT))
        return write(path, data)

    monkeypatch.setattr(Path, "write_bytes", write_or_fail)


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_unlike_processors_never_write_the_same_file(folders, tmp_path):
    """Then it cannot matter which of them writes first."""
    home, _ = folders
    assert compilations(tmp_path, 21) == 1
    own = files(home)
    generic = {"NUMBA_CPU_NAME": "generic", "WAVETREE_CACHE": str(tmp_path / "other")}
    done = launch(1, "-c", "from fresh import twice; print(twice(21))", cwd=tmp_path, env=generic)
    assert done.stdout == "42\n", done.stderr
    (other,) = files(tmp_path / "other")
    assert len(own) == 1 and not (home / other.relative_to(tmp_path / "other")).exists()
    assert compilations(tmp_path, 21, 1.5) == 1 and own.items() < files(home).items()


def test_a_damaged_file_is_compiled_again(folders, tmp_path):
    compilations(tmp_path, 21)
    ((path, data),) = files(folders[0]).items()
    for damaged in (b"", data[:-9], data[:2000] + b"\xcc" * 64 + data[2064:]):
        path.write_bytes(damaged)
        assert [compilations(tmp_path, 21) for _ in range(2)] == [1, 0]


def test_a_full_cache_falls_back_on_the_node_and_then_on_memory(folders, tmp_path, monkeypatch):
    home, node = folders
    fill(monkeypatch, home)
    assert [compilations(tmp_path, 21) for _ in range(2)] == [1, 0]
    assert not files(home) and list(node.rglob("*.nbc"))
    with kernels.filling_cache(), pytest.raises(WavetreeError, match=r"quota exceeded.*WAVETREE_CACHE"):
        compilations(tmp_path, 21)
    fill(monkeypatch, node)
    assert [compilations(tmp_path, 1.5) for _ in range(2)] == [1, 1]


def test_a_cache_that_cannot_be_written_is_still_read(folders, tmp_path, monkeypatch):
    compilations(tmp_path, 21)
    access = os.access
    monkeypatch.setattr(os, "access", lambda path, mode: path != folders[0] and access(path, mode))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "next"))
    kernels._chosen_folders.cache_clear()
    assert compilations(tmp_path, 21, 1.5) == 1
    assert len(files(folders[0])) == len(files(tmp_path / "next")) == 1


def start_and_list_writes(folder):
    written = []

    def note(event, details):
        if event == "os.mkdir" or (event == "open" and details[2] & (os.O_WRONLY | os.O_RDWR)):
            written.append(details[0])

    sys.addaudithook(note)
    import wavetree.app.methods.mlfma  # noqa: F401

    print(compilations(folder, 21), written)


def test_a_start_with_a_warm_cache_writes_nothing(folders, tmp_path):
    compilations(tmp_path, 21)
    done = launch(1, "-B", *calling(start_and_list_writes, tmp_path))
    assert done.stdout == "0 []\n", done.stderr
