"""Remake the tables and figures of docs/validation.md or docs/performance.md from real runs.

A page holds each block between `<!-- block NAME -->` and `<!-- end -->`, and is written again after each.
Every run is kept in out/benchmarks. With --reuse a kept run is taken again, so that one serves both pages;
leave it out after a change to the solver. --quick writes to a copy of the page in out/benchmarks/quick.
"""

import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import wavetree as wt
from benchmarks.common import ROOT, options
from benchmarks.pages import antennas, performance, validation
from benchmarks.runs import Bench, add_runs

PAGES = {"validation": validation.BLOCKS | antennas.BLOCKS, "performance": performance.BLOCKS}
BLOCK = re.compile(r"(?<=<!-- block )(\S+) -->\n.*?(?=<!-- end -->)", re.DOTALL)


def rewrite(page, name, paragraphs):
    """The page is read anew, so that edits made during a long run are kept."""
    made = "\n\n".join([f"{name} -->", *paragraphs, ""])
    text = BLOCK.sub(lambda old: made if old[1] == name else old[0], page.read_text("utf-8"))
    draft = page.with_name(f".{page.name}.{name}")
    draft.write_text(text, "utf-8")
    draft.replace(page)


def arguments():
    parser = options(__doc__)
    add = parser.add_argument
    add("page", choices=PAGES)
    add("names", nargs="*", metavar="NAME", help="the blocks to remake; default: all")
    add("--list", action="store_true", help="name the blocks, with their rough wall times on two cores")
    add("--puma", type=Path, metavar="DIR", help="a built Puma-EM, without which the block `peer` is left")
    add("--peer-cases", nargs="+", metavar="CASE", help="as benchmarks.peer.compare takes them")
    add_runs(parser)
    asked = parser.parse_intermixed_args()
    if unknown := set(asked.names) - set(PAGES[asked.page]):
        parser.error(f"no block {', '.join(sorted(unknown))}; choose from {', '.join(PAGES[asked.page])}")
    if "peer" in asked.names and not asked.puma:
        parser.error("the block `peer` needs --puma DIR; see docs/peer.md")
    if asked.ranks < 1:
        parser.error("--ranks must be 1 or more")
    return asked


def main():
    asked = arguments()
    blocks, page = PAGES[asked.page], ROOT / f"docs/{asked.page}.md"
    marked = BLOCK.findall(page.read_text("utf-8"))
    if sorted(marked) != sorted(blocks):
        sys.exit(f"{page} must mark each of these blocks once: {', '.join(blocks)}")
    if asked.list:
        print("\n".join(f"{name:18}{blocks[name].minutes:5.1f} min" for name in marked))
        return
    bench, failed = Bench(asked), []
    if asked.quick:
        bench.kept.mkdir(parents=True, exist_ok=True)
        page = Path(shutil.copy(page, bench.kept))
    for name in asked.names or [name for name in marked if name != "peer" or asked.puma]:
        started = time.perf_counter()
        bench.begin(page.with_name(f"{asked.page}-{name}.png"))
        try:
            paragraphs = blocks[name].make(bench)
        except (SystemExit, subprocess.SubprocessError, wt.WavetreeError) as error:
            print(f"{name} is left as it was: {error}", file=sys.stderr)
            failed.append(name)
            continue
        rewrite(page, name, paragraphs)
        print(f"{name}, in {time.perf_counter() - started:.0f} s:", *paragraphs, "", sep="\n\n", flush=True)
    sys.exit(f"not remade in {page}: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
