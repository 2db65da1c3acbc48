"""After `wavetree compile`, a job compiles nothing."""

import os
import sys

import pytest
from support import ROOT, launch

from wavetree.app.cli import compile_kernels
from wavetree.app.cli.tiny_cases import tiny_cases
from wavetree.core.kernels import cache_folder

# Shipped cases, with what makes them small or changes their way through the solver.
RUNS = [
    ("sphere", "frequency=9e8", "basis.kind=rwg"),
    ("sphere", "frequency=9e8", "solver.precision=double"),
    ("sphere-coated", "frequency=1e8", "basis.kind=rwg", "solver.method=mlfma"),
    ("sphere-dielectric", "frequency=5e7", "solver.precision=double"),
    ("monopole", "frequency=1e8", "solver.method=gmres"),
    ("loop", "frequency=3e8", "solver.precision=double"),
    ("almond", "frequency=1e9", "basis.kind=rwg", "solver.method=lu"),
]
# Every process notes the cache's files that it asks for, so the test holds with a warm cache too.
LISTENER = """
import os, sys

def note(event, details):
    if event == "open" and str(details[0]).endswith(".nbc"):
        with open(os.environ["ASKED"], "a") as log:
            print(os.path.basename(details[0]), file=log)

sys.addaudithook(note)
"""


@pytest.mark.long
def test_the_shipped_cases_need_no_other_kernels(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(LISTENER)

    def kernels_of(ranks, *arguments):
        (log := tmp_path / "asked").write_text("")
        listening = {"PYTHONPATH": str(tmp_path), "ASKED": str(log)}
        done = launch(ranks, "-m", "wavetree", *arguments, env=listening, timeout=2400)
        assert done.returncode == 0 and "left out" not in done.stderr, done.stderr
        return set(log.read_text().split())

    compiled = kernels_of(1, "compile")
    assert compiled <= {path.name for path in cache_folder().rglob("*.nbc")}
    for number, (name, *settings) in enumerate(RUNS):
        options = ["-o", tmp_path / "out", "--force", "--no-figures", *(f"--set={one}" for one in settings)]
        needed = kernels_of((3, 2, 1)[number % 3], "run", ROOT / f"cases/{name}.toml", *options)
        assert needed and not needed - compiled, "add a case to app/cli/tiny_cases.py that calls these"


def test_it_says_what_is_left_out_if_mpiexec_fails(wavetree, here, monkeypatch):
    (mpiexec := here / "mpiexec").write_text("#!/bin/sh\necho no ranks here$SLURM_JOB_ID >&2\nexit 1\n")
    mpiexec.chmod(0o755)
    monkeypatch.setattr(sys, "executable", os.fspath(here / "python"))
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    monkeypatch.setattr(compile_kernels, "tiny_cases", lambda folder: list(tiny_cases(folder))[:1])
    said = wavetree("compile")
    assert "(no ranks here)" in said.err and "2 ranks on each node" in said.err
    assert said.err.count("warning") == 1 and said.out.startswith("the kernels for")
