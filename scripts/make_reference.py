"""Write docs/reference*.md from the signatures and docstrings of the public names."""

import argparse
import inspect
import re
import textwrap
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name

from docstring_markdown import markdown
from public_names import Entry, entry, undocumented_members

DOCS = Path(__file__).resolve().parents[1] / "docs"
PACKAGES = ("wavetree", "wavetree.mesh", "wavetree.mom", "wavetree.mlfma", "wavetree.solvers")
WIDTH = 100
NOTICE = "<!-- `make reference` writes this page from the source's docstrings. -->"
CONVENTIONS = (
    "`Array` is a NumPy array, and a list in square brackets, such as `[frequency, theta, phi]`, names its "
    "axes. A `comm` is an MPI communicator, and a collective call is one that all its ranks must make."
)
# The classes of a result's parts. A program meets them, but has no need to import them.
RESULT_PARTS = (
    "wavetree.app.results.rcs.Rcs",
    "wavetree.app.results.rcs.NearFields",
    "wavetree.app.results.solution.FrequencyResult",
    "wavetree.app.results.solution.SolvedMesh",
    "wavetree.app.results.pattern.Lobes",
)
# What the manual uses beside the packages' own names.
OTHER_PATHS = (
    "wavetree.app.geometry.build_surface",
    "wavetree.app.media.media_at",
    "wavetree.core.arrays.even_bounds",
    "wavetree.solvers.threads.sliced_threads",
)


@dataclass(frozen=True)
class Section:
    """`entries` are by their headings."""

    title: str
    words: str
    entries: dict[str, Entry]


def page_of(package: str) -> str:
    return f"{package.replace('wavetree', 'reference').replace('.', '-')}.md"


def sections(package: str) -> list[Section]:
    module = import_module(package)
    things = {name: getattr(module, name) for name in module.__all__}
    entries = [entry(name, thing, list(things.values())) for name, thing in things.items()]
    groups = {"Classes": ("class", "protocol"), "Functions": ("function", "context manager")}
    groups |= {"Exceptions": ("exception",), "Constants": ("constant",)}
    found = [
        Section(title, "", {one.name: one for one in entries if one.kind in kinds})
        for title, kinds in groups.items()
    ]
    if package == "wavetree":
        parts, others = (
            {path: entry(path.rpartition(".")[2], resolve_name(path)) for path in paths}
            for paths in (RESULT_PARTS, OTHER_PATHS)
        )
        words = "A `Result` and its members return these. Their import paths are not public."
        found.append(Section("Parts of a result", words, {one.name: one for one in parts.values()}))
        found.append(Section("Other import paths", "", others))
    return [section for section in found if section.entries]


def signature(one: Entry, width: int | None = None) -> str:
    if one.parameters is None:
        return one.name + one.ending
    line = f"{one.name}({', '.join(one.parameters)}){one.ending}"
    if width is None or len(line) <= width:
        return line
    return "\n".join([f"{one.name}(", *(f"    {each}," for each in one.parameters), f"){one.ending}"])


def member_lines(kind: Entry) -> Iterator[str]:
    for member in kind.members:
        if not member.described_by:
            owner = f"{kind.name}." * (member.kind == "class method")
            words = textwrap.indent(markdown(member.docstring), "  ")
            # A backslash breaks the line before a sentence. A list or a block starts its own.
            parting = "\n\n" if words.startswith(("  - ", "  ```")) else "\\\n"
            yield f"- `{owner}{signature(member)}`" + (parting + words if words else "")


def described(heading: str, one: Entry) -> Iterator[str]:
    yield f"### `{heading}`"
    before = {"class": "class ", "protocol": "class ", "exception": "class ", "context manager": "with "}
    yield f"```py\n{before.get(one.kind, '')}{signature(one, WIDTH)}\n```"
    yield markdown(one.docstring)
    for other in sorted({member.described_by for member in one.members} - {""}):
        yield f"It has the members of [`{other}`](#{other.lower()})."
    if lines := list(member_lines(one)):
        yield "**Members**\n\n" + "\n".join(lines)


def contents(found: list[Section]) -> str:
    """GitHub numbers an anchor from its second use, as for `Mesh` and then `mesh`."""
    used: Counter[str] = Counter()

    def link(heading: str, name: str) -> str:
        slug = re.sub(r"[^\w-]", "", heading.lower())
        used[slug] += 1
        return f"[`{name}`](#{slug}{f'-{used[slug] - 1}' * (used[slug] > 1)})"

    return "\n".join(
        f"- {section.title}: {', '.join(link(heading, one.name) for heading, one in section.entries.items())}"
        for section in found
    )


def page(package: str) -> str:
    found, others = sections(package), (other for other in PACKAGES if other != package)
    opening = markdown(inspect.getdoc(import_module(package)) or "")
    links = ", ".join(f"[`{other}`]({page_of(other)})" for other in others)
    keys = "[Case files](case-file.md) has the keywords of a `Case`. " * (package == "wavetree")
    parts = [f"# Reference: `{package}`", NOTICE, opening, CONVENTIONS, f"{keys}See also {links}."]
    parts.append(contents(found))
    for section in found:
        parts += [f"## {section.title}", section.words]
        parts += [part for heading, one in section.entries.items() for part in described(heading, one)]
    return "\n\n".join(filter(None, parts)) + "\n"


def undocumented(members: bool = False) -> Iterator[str]:
    """The public names with no docstring, or the public members of classes. A constant shows its value."""
    for package in PACKAGES:
        for one in (one for section in sections(package) for one in section.entries.values()):
            if members:
                yield from (f"{package}: {name}" for name in undocumented_members(one))
            elif not one.docstring and one.kind != "constant":
                yield f"{package}: {one.name}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--missing", action="store_true", help="only list what has no docstring")
    if parser.parse_args().missing:
        print(*undocumented(), *undocumented(members=True), sep="\n")
        return
    for package in PACKAGES:
        (DOCS / page_of(package)).write_text(page(package), "utf-8")


if __name__ == "__main__":
    main()
