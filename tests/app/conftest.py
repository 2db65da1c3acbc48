"""The command line inside the test's process, and as launched processes with the stand-in solver."""

import os
import signal
import subprocess
import time
from pathlib import Path
from types import SimpleNamespace

import pytest
import stand_in
from support import ROOT, launcher

from wavetree.app.cli.main import main
from wavetree.app.solve.engine import ENGINE
from wavetree.app.stopping import SIGNALS

STAND_IN = ROOT / "tests/stand_in.py"
SWEEP = """
frequency = ["100 MHz", "300 MHz", "200 MHz", "150 MHz"]

[geometry]
shape = "plate"
size = [0.4, 0.3]

[basis]
kind = "rwg"

[monostatic]
theta = [80, 90]
phi = { start = 0, stop = 90, step = 30 }
"""


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty current folder with a small sweep in case.toml."""
    monkeypatch.chdir(tmp_path)
    Path("case.toml").write_text(SWEEP)
    return tmp_path


@pytest.fixture
def standing_in():
    """A test that asks for this has the stand-in behind its command line."""


@pytest.fixture
def wavetree(here, capsys, request):
    """Call the command line, require an exit status, and return what it wrote."""
    handlers = {number: signal.getsignal(number) for number in SIGNALS}

    engine = stand_in.ENGINE if "standing_in" in request.fixturenames else ENGINE

    def call(*arguments, status=0):
        capsys.readouterr()
        try:
            got = main([str(argument) for argument in arguments], engine)
        finally:
            for number, handler in handlers.items():
                signal.signal(number, handler)
        out, err = capsys.readouterr()
        assert got == status, out + err
        assert "Traceback" not in err
        return SimpleNamespace(out=out, err=err)

    return call


@pytest.fixture
def started(here):
    """Start the stand-in's command line on some ranks. Solves are logged in solves.txt."""
    processes = []

    def start(ranks, *arguments, **cues):
        cues = {f"CUE_{name.upper()}": str(value) for name, value in {"log": "solves.txt", **cues}.items()}
        process = subprocess.Popen(
            [*launcher(ranks), STAND_IN, *arguments],
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"} | cues,
            stdin=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )
        processes.append(process)
        return process

    def solves():
        path = here / "solves.txt"
        lines = path.read_text().splitlines() if path.exists() else []
        return [tuple(round(float(word)) for word in line.split()) for line in lines]

    def until_solving(process, frequency):
        deadline = time.monotonic() + 120
        while not any(solve[0] == frequency for solve in solves()):
            assert process.poll() is None, process.stderr.read()
            assert time.monotonic() < deadline
            time.sleep(0.02)

    def end(process, status):
        message = process.communicate(timeout=120)[1]
        assert process.returncode == status, message
        return message

    yield SimpleNamespace(start=start, solves=solves, until_solving=until_solving, end=end)
    for process in processes:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        process.stderr.close()


@pytest.fixture
def contents():
    """Every file below a folder, with its bytes."""
    return lambda folder: {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}
