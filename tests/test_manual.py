"""The manual's links. `make manual` runs its examples."""

import runpy
from types import SimpleNamespace

from support import ROOT

manual = SimpleNamespace(**runpy.run_path(str(ROOT / "scripts/manual_text.py")))


def test_every_link_and_anchor_resolves():
    assert [fault for page in manual.pages() for fault in manual.broken_links(page)] == []


def test_the_readme_links_to_every_page():
    readme, *pages = manual.pages()
    assert {f"docs/{page.name}" for page in pages} <= set(manual.links(readme))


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
