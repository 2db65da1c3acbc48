"""A wheel and a git URL each give a `wavetree` that runs far from the checkout."""

import json
import os
import shutil
import site
import subprocess
import sys
import venv
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, require

PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
# The dependencies and the build tools are those of the running environment, so nothing is downloaded.
OFFLINE = ["--no-deps", "--no-index", "--no-build-isolation", "--no-cache-dir"]
FOLDERS = ("api", "app", "cases", "core", "mesh", "mlfma", "mom", "slurm", "solvers")
SPHERE = """
frequency = 1e8
geometry = { shape = "sphere", diameter = 1, edge = 0.1 }
bistatic = { incident = { theta = 90, phi = 0 }, theta = 90, phi = { start = 0, stop = 180, step = 30 } }
"""
DIPOLE = """
frequency = 3e8
wire = { points = [[0, 0, -0.24], [0, 0, 0.24]], radius = 1e-3 }
port = { at = [0, 0, 0] }
"""
# By nec2c, with its extended kernel and 21 segments.
DIPOLE_OHMS = 74.6 + 10.9j


def call(*command, cwd):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    environment["WAVETREE_CACHE"] = str(cwd.parent / "kernels")
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def source(tmp_path):
    """A copy, so that building leaves nothing in the checkout."""
    require(find_spec("pip") and find_spec("setuptools"), "pip and setuptools are needed")
    copy = tmp_path / "source"
    for folder in FOLDERS:
        shutil.copytree(ROOT / folder, copy / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("setup.py", "pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, copy)
    return copy


def as_wheel(source):
    call(*PIP, "wheel", *OFFLINE, ".", cwd=source)
    return next(source.glob("*.whl"))


def as_git_url(source):
    require(shutil.which("git"), "git is not installed")
    author = ["-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"]
    for command in (["init"], ["add", "."], [*author, "commit", "-m", "Copy"]):
        call("git", *command, cwd=source)
    return f"git+{source.as_uri()}"


@pytest.fixture(params=[as_wheel, pytest.param(as_git_url, marks=pytest.mark.long)])
def home(request, source, tmp_path):
    """A new environment with wavetree installed in it. The source is gone."""
    home = tmp_path / "environment"
    venv.create(home, symlinks=True)
    # A plain path does not bring in the other environment's .pth files, and so not its editable wavetree.
    (packages_of(home) / "dependencies.pth").write_text("\n".join(site.getsitepackages()))
    install = [*PIP[1:], "install", *OFFLINE, "--ignore-installed", "--no-compile"]
    call(home / "bin/python", *install, request.param(source), cwd=home)
    shutil.rmtree(source)
    return home


@pytest.fixture
def work(tmp_path):
    (folder := tmp_path / "work").mkdir()
    (folder / "sphere-case.toml").write_text(SPHERE)
    (folder / "dipole-case.toml").write_text(DIPOLE)
    return folder


def packages_of(home):
    return next(home.glob("lib/*/site-packages"))


def test_an_installed_wavetree_is_whole_and_starts(home, work):
    packages, python, wavetree = packages_of(home), home / "bin/python", home / "bin/wavetree"
    assert {path.name.split("-")[0] for path in packages.iterdir()} == {"dependencies.pth", "wavetree"}
    for path in (path.relative_to(ROOT) for folder in FOLDERS for path in (ROOT / folder).rglob("*")):
        if path.suffix and "__pycache__" not in path.parts:
            assert (packages / "wavetree" / (path.name if path.parts[0] == "api" else path)).is_file()
    where = call(python, "-c", "import wavetree.core; print(wavetree.core.__file__)", cwd=work)
    assert Path(where.strip()).is_relative_to(packages)
    call(wavetree, "example", "sphere", cwd=work)
    assert (work / "sphere.toml").read_text() == (ROOT / "cases/sphere.toml").read_text()
    # The check of a small case compiles no kernel.
    assert "unknowns" in call(wavetree, "check", "sphere-case.toml", cwd=work)


@pytest.mark.long
def test_an_installed_wavetree_solves_a_sphere_and_a_dipole(home, work):
    wavetree = home / "bin/wavetree"
    call(wavetree, "run", "sphere-case.toml", "-o", "sphere", cwd=work)
    rows = json.loads(call(wavetree, "compare", "sphere", "mie", "--json", cwd=work))
    assert {row["polarization"]: row["error_db"] < 0.1 for row in rows} == {"vv": True, "hh": True}
    assert (work / "sphere/bistatic.png").is_file()

    call(wavetree, "run", "dipole-case.toml", "-o", "dipole", cwd=work)
    resistance, reactance = np.loadtxt(work / "dipole/ports.csv", delimiter=",", skiprows=1, usecols=(2, 3))
    assert complex(resistance, reactance) == pytest.approx(DIPOLE_OHMS, rel=0.02)
