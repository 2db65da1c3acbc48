"""The manual's pages as data, and the checks that run nothing: links, anchors, commands and flags."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
# A fenced block, with the comments that stand directly above it.
FENCE = re.compile(r"((?:^<!-- .* -->\n)*)^```(\w*)\n((?s:.*?))^```$", re.MULTILINE)
SPAN = re.compile(r"`([^`]+)`")
FLAG = re.compile(r"(?<![\w=-])--?[a-z][\w-]*")


@dataclass(frozen=True)
class Snippet:
    """A fenced block whose text starts at `line`. `marks` holds its comments, `<!-- KEY: VALUE -->`."""

    line: int
    language: str
    text: str
    marks: dict[str, str]


def pages(root: Path = ROOT) -> list[Path]:
    return [root / "README.md", *sorted(root.glob("docs/*.md"))]


def snippets(page: Path) -> list[Snippet]:
    text = page.read_text("utf-8")
    return [
        Snippet(
            text.count("\n", 0, found.start(3)) + 1,
            found[2],
            found[3],
            dict(re.findall(r"<!-- ([a-z ]+): (.+) -->", found[1])),
        )
        for found in FENCE.finditer(text)
    ]


def prose(page: Path) -> str:
    return FENCE.sub("", page.read_text("utf-8"))


def anchors(page: Path) -> set[str]:
    """As GitHub makes them: a repeated heading is numbered from its second use."""
    headings = re.findall(r"^#+ (.+)$", prose(page), re.MULTILINE)
    counts = Counter(re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings)
    return {f"{slug}-{n}" if n else slug for slug, count in counts.items() for n in range(count)}


def links(page: Path) -> list[str]:
    """The targets within the repository."""
    targets = re.findall(r"\]\(([^)\s]+)\)", SPAN.sub("", prose(page)))
    return [target for target in targets if not re.match(r"\w+:", target)]


def broken_links(page: Path) -> list[str]:
    faults = []
    for target in links(page):
        name, _, anchor = target.partition("#")
        path = page.parent / name if name else page
        if not path.exists():
            faults.append(f"{page.name}: the link to {target} finds no file")
        elif anchor and anchor not in anchors(path):
            faults.append(f"{page.name}: the link to {target} finds no such heading")
    return faults


def _commands() -> dict[str, set[str]]:
    """The flags of each command of `wavetree`. argparse has no public way to list them."""
    from wavetree.app.cli.options import parser

    (choices,) = (action.choices for action in parser()._actions if action.dest == "command")
    return {name: set(command._option_string_actions) for name, command in choices.items()}


def unknown_names(page: Path) -> list[str]:
    """The commands, flags, make targets and scripts that a page names and that do not exist."""
    commands, faults = _commands(), []
    benchmarks = "".join(path.read_text("utf-8") for path in ROOT.glob("benchmarks/**/*.py"))
    any_flag = set().union(*commands.values(), re.findall(r'"(--[\w-]+)"', benchmarks), ["--version"])
    targets = re.search(r"^\.PHONY:(.*)", (ROOT / "Makefile").read_text(), re.MULTILINE)[1].split()
    shell = [line for one in snippets(page) if one.language == "sh" for line in one.text.splitlines()]
    for written in [*SPAN.findall(prose(page)), *shell]:
        words, unknown = written.partition(" #")[0], []
        if called := re.search(r"(?:^|\s)wavetree\s+([a-z]+)(.*)", words):
            name, rest = called.groups()
            unknown = set(FLAG.findall(rest)) - commands[name] if name in commands else [name]
        elif words.startswith("--"):
            unknown = set(FLAG.findall(words)) - any_flag
        elif made := re.match(r"make (\w+)", words):
            unknown = set(made.groups()) - set(targets)
        paths = re.findall(r"(?<![\w/])(?:benchmarks|scripts|tests|cases|slurm)/[\w./-]*", words)
        paths += [f"{name.replace('.', '/')}.py" for name in re.findall(r"-m (benchmarks[\w.]*)", words)]
        unknown = [*sorted(unknown), *(path for path in paths if not (ROOT / path).exists())]
        faults += [f"{page.name}: there is no {name}, in `{written}`" for name in unknown]
    return faults
