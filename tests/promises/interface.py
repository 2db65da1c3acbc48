"""What a release offers to programs. To record one, run this at its commit:

python tests/promises/interface.py > tests/promises/data/COMMIT/interface.json
"""

import argparse
import dis
import inspect
import json
import re
import tempfile
from importlib import import_module
from pathlib import Path
from typing import Annotated

from pydantic import TypeAdapter

import wavetree as wt
from wavetree.app.case.table import table_in
from wavetree.app.cli.options import parser

ROOT = Path(__file__).resolve().parents[2]
SAMPLES = Path(__file__).with_name("data") / "7255a1d"
PACKAGES = ("wavetree", "wavetree.mesh", "wavetree.mom", "wavetree.mlfma", "wavetree.solvers")
# Paths that the manual or the package's metadata shows, beside the packages' own names.
PATHS = (
    "wavetree.app.geometry:build_surface",
    "wavetree.app.media:media_at",
    "wavetree.app.cli:command",
    "wavetree.core.arrays:even_bounds",
    "wavetree.mom.media:Medium",
    "wavetree.solvers.threads:sliced_threads",
)
# The parts of a result whose classes have no public name.
VIEWS = {
    "rcs": lambda results: results["format-1"].bistatic,
    "near_field": lambda results: results["format-1"].near_field,
    "solution": lambda results: results["format-1"].solutions[0],
    "lobes": lambda results: results["format-1-antenna"].pattern.lobes(theta=90),
}


def find(path):
    module, _, name = path.partition(":")
    return getattr(import_module(module), name)


def parameters(function):
    """[name, kind, default] of each; the default is None if it is required."""
    try:
        found = inspect.signature(function).parameters.values()
    except ValueError:  # a built-in, as the constructor of an exception is
        return []
    return [
        [
            one.name,
            one.kind.name,
            None if one.default is one.empty else re.sub(r" at 0x\w+", "", repr(one.default)),
        ]
        for one in found
    ]


def members(kind):
    """The public members of a class, with the parameters of those that are called."""
    names = set()
    for base in (base for base in kind.__mro__ if base.__module__.startswith("wavetree")):
        names |= {*vars(base), *inspect.get_annotations(base)}
        if inspect.isfunction(start := vars(base).get("__init__")):
            names |= {step.argval for step in dis.get_instructions(start) if step.opname == "STORE_ATTR"}
    return {
        name: parameters(member) if callable(member := getattr(kind, name, None)) else None
        for name in sorted(names)
        if not name.startswith("_")
    }


def described(thing):
    if inspect.isclass(thing):
        own = thing.__init__ if issubclass(thing, wt.Case) else thing
        return {"parameters": parameters(own), "members": members(thing)}
    return {"parameters": parameters(thing)} if callable(thing) else {}


def results():
    return {path.stem: wt.load(path) for path in sorted(SAMPLES.glob("*.h5"))}


def views():
    loaded = results()
    return {name: {"members": members(type(view(loaded)))} for name, view in VIEWS.items()}


def commands():
    """For each command, its arguments in order and its flags, each with its default and its choices."""
    top = parser()
    (group,) = (action for action in top._actions if isinstance(action, argparse._SubParsersAction))
    return {
        name: {
            flag: [repr(action.default), action.nargs, action.required, list(action.choices or ())]
            for number, action in enumerate(sorted(own._actions, key=lambda one: bool(one.option_strings)))
            if action is not group
            for flag in action.option_strings or [f"argument {number + 1}"]
        }
        for name, own in {"": top, **group.choices}.items()
    }


def fields(table=wt.Case, prefix=""):
    """The field of every case key, by its dotted name."""
    found = {}
    for key, field in table.by_key().items():
        found[prefix + key] = field
        if inner := table_in(field.annotation):
            found |= fields(inner, f"{prefix}{key}.")
    return found


def accepts(field, word):
    try:
        TypeAdapter(Annotated[field.annotation, *field.metadata]).validate_python(word)
    except (ValueError, wt.InputError):
        return False
    return True


def case_keys():
    """Whether each key is required, and which of the words in its description it takes as a value."""
    return {
        key: {
            "required": field.is_required(),
            "words": []
            if table_in(field.annotation) or accepts(field, "any word")
            else sorted(
                {word for word in re.findall(r"\w+", field.description or "") if accepts(field, word)}
            ),
        }
        for key, field in fields().items()
    }


def columns():
    """The first line of each table that the stored samples give."""
    found = {}
    for result in results().values():
        with tempfile.TemporaryDirectory() as folder:
            result.save(folder, figures=False)
            found |= {path.name: path.read_text().partition("\n")[0] for path in Path(folder).glob("*.csv")}
    return dict(sorted(found.items()))


def examples():
    shipped = (path for folder in ("cases", "slurm") for path in (ROOT / folder).iterdir())
    return sorted(f"{path.parent.name}/{path.name}" for path in shipped if not path.name.startswith("_"))


def record():
    """Of a class's members, those are promised that the manual shows."""
    pages = "".join(page.read_text("utf-8") for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")))
    code = re.findall(r"```python.*?```|```.*?```|`[^`]+`", pages, re.DOTALL)
    shown = {
        word for span in code if not re.match(r"```(?!python)", span) for word in re.findall(r"\w+", span)
    }
    paths = [f"{package}:{name}" for package in PACKAGES for name in import_module(package).__all__]
    names = {path: described(find(path)) for path in (*paths, *PATHS)}
    for one in names.values():
        if "members" in one:
            one["members"] = {name: member for name, member in one["members"].items() if name in shown}
    return {
        "names": names,
        "views": views(),
        "commands": commands(),
        "case_keys": case_keys(),
        "columns": columns(),
        "examples": dict.fromkeys(examples()),
    }


if __name__ == "__main__":
    sections = (
        f"{json.dumps(section)}: {{\n"
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        + "\n}"
        for section, entries in record().items()
    )
    print("{\n" + ",\n".join(sections) + "\n}")
