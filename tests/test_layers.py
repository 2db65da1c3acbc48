"""Who may import whom."""

import ast

import pytest
from support import ROOT

BELOW = {
    "core": set(),
    "mesh": {"core"},
    "mom": {"core", "mesh"},
    "mlfma": {"core", "mesh", "mom"},
    "solvers": {"core"},
    "app": {"core", "mesh", "mom", "mlfma", "solvers", "cases", "slurm"},
    "api": {"app", "core"},
}


def imports(layer):
    """(file, dotted name) of all that a layer imports, even inside functions."""
    package = ["wavetree"] if layer == "api" else ["wavetree", layer]
    for path in (ROOT / layer).glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((path.name, alias.name.split(".")) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = package[: len(package) + 1 - node.level] if node.level else []
                base += node.module.split(".") if node.module else []
                yield from ((path.name, [*base, alias.name]) for alias in node.names)


@pytest.mark.parametrize("layer", BELOW)
def test_a_layer_imports_only_those_below_it(layer):
    found = [(file, [*name, "api"][1]) for file, name in imports(layer) if name[0] == "wavetree"]
    assert found and not [(file, other) for file, other in found if other not in {layer, *BELOW[layer]}]


def test_only_core_imports_mpi4py():
    assert {layer for layer in BELOW for _, name in imports(layer) if name[0] == "mpi4py"} == {"core"}
