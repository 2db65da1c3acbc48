"""No test runs the benchmarks, so a rename in the source must break one here."""

import ast
import shutil
import sys
from importlib import import_module

import h5py
import numpy as np
import pytest
from support import ROOT

from benchmarks.app.differences import differences

FILES = sorted(ROOT.glob("benchmarks/**/*.py"))
# With the checkout on the path these import under their bare names, as second copies of wavetree's own.
LAYERS = {"api", "app", "cases", "core", "mesh", "mlfma", "mom", "slurm", "solvers"}


def module_of(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


@pytest.mark.parametrize("path", FILES, ids=module_of)
def test_a_benchmark_imports(path):
    """So do the imports that it puts off until a function runs."""
    import_module(module_of(path))
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("wavetree"):
            exec(ast.unparse(node), {})
    assert not LAYERS & set(sys.modules)


def changed(tmp_path, sample, name, change):
    """The differences of a stored result from a copy in which one dataset is changed."""
    stored = ROOT / f"tests/promises/data/7255a1d/{sample}.h5"
    with h5py.File(copy := shutil.copy(stored, tmp_path), "r+") as file:
        values = change(file[name][()])
        del file[name]
        file[name] = values
    return {column: gap for column, gap in differences(stored, copy, 80).items() if gap}


@pytest.mark.parametrize(
    ("sample", "name", "factor", "expected"),
    [
        ("format-1", "bistatic/amplitude", 1, {}),
        ("format-1", "bistatic/amplitude", 10, {"RCS and gain (dB)": 20, "far field": 9}),
        ("format-1", "bistatic/amplitude", -1, {"far field": 2}),
        ("format-1", "near_field/scattered", 1.5, {"near field": 0.5}),
        ("format-1-antenna", "ports/impedance_ohm", 1.5, {"impedance and S": 0.5}),
    ],
)
def test_the_comparison_with_a_release_sees_a_change(sample, name, factor, expected, tmp_path):
    assert changed(tmp_path, sample, name, lambda values: factor * values) == pytest.approx(expected)


def test_the_comparison_with_a_release_sees_gains_and_broken_results(tmp_path):
    def gap(change):
        return changed(tmp_path, "format-1-antenna", "pattern/gain_dbi", change)["RCS and gain (dB)"]

    assert gap(lambda gains: gains + 0.5) == pytest.approx(0.5)
    assert gap(lambda gains: gains.ravel()) == np.inf
    assert np.isnan(gap(lambda gains: gains * np.nan))
