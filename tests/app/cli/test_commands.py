"""example, doctor, and the progress that a run shows."""

import json
import os
import pty
import re
import subprocess
import sys
import time
from pathlib import Path

import pytest
from support import ROOT, calling, launch, launcher

import wavetree as wt
from wavetree.app.cli.options import parser
from wavetree.app.progress import Progress


def test_slips_on_the_command_line_exit_2_with_one_line(wavetree):
    for words in (
        ["rum"],
        ["run", "case.toml"],
        ["check", "case.toml", "--ranks", "0"],
        ["run", "case.toml", "-o", "x", "--part", "3/2"],
    ):
        assert len(wavetree(*words, status=2).err.splitlines()) == 1
    assert "compare" in wavetree(status=2).err
    assert wavetree("--version").out == f"wavetree {wt.__version__}\n"
    done = launch(3, "-m", "wavetree", "run", "case.toml")
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)


def test_every_option_is_in_the_manual():
    manual = (ROOT / "docs/commands.md").read_text()
    for name, command in parser()._subparsers._group_actions[0].choices.items():
        section = manual.split(f"\n## {name}\n")[1].split("\n## ")[0]
        for option in set(re.findall(r"--[a-z-]+", command.format_usage())):
            assert option in section, f"{name} {option}"


def test_every_example_is_written_and_every_case_is_valid(wavetree):
    names = re.findall(r"^  (\S+)", wavetree("example").out, re.MULTILINE)
    assert {"sphere", "plate", "almond", "aircraft", "ship", "sweep_size", "array"} <= set(names)
    paths = [Path(wavetree("example", name).out.strip()) for name in names]
    cases = {path.stem: wt.Case.load(path) for path in paths if path.suffix == ".toml"}
    assert cases["sphere"].solver.method == "mlfma"
    Path("sphere.toml").write_text("mine")
    wavetree("example", "sphere", status=2)
    assert Path("sphere.toml").read_text() == "mine"
    wavetree("example", "sphere.toml", "--force")
    assert "did you mean 'almond'" in wavetree("example", "almnd", status=2).err


def test_doctor_names_the_libraries_from_one_rank():
    done = launch(2, "-m", "wavetree", "doctor", "--json")
    found = json.loads(done.stdout)
    assert (done.returncode, found["ranks"], found["threads_per_rank"], found["problems"]) == (0, 2, 1, [])
    assert "mpi4py" in found["mpi"] and "h5py" in found["hdf5"] and found["blas"] and found["petsc"]


def test_a_log_gets_few_plain_lines_from_one_rank(capsys):
    for progress in (Progress(speaks=True), Progress(speaks=False)):
        progress.stage("filling")
        for done in range(1000):
            progress.step(done, 1000, "rows")
        progress.warn("mind")
        progress.warn("mind")
    assert re.fullmatch(r"\[.*\] filling\n\[.*\] warning: mind\n", capsys.readouterr().err)


def half_a_stage():
    progress = Progress()
    progress.stage("filling")
    time.sleep(0.2)
    progress.step(1, 2, "rows")
    progress.close()


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_terminal_gets_a_bar_even_through_mpiexec(ranks):
    screen, terminal = pty.openpty()
    subprocess.run(
        [*launcher(ranks), *calling(half_a_stage)],
        stdin=subprocess.DEVNULL,
        stderr=terminal,
        env=os.environ | {"TERM": "xterm"},
        check=True,
        timeout=120,
    )
    os.set_blocking(screen, False)
    shown = os.read(screen, 4096).decode()
    os.close(screen), os.close(terminal)
    assert re.search(r"\rfilling  50%\|.*rows", shown), shown


def test_python_m_is_the_command():
    script = Path(sys.executable).with_name("wavetree")
    assert (
        subprocess.check_output([script, "example"], text=True)
        == launch(1, "-m", "wavetree", "example").stdout
    )
