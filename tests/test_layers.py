"""Who may import whom: among the layers, among the sub-packages of each, and among the files."""

import ast
from collections import Counter
from functools import cache
from graphlib import TopologicalSorter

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
# Within a layer, each place imports only itself and those before it. A place is a sub-package or a file,
# and "." is the other files of the layer's own folder.
PLACES = {
    "core": ". low_rank",
    "mesh": "model geometry repair curved . io shapes remesh distributed regions uniting wires",
    "mom": ". rwg polynomial wire composite adaptivity low_frequency distributed discretisation",
    "mlfma": "settings expansion tree near far .",
    "solvers": ". krylov preconditioners lu compressed",
    "app": "case . geometry results excitations methods accuracy solve io compare plots run cli",
    "api": ".",
}
# `Result.save` and `Result.save_currents` are public, so a result must reach up to its writers.
UPWARD = {("app/results/result.py", "app/io/vtu.py"), ("app/results/result.py", "app/run/folder.py")}
MOST_FILES = 20


def sources(layer):
    return sorted(path.relative_to(ROOT) for path in (ROOT / layer).rglob("*.py"))


@cache
def imported_names(file):
    """The dotted name of all that a file imports, even inside functions."""
    package = ["wavetree"] if file.parts[0] == "api" else ["wavetree", *file.parent.parts]
    names = []
    for node in ast.walk(ast.parse((ROOT / file).read_text("utf-8"))):
        if isinstance(node, ast.Import):
            names += [alias.name.split(".") for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else []
            base += node.module.split(".") if node.module else []
            names += [[*base, alias.name] for alias in node.names]
    return names


def file_of(name):
    """The file that holds wavetree's module or name."""
    for length in range(len(name), 1, -1):
        stem = ROOT.joinpath(*name[1:length])
        for path in (stem / "__init__.py", stem.with_suffix(".py")):
            # A file system may not tell a name from a module that differs in case alone.
            if path.is_file() and stem.name in {one.stem for one in stem.parent.iterdir()}:
                return path.relative_to(ROOT)
    return (ROOT / "api/__init__.py").relative_to(ROOT)


def ties(layer):
    """(importer, imported) files."""
    return {
        (file, file_of(name))
        for file in sources(layer)
        for name in imported_names(file)
        if name[0] == "wavetree"
    }


def place(file):
    name = file.parts[1].removesuffix(".py")
    return name if len(file.parts) > 2 or name in PLACES[file.parts[0]].split() else "."


@pytest.mark.parametrize("layer", BELOW)
def test_a_layer_imports_only_those_below_it(layer):
    found = ties(layer)
    assert found and not [tie for tie in found if tie[1].parts[0] not in {layer, *BELOW[layer]}]


@pytest.mark.parametrize("layer", BELOW)
def test_a_sub_package_imports_only_those_before_it(layer):
    order, front = PLACES[layer].split(), f"{layer}/__init__.py"
    assert {place(file) for file in sources(layer)} == set(order)
    upward = {
        (file.as_posix(), other.as_posix())
        for file, other in ties(layer)
        if other.parts[0] == layer
        and file.as_posix() != front
        and order.index(place(other)) > order.index(place(file))
    }
    assert upward == {tie for tie in UPWARD if tie[0].startswith(f"{layer}/")}


def test_no_files_import_one_another_in_a_circle():
    order = TopologicalSorter()
    for file, other in (tie for layer in BELOW for tie in ties(layer)):
        if (file.as_posix(), other.as_posix()) not in UPWARD:
            order.add(file, other)
    assert len(list(order.static_order())) > 200


def test_no_folder_is_too_full_to_take_in():
    folders = Counter(file.parent for layer in BELOW for file in sources(layer))
    assert max(folders.values()) <= MOST_FILES, folders.most_common(1)


def test_the_application_knows_no_basis_and_makes_no_formulation():
    """Both are chosen in `mom`, so that a new one needs no branch here."""
    for file in sources("app"):
        assert not {"RWG", "Polynomial", "Composite"} & {name[-1] for name in imported_names(file)}, file
        calls = (
            node
            for node in ast.walk(ast.parse((ROOT / file).read_text("utf-8")))
            if isinstance(node, ast.Call)
        )
        assert not {"Formulation", "choose_formulation"} & {ast.unparse(call.func) for call in calls}, file


def test_only_core_imports_mpi4py():
    files = [file for layer in BELOW for file in sources(layer)]
    assert {file.parts[0] for file in files for name in imported_names(file) if name[0] == "mpi4py"} == {
        "core"
    }


def test_every_folder_is_a_package_and_imports_are_relative():
    """A wheel leaves out any other folder, and the kernels' cache follows no other import."""
    for file in (file for layer in BELOW for file in sources(layer)):
        assert (ROOT / file.parent / "__init__.py").exists(), file
        for node in ast.walk(ast.parse((ROOT / file).read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom) and not getattr(node, "level", 0):
                assert not ast.unparse(node).split()[1].startswith("wavetree"), file
