"""A wheel and a git URL each give a `wavetree` that runs far from the checkout."""

import os
import shutil
import site
import subprocess
import sys
import venv
from importlib.util import find_spec
from pathlib import Path

import pytest
from support import ROOT, require

PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
# The dependencies and the build tools are those of the running environment, so nothing is downloaded.
OFFLINE = ["--no-deps", "--no-index", "--no-build-isolation", "--no-cache-dir"]
FOLDERS = ("api", "app", "cases", "core", "mesh", "mlfma", "mom", "slurm", "solvers")
CASE = """
frequency = 1e8
geometry = { shape = "sphere", diameter = 1, edge = 0.2 }
monostatic = { theta = 90, phi = 0 }
"""


def call(*command, cwd):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True, timeout=300)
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


@pytest.mark.parametrize("package", [as_wheel, as_git_url])
def test_an_installed_wavetree_runs(package, source, tmp_path):
    home, work = tmp_path / "environment", tmp_path / "work"
    work.mkdir()
    venv.create(home, symlinks=True)
    packages = next(home.glob("lib/*/site-packages"))
    # A plain path does not bring in the other environment's .pth files, and so not its editable wavetree.
    (packages / "dependencies.pth").write_text("\n".join(site.getsitepackages()))
    python, wavetree = home / "bin/python", home / "bin/wavetree"
    call(
        python, *PIP[1:], "install", *OFFLINE, "--ignore-installed", "--no-compile", package(source), cwd=work
    )
    shipped = {path.relative_to(source) for folder in FOLDERS for path in (source / folder).rglob("*")}
    shutil.rmtree(source)

    assert {path.name.split("-")[0] for path in packages.iterdir()} == {"dependencies.pth", "wavetree"}
    for path in shipped:
        assert (packages / "wavetree" / (path.name if path.parts[0] == "api" else path)).exists()
    where = call(python, "-c", "import wavetree.core; print(wavetree.core.__file__)", cwd=work)
    assert Path(where.strip()).is_relative_to(packages)
    call(wavetree, "example", "sphere", cwd=work)
    assert (work / "sphere.toml").read_text() == (ROOT / "cases/sphere.toml").read_text()
    # A solve would compile every kernel again for this path, and the check of a small case needs none.
    (work / "case.toml").write_text(CASE)
    assert "unknowns" in call(wavetree, "check", "case.toml", cwd=work)
