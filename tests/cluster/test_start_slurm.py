"""Starting and stopping the test cluster."""

import os
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest


def networks():
    """The network namespace of every process."""
    found = {}
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            found[process.name] = os.readlink(process / "ns/net")
    return found


@pytest.mark.long
def test_a_second_start_changes_nothing_and_a_stop_leaves_nothing(cluster, slurm):
    def hosts():
        return {path.read_text().strip() for path in cluster.home.glob("*.pid")}

    first = hosts()
    ours = {networks()[process] for process in first}
    assert len(ours) == 4 and os.readlink("/proc/self/ns/net") not in ours
    cluster("start")
    assert hosts() == first
    subprocess.run(["sbatch", "--nodes=3", "--wrap", "srun sleep 600"], check=True, timeout=60)
    try:
        cluster("stop")
        assert not ours & set(networks().values())
        cluster("stop")
    finally:
        cluster("start")
