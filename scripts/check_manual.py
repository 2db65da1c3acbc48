"""Run the manual's examples in scratch folders, and check its links and the flags that it names.

sh      each block runs in a folder of its own; a benchmark gets --quick
python  a page's blocks run as one program; the page's first whole case is its case.toml
toml    each block is loaded as a case

A comment directly above a block changes that:

<!-- not run: REASON -->    only its syntax is checked
<!-- fragment: REASON -->   it is TOML, but no whole case
<!-- before: COMMAND -->    a shell command that makes what the block needs
<!-- status: N -->          the shell block must end with this exit status rather than 0
<!-- file: NAME -->         the reader saves the block under this name, so it is saved and not run
<!-- excerpt: PATH -->      the block quotes that file, apart from lines of `...`; a test holds it to that

On a page that saves files, such as the tutorial, the shell blocks run in order in one folder.
"""

import argparse
import os
import signal
import subprocess
import sys
import tempfile
import time
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

from manual_text import ROOT, Snippet, broken_links, pages, snippets, unknown_names

import wavetree as wt

MARKS = {"not run", "fragment", "before", "status", "file", "excerpt"}
# Long enough to compile the kernels.
MOST_SECONDS = 600
ENVIRONMENT = os.environ | {
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    "ROOT": str(ROOT),
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}
PRELUDE = """set -euo pipefail
python() {
    if [[ ${2-} == benchmarks.* ]]; then PYTHONPATH=$ROOT command python "$@" --quick
    else command python "$@"; fi
}
"""
CASE = """frequency = ["8 GHz", "9 GHz"]
geometry = { shape = "sphere", diameter = 0.02 }
monostatic = { theta = 90, phi = { start = 0, stop = 180, step = 30 } }
"""
WING = """$MeshFormat\n2.2 0 8\n$EndMeshFormat
$Nodes\n4\n1 0 0 0\n2 200 0 0\n3 180 100 0\n4 40 100 0\n$EndNodes
$Elements\n1\n1 3 2 1 1 1 2 3 4\n$EndElements
"""


def tetrahedron() -> str:
    """As an I-DEAS universal file."""
    corners, faces = ("0 0 0", "20 0 0", "0 20 0", "0 0 20"), ("1 3 2", "1 2 4", "2 3 4", "1 4 3")
    nodes = "".join(f"{n} 1 1 11\n{corner}\n" for n, corner in enumerate(corners, 1))
    elements = "".join(f"{n} 91 1 1 7 3\n{face}\n" for n, face in enumerate(faces, 1))
    return f"    -1\n  2411\n{nodes}    -1\n    -1\n  2412\n{elements}    -1\n"


@contextmanager
def scratch() -> Iterator[Path]:
    """A folder with small stand-ins for the files that the manual takes the reader to have."""
    with tempfile.TemporaryDirectory(prefix="wavetree-manual-") as folder:
        for name, text in {"case.toml": CASE, "wing.msh": WING, "aircraft.unv": tetrahedron()}.items():
            Path(folder, name).write_text(text)
        yield Path(folder)


def failure(command: list[str], folder: Path, status: int = 0, show: bool = False) -> str | None:
    """The end of what a command printed, if it ended with another status."""
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, cwd=folder, env=ENVIRONMENT, text=True, process_group=0, **pipes) as child:
        try:
            printed = child.communicate(timeout=MOST_SECONDS)[0]
        except (subprocess.TimeoutExpired, KeyboardInterrupt) as stop:
            os.killpg(child.pid, signal.SIGKILL)
            if isinstance(stop, KeyboardInterrupt):
                raise
            return f"no end after {MOST_SECONDS} s"
    if show:
        print(printed, flush=True)
    return f"status {child.returncode}\n{printed[-2000:]}" if child.returncode != status else None


def shell_fault(snippet: Snippet, shared: Path | None, show: bool) -> str | None:
    """The block runs in the `shared` folder, or else in one of its own."""
    script = "\n".join([PRELUDE, snippet.marks.get("before", ""), snippet.text])
    command = ["bash", "-nc" if "not run" in snippet.marks else "-c", script]
    with nullcontext(shared) if shared else scratch() as folder:
        return failure(command, folder, int(snippet.marks.get("status", 0)), show)


def case_fault(snippet: Snippet) -> str | None:
    try:
        tomllib.loads(snippet.text)
        if not {"fragment", "not run"} & set(snippet.marks):
            with scratch() as folder:
                (folder / "case.toml").write_text(snippet.text, "utf-8")
                wt.Case.load(folder / "case.toml")
    except (tomllib.TOMLDecodeError, wt.InputError) as error:
        return str(error)
    return None


def program_fault(page: Path, found: list[Snippet]) -> str | None:
    """The program keeps the page's line numbers, for the traceback."""
    program, before = "", [PRELUDE]
    for snippet in (one for one in found if one.language == "python"):
        try:
            compile("\n" * (snippet.line - 1) + snippet.text, page.name, "exec")
        except SyntaxError as error:
            return str(error)
        if not {"not run", "file"} & set(snippet.marks):
            program += "\n" * (snippet.line - 1 - program.count("\n")) + snippet.text
            before.append(snippet.marks.get("before", ""))
    if not program:
        return None
    with scratch() as folder:
        if cases := [one for one in found if one.language == "toml" and not one.marks]:
            (folder / "case.toml").write_text(cases[0].text, "utf-8")
        (folder / "page.py").write_text(program, "utf-8")
        return failure(["bash", "-c", "\n".join([*before, "python page.py"])], folder)


def block_fault(snippet: Snippet, shared: Path | None, run: bool, show: bool) -> str | None:
    if unknown := set(snippet.marks) - MARKS:
        return f"no mark {min(unknown)!r}; choose from {sorted(MARKS)}"
    if shared and "file" in snippet.marks:
        (shared / snippet.marks["file"]).write_text(snippet.text, "utf-8")
    elif snippet.language == "sh" and run:
        return shell_fault(snippet, shared, show)
    return case_fault(snippet) if snippet.language == "toml" else None


def faults(page: Path, run: bool, show: bool) -> Iterator[str]:
    yield from broken_links(page)
    yield from unknown_names(page)
    found = snippets(page)
    with scratch() if any("file" in snippet.marks for snippet in found) else nullcontext() as shared:
        for snippet in found:
            if fault := block_fault(snippet, shared, run, show):
                yield f"{page.name}:{snippet.line}: {fault}"
    if run and (fault := program_fault(page, found)):
        yield f"{page.name}: {fault}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("pages", nargs="*", type=Path, help="default: README.md and docs/*.md")
    parser.add_argument("--no-run", action="store_true", help="check only links, names and cases")
    parser.add_argument("--show", action="store_true", help="print the output of each shell block")
    asked, failed = parser.parse_args(), False
    if missing := [page for page in asked.pages if not page.is_file()]:
        parser.error(f"no page {missing[0]}")
    for page in asked.pages or pages():
        started = time.perf_counter()
        found = list(faults(page, not asked.no_run, asked.show))
        verdict = f"{page.name}: {'FAILED' if found else 'ok'}, in {time.perf_counter() - started:.0f} s"
        print(verdict, *found, sep="\n", flush=True)
        failed |= bool(found)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
