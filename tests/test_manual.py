"""The manual's links, and its reference pages. `make manual` runs its examples."""

import inspect
import re

import make_reference as reference
import manual_text as manual
import pytest
from docstring_markdown import markdown
from public_names import entry

from wavetree.mom import mie_amplitudes


def test_every_link_and_anchor_resolves():
    assert [fault for page in manual.pages() for fault in manual.broken_links(page)] == []


def test_the_readme_links_to_every_page():
    readme, *pages = manual.pages()
    assert {f"docs/{page.name}" for page in pages} <= set(manual.links(readme))


def test_quoted_source_is_still_the_source():
    quoted = [one for page in manual.pages() for one in manual.snippets(page) if "excerpt" in one.marks]
    assert quoted
    for snippet in quoted:
        source = (manual.ROOT / snippet.marks["excerpt"]).read_text("utf-8")
        for part in re.split(r"^ *\.\.\.\n", snippet.text, flags=re.MULTILINE):
            assert part in source, f"{snippet.marks['excerpt']} no longer has:\n{part}"


def test_broken_links_and_unknown_names_are_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "# A `[table]`, twice\n## A `[table]`, twice\n"
        "[good](#a-table-twice), [good](page.md#a-table-twice-1), `a[0](code)`\n"
        "[`bad`](gone.md), [bad](#comment)\n"
        "`wavetree run --resume`, `wavetree check --resume`, `wavetree walk`, `--slowly`, `make tea`\n"
        "```sh\n# comment\nsrun --mpi=pmi2 wavetree doctor --loud\n```\n"
    )
    assert [fault.split()[4] for fault in manual.broken_links(page)] == ["gone.md", "#comment"]
    unknown = [fault.split()[4] for fault in manual.unknown_names(page)]
    assert unknown == ["--resume,", "walk,", "--slowly,", "tea,", "--loud,"]


@pytest.mark.parametrize("package", reference.PACKAGES)
def test_the_reference_is_up_to_date(package):
    written = (reference.DOCS / reference.page_of(package)).read_text("utf-8")
    assert written == reference.page(package), "run `make reference`"


def test_every_public_name_has_a_docstring():
    assert list(reference.undocumented()) == []


def test_a_signature_in_the_reference_is_that_of_the_source():
    shown = reference.signature(entry("mie_amplitudes", mie_amplitudes), reference.WIDTH)
    assert f"def {shown}:" in inspect.getsource(mie_amplitudes)


@pytest.mark.parametrize(
    ("docstring", "shown"),
    [
        ("[rows]: metres, of\n`x` and y[0, 1].", "`[rows]`: metres, of `x` and `y[0, 1]`."),
        ("a* b* for <x>, if n <= 2 `*m`", r"a\* b\* for \<x>, if n <= 2 `*m`"),
        ("a, b  [n] in\n      volts\nc     amperes", "- `a, b`: `[n]` in volts\n- `c`: amperes"),
        ("import a\n\nb = a.c()  # one", "```py\nimport a\n\nb = a.c()  # one\n```"),
        ("It solves\n    A x = b", "```text\nIt solves\n    A x = b\n```"),
    ],
)
def test_a_docstring_as_markdown(docstring, shown):
    assert markdown(docstring) == shown
