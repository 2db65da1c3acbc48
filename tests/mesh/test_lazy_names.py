"""The modules that import their names on first use."""

import ast
from importlib import import_module
from pathlib import Path

import pytest
from support import launch


@pytest.mark.parametrize("name", ["wavetree", "wavetree.mesh", "wavetree.mesh.shapes.tools"])
def test_a_type_checker_and_a_program_find_the_same_names(name):
    module = import_module(name)
    block = next(
        one for one in ast.parse(Path(module.__file__).read_text("utf-8")).body if isinstance(one, ast.If)
    )
    declared = {
        alias.name: getattr(import_module("." * line.level + line.module, module.__package__), alias.name)
        for line in block.body
        for alias in line.names
    }
    starred = {}
    exec(f"from {name} import *", starred)
    del starred["__builtins__"]
    assert starred == declared
    assert not hasattr(module, "no_such_name")


@pytest.mark.parametrize("name", ["wavetree", "wavetree.mesh"])
def test_dir_lists_the_public_names(name):
    module = import_module(name)
    assert {*module.__all__} <= {*dir(module)}


def test_the_schema_loads_the_records_of_the_shapes_and_no_meshing():
    lines = launch(1, "-X", "importtime", "-m", "wavetree", "schema").stderr.splitlines()
    loaded = {line.rpartition("|")[2].strip() for line in lines}
    assert "wavetree.mesh.shapes.sphere" in loaded
    assert not loaded & {"numba", "scipy", "wavetree.mesh.model.placement"}
