"""A run that a release stopped in the middle of a solve goes on from there."""

import shutil

import numpy as np
import pytest
from stored import RELEASE
from support import launch

import wavetree as wt

# The key under which each stored run holds its unfinished solve.
UNFINISHED = {"sweep": "guess", "compressed": "mix", "antenna": "port_guess"}


def stopped_copy(name, folder):
    shutil.copytree(RELEASE / name, folder, dirs_exist_ok=True)
    return wt.load(folder / "stopped")


def resume(folder, ranks=1):
    command = ("-m", "wavetree", "run", "case.toml", "-o", "stopped", "--resume", "--no-figures")
    done = launch(ranks, *command, cwd=folder)
    assert done.returncode == 0, done.stderr
    return wt.load(folder / "stopped"), done.stderr


def assert_is_the_whole_run(result, folder):
    assert result.complete and result.converged
    for name in result.tables:
        assert (
            max(
                row["error_db"]
                for row in wt.compare(
                    result,
                    folder / f"{name}.csv",
                )
            )
            < 0.02
        )
    if result.ports:
        table = np.loadtxt(folder / "ports.csv", delimiter=",", skiprows=1, usecols=(2, 3))
        assert np.allclose(result.ports.impedance.ravel(), table @ [1, 1j], rtol=1e-4)


def assert_kept(old, new):
    assert new.summary == old.summary
    for name in ("monostatic", "bistatic", "currents", "residuals", "history"):
        assert np.array_equal(getattr(new, name), getattr(old, name)), name
    for name, array in old.antenna.arrays.items() if old.antenna else ():
        assert np.array_equal(new.antenna.arrays[name], array), name


@pytest.mark.parametrize(("name", "ranks"), [("sweep", 2), ("compressed", 1), ("antenna", 1)])
def test_a_stored_checkpoint_is_resumed(name, ranks, tmp_path):
    before = stopped_copy(name, tmp_path)
    with np.load(tmp_path / "stopped/checkpoint/run-1/state-00001.npz") as state:
        assert UNFINISHED[name] in state
        history = state["history"]
    after, _ = resume(tmp_path, ranks)
    assert_is_the_whole_run(after, tmp_path)
    assert_kept(before.solutions[0], after.solutions[0])
    # It went on from the saved solution, which is better than a first step from nothing.
    resumed = after.solutions[1].history
    assert np.array_equal(resumed[: len(history)], history) and resumed[len(history)] <= history[-1]
