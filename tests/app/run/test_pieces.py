"""Distributed arrays in a checkpoint: any ranks read what others wrote, and a failed save harms nothing."""

import errno
import os
import time
from contextlib import contextmanager
from itertools import count
from pathlib import Path

import numpy as np
import pytest
from support import on_ranks

from wavetree.app import pieces
from wavetree.app.pieces import Piece, read_rows
from wavetree.app.run.checkpoint import Checkpoint
from wavetree.core.comm import Comm
from wavetree.core.errors import InputError
from wavetree.core.launch import world

WHOLE = np.random.default_rng(0).standard_normal((101, 14)).view(complex)


def rows_of(comm, seed):
    """Scattered rows, of which the second rank has none."""
    order = np.random.default_rng(seed).permutation(len(WHOLE))
    return np.split(order, [30, 30, 85][: comm.size - 1])[comm.rank]


def state_of(comm, scale):
    rows = rows_of(comm, 1)
    return {"scale": np.array(scale), "x": Piece.of_rows(len(WHOLE), rows, scale * WHOLE[rows])}


def assert_holds(checkpoint, comm, scale):
    state, rows = checkpoint.read_state(0) if comm.rank == 0 else {}, rows_of(comm, 2)
    assert np.array_equal(read_rows(state.get("x"), rows, complex, comm), scale * WHOLE[rows])
    if comm.rank == 0:
        assert state["scale"] == scale
        assert list((checkpoint.path / "state-00000").iterdir()) == [state["x"].folder]


@contextmanager
def failing_disk(error):
    def fail(*_, **__):
        raise error

    with pytest.MonkeyPatch.context() as patch:
        if error:
            write = np.lib.format.write_array
            patch.setattr(
                np.lib.format,
                "write_array",
                lambda file, array, **options: (fail if array.ndim == 2 else write)(file, array, **options),
            )
        yield


def save_and_read(folder):
    comm, checkpoint = world(), Checkpoint(Path("run-1"))
    pieces.TILE_ROWS, pieces.TILE_ENTRIES = 16, 48
    # The path is relative, so the last rank cannot see the folder.
    os.chdir(folder / "run-1" if comm.rank == 3 else folder)
    for scale, (writers, readers) in enumerate([(4, 4), (4, 1), (1, 4), (3, 2), (2, 3)], 1):
        for ranks in (writers, readers):
            group = comm.split(int(comm.rank >= ranks))
            if comm.rank < writers == ranks:
                assert checkpoint.write_state(0, state_of(group, scale), group) is None
            if comm.rank < ranks:
                assert_holds(checkpoint, group, scale)
            group.free()
    for full in (0, 2):
        with failing_disk(comm.rank == full and OSError(errno.ENOSPC, "No space left on device")):
            assert "No space left" in checkpoint.write_state(0, state_of(comm, 9), comm)
        assert_holds(checkpoint, comm, 5)
    # Rank 0 fails only in the piece that it is writing for the last rank.
    write = pieces._write
    pieces._write = lambda path, tiles: write(path / "x" if path.stem == "piece-3" else path, tiles)
    assert "piece-3" in checkpoint.write_state(0, state_of(comm, 9), comm)
    assert_holds(checkpoint, comm, 5)
    rows = rows_of(comm, 3)
    assert np.array_equal(read_rows(None if comm.rank else WHOLE, rows, complex, comm), WHOLE[rows])


def test_any_ranks_read_what_others_wrote_and_a_full_disk_leaves_the_earlier_state(tmp_path):
    (tmp_path / "run-1").mkdir()
    on_ranks(4, save_and_read, tmp_path)
    assert not (tmp_path / "run-1/run-1").exists()


def test_a_kill_leaves_the_earlier_state_or_the_part_without_pieces(tmp_path):
    comm, checkpoint = Comm(), Checkpoint(tmp_path)

    def killed_saving(scale):
        with failing_disk(SystemExit()), pytest.raises(SystemExit):
            checkpoint.write_state(0, state_of(comm, scale), comm)
        return checkpoint.read_state(0)

    assert killed_saving(1) == {"scale": 1}
    checkpoint.write_state(0, state_of(comm, 2), comm)
    # What was read, and has not changed, is saved again without being written again.
    checkpoint.write_state(0, killed_saving(3), comm)
    assert_holds(checkpoint, comm, 2)
    assert checkpoint.remove_states() and not any(tmp_path.iterdir())


def test_a_state_is_never_saved_without_a_piece_that_it_needs(tmp_path, monkeypatch):
    comm, checkpoint, rows = Comm(), Checkpoint(tmp_path), np.arange(len(WHOLE))
    state = state_of(comm, 1) | {"kept": Piece.of_rows(len(WHOLE), rows, WHOLE, needed=True)}
    with failing_disk(OSError(errno.ENOSPC, "No space left on device")):
        assert "No space left" in checkpoint.write_state(0, state, comm)
    assert not any(tmp_path.iterdir())
    write = pieces._write
    monkeypatch.setattr(
        pieces, "_write", lambda path, tiles: write(path / "x" if path.parent.name[0] == "x" else path, tiles)
    )
    assert "not saved" in checkpoint.write_state(0, state, comm)
    saved = checkpoint.read_state(0)
    assert saved.keys() == {"scale", "kept"}
    assert np.array_equal(read_rows(saved["kept"], rows, complex, comm), WHOLE)


@pytest.mark.parametrize("damage", ["flipped", "missing"])
def test_a_damaged_piece_names_the_state_to_delete(damage, tmp_path):
    comm, checkpoint = Comm(), Checkpoint(tmp_path)
    checkpoint.write_state(0, state_of(comm, 1), comm)
    (piece,) = tmp_path.rglob("piece-*.npz")
    data = bytearray(piece.read_bytes())
    data[len(data) // 2] ^= 1
    piece.write_bytes(data) if damage == "flipped" else piece.unlink()
    with pytest.raises(InputError, match=r"state-00000\.npz: this checkpoint file is damaged"):
        assert_holds(checkpoint, comm, 1)


def test_the_time_to_write_is_scaled_from_a_trial_that_leaves_nothing(tmp_path, monkeypatch):
    checkpoint = Checkpoint(tmp_path)
    monkeypatch.setattr(time, "monotonic", count().__next__)
    assert checkpoint.seconds_to_write(0, 10**6, Comm()) == 0
    assert checkpoint.seconds_to_write(0, 2**35, Comm()) == pytest.approx(2**10, rel=1e-3)
    assert not any(tmp_path.iterdir())
