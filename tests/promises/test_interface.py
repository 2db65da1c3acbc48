"""A program written against a release keeps working: its names, parameters, flags, keys and columns stay."""

import json
from importlib import import_module
from importlib.resources import files

import pytest
from promises import interface
from support import launch

import wavetree as wt

POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
# Defaults that gave a wrong result: with either, "cfie" was the EFIE and "jmcfie" was PMCHWT, in silence.
CORRECTED = {"wavetree.mom:Formulation": ["closed"], "wavetree.mom:composite_on": ["combined"]}
RECORDS = {path.parent.name: path for path in interface.SAMPLES.parent.glob("*/interface.json")}


@pytest.fixture(params=RECORDS)
def released(request):
    return json.loads(RECORDS[request.param].read_text("utf-8"))


def broken_calls(old, new):
    """The parameters through which a call that was right is now refused, or means something else."""
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    broken = []
    for place, (name, kind, default) in enumerate(old):
        new_place, new_kind, new_default = now.pop(name, (None, None, None))
        same_place = new_place == place or kind not in POSITIONAL
        same_kind = new_kind == kind or (new_kind == "POSITIONAL_OR_KEYWORD" and "VAR" not in kind)
        if not (same_place and same_kind and default in (None, new_default)):
            broken.append(name)
    return broken + [
        name for name, (_, kind, default) in now.items() if default is None and "VAR" not in kind
    ]


def breaks(old, new):
    found = broken_calls(old.get("parameters", ()), new.get("parameters", ()))
    for name, called in old.get("members", {}).items():
        if name not in new["members"] or (called is None) != (new["members"][name] is None):
            found.append(name)
        elif called is not None:
            found += [f"{name}({one})" for one in broken_calls(called, new["members"][name])]
    return found


@pytest.mark.parametrize(
    ("function", "broken"),
    [
        (lambda a, b=1, c=2, *, d=3, e=4: 0, []),
        (lambda b, a=1, *, d=3: 0, ["a", "b"]),
        (lambda a, b=2, *, d=3: 0, ["b"]),
        (lambda a, *, b=1, d=3: 0, ["b"]),
        (lambda a, b=1, *, e: 0, ["d", "e"]),
    ],
)
def test_a_changed_signature_is_noticed(function, broken):
    old = interface.parameters(lambda a, b=1, *, d=3: 0)
    assert broken_calls(old, interface.parameters(function)) == broken


def test_names_parameters_and_members_stay(released):
    now = {path: interface.described(interface.find(path)) for path in released["names"]} | interface.views()
    found = {path: breaks(old, now[path]) for path, old in (released["names"] | released["views"]).items()}
    assert {path: names for path, names in found.items() if names} == CORRECTED
    for module, _, name in (path.partition(":") for path in released["names"]):
        assert module not in interface.PACKAGES or name in import_module(module).__all__


def test_the_package_has_its_layers_its_version_and_its_command():
    assert [getattr(wt, name).__name__ for name in ("mesh", "mom", "mlfma", "solvers")] == [
        *interface.PACKAGES[1:]
    ]
    assert launch(1, "-m", "wavetree", "--version").stdout == f"wavetree {wt.__version__}\n"


def test_commands_and_flags_stay(released):
    now = interface.commands()
    for command, flags in released["commands"].items():
        for flag, (default, count, required, choices) in flags.items():
            own = now[command][flag]
            assert own[:2] == [default, count] and own[2] <= required and {*choices} <= {*own[3]}, flag
        assert not [flag for flag, own in now[command].items() if own[2] and flag not in flags]


def test_case_keys_and_their_words_stay(released):
    fields, old = interface.fields(), released["case_keys"]
    for key, was in old.items():
        assert fields[key].is_required() <= was["required"], key
        assert [word for word in was["words"] if not interface.accepts(fields[key], word)] == [], key
    added = {key: field for key, field in fields.items() if key not in old}
    assert not [
        key for key, field in added.items() if field.is_required() and key.rpartition(".")[0] in {"", *old}
    ]


def test_tables_keep_their_columns(released):
    assert released["columns"].items() <= interface.columns().items()


def test_shipped_cases_and_scripts_stay(released):
    for package, _, name in (path.partition("/") for path in released["examples"]):
        assert (files(f"wavetree.{package}") / name).is_file()
