"""A commit or the working tree, installed as a user would have it: from a wheel, with compiled bytecode.

Each has a folder and a kernel cache of its own, and takes its dependencies from the running environment.
"""

import compileall
import hashlib
import io
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from dataclasses import dataclass
from pathlib import Path

from benchmarks.common import ROOT, THREAD_VARIABLES

PIP = (sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check", "install")
OFFLINE = ("--no-deps", "--no-index", "--no-build-isolation", "--no-cache-dir", "--no-compile")
NOT_INSTALLED = ("benchmarks", "docs", "scripts", "tests")
# Numba compiles a kernel again when its file's time changes. With one time for all, only its content counts.
FILE_TIME = 1e9


@dataclass(frozen=True)
class Install:
    name: str
    folder: Path

    @property
    def packages(self) -> Path:
        return self.folder / "packages"

    @property
    def script(self) -> Path:
        """The `wavetree` command."""
        return self.packages / "bin/wavetree"

    @property
    def environment(self) -> dict[str, str]:
        own = {"PYTHONPATH": str(self.packages), "WAVETREE_CACHE": str(self.folder / "kernels")}
        return os.environ | own | dict.fromkeys(THREAD_VARIABLES, "1")

    def kernels(self) -> dict[Path, int]:
        """The compiled kernels, with the times at which they were written."""
        return {path: path.stat().st_mtime_ns for path in self.folder.glob("kernels/**/*.nbc")}


def git(*arguments: str) -> bytes:
    done = subprocess.run(["git", *arguments], cwd=ROOT, capture_output=True)
    if done.returncode:
        sys.exit(f"`git {' '.join(arguments)}` failed in {ROOT}: {done.stderr.decode().strip()}")
    return done.stdout


def install_commit(commit: str, home: Path) -> Install:
    name = git("rev-parse", "--short", "--verify", f"{commit}^{{commit}}").decode().strip()
    with tarfile.open(fileobj=io.BytesIO(git("archive", name))) as archive:
        files = {one.name: archive.extractfile(one).read() for one in archive if one.isfile()}
    return _installed(Install(name, home / name), files)


def install_checkout(home: Path) -> Install:
    """With its uncommitted changes."""
    names = git("ls-files", "-z", "--cached", "--others", "--exclude-standard").decode().split("\0")
    files = {name: (ROOT / name).read_bytes() for name in names if (ROOT / name).is_file()}
    return _installed(Install("checkout", home / "checkout"), files)


def _installed(install: Install, files: dict[str, bytes]) -> Install:
    """An earlier install of the same files by the same Python is kept."""
    files = {name: files[name] for name in sorted(files) if Path(name).parts[0] not in NOT_INSTALLED}
    digest = hashlib.sha256(repr((sys.executable, sys.version, files)).encode()).hexdigest()
    stamp = install.packages / digest
    if not stamp.exists():
        print(f"Installing {install.name}.", file=sys.stderr)
        _install(files, install.packages)
        _require_own_modules(install)
        stamp.touch()
    return install


def _install(files: dict[str, bytes], packages: Path) -> None:
    shutil.rmtree(packages, ignore_errors=True)
    with tempfile.TemporaryDirectory(prefix="wavetree-benchmark-") as source:
        for name, content in files.items():
            Path(source, name).parent.mkdir(parents=True, exist_ok=True)
            Path(source, name).write_bytes(content)
        subprocess.run([*PIP, *OFFLINE, "--target", packages, source], check=True)
    for path in packages.rglob("*.py"):
        os.utime(path, (FILE_TIME, FILE_TIME))
    compileall.compile_dir(packages, quiet=1)


def _require_own_modules(install: Install) -> None:
    """The running environment has a wavetree too, which must not be the one that is measured."""
    command = [sys.executable, "-c", "import wavetree.core; print(wavetree.core.__file__)"]
    found = subprocess.check_output(command, cwd=install.folder, env=install.environment, text=True).strip()
    if not Path(found).is_relative_to(install.packages):
        sys.exit(f"{install.name} imports {found}, and not its own copy in {install.packages}")
