"""No test runs the benchmarks, so a rename in the source must break one here."""

import ast
import sys
from importlib import import_module

import pytest
from support import ROOT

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
