"""The job scripts on a real SLURM, whose nodes have 2 hyper-threaded cores, 1 core and 3 cores."""

import json
import os
import pty
import re
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
from support import ROOT, calling

import wavetree as wt
from wavetree.app.run.checkpoint import Checkpoint
from wavetree.app.stopping import slurm_seconds_left
from wavetree.core.launch import world
from wavetree.core.resources import Nodes, threads_per_rank

pytestmark = pytest.mark.usefixtures("slurm")
# With one frequency the ranks cannot split into groups, and must talk to each other.
TOGETHER = ("--set", "frequency=300 MHz")


def call(*command):
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return done.stdout


def sbatch(script, *arguments, options=()):
    return call("sbatch", "--parsable", *options, ROOT / "slurm" / script, "case.toml", *arguments).strip()


def logs():
    return "".join(path.read_text() for path in Path().rglob("slurm-*"))


def until(condition, pause=0.2):
    deadline = time.monotonic() + 900  # the first job may compile the kernels
    while not condition():
        assert time.monotonic() < deadline, logs()
        time.sleep(pause)


def statuses(job):
    """The exit status of each task of a job, once all have ended."""
    until(lambda: not call("squeue", "--noheader", "--jobs", job))
    return [int(status) for status in re.findall(r"\bExitCode=(\d+):0", call("scontrol", "show", "job", job))]


def test_each_node_has_a_name_a_network_and_folders_of_its_own():
    own = "touch /tmp/on-$(hostname) /dev/shm/on-$(hostname); echo $(hostname -i) /tmp/on-* /dev/shm/on-*"
    call("srun", "--nodes=3", "sh", "-c", own)
    assert sorted(call("srun", "--nodes=3", "sh", "-c", own).splitlines()) == [
        f"10.0.0.{n} /tmp/on-node{n} /dev/shm/on-node{n}" for n in (1, 2, 3)
    ]
    assert not list(Path("/tmp").glob("on-node?"))


@pytest.mark.long
@pytest.mark.parametrize(("method", "launcher"), [("mlfma", "srun"), ("lu", "srun"), ("mlfma", "mpiexec")])
def test_a_script_gives_on_three_nodes_what_mpiexec_gives(agrees, monkeypatch, method, launcher):
    monkeypatch.setenv("WAVETREE_LAUNCHER", launcher)
    job = sbatch(f"{method}.sbatch", "my out", "--no-figures", *TOGETHER, options=["--nodes=3"])
    assert statuses(job) == [0], logs()
    summary = agrees("my out")
    assert (summary["ranks"], summary["frequencies"][0]["method"]) == (6, method)


@pytest.mark.long
def test_the_last_task_of_an_array_merges_the_parts(agrees):
    options = ["--array=3,5%1", "--nodes=3", "--ntasks-per-node=1"]
    assert statuses(sbatch("array.sbatch", "out", "--no-figures", options=options)) == [0, 0], logs()
    summary = agrees("out")
    assert (len(summary["parts"]), summary["ranks"]) == (2, 3)


def print_the_layout():
    comm = world()
    nodes, hosts, threads = Nodes.of(comm), comm.gather(socket.gethostname()), threads_per_rank(comm)
    if comm.rank == 0:
        given = nodes.free_bytes + nodes.held_bytes * nodes.ranks_on_node
        layout = [[host[-1] for host in hosts], nodes.node_of_rank.tolist(), threads, given.tolist()]
        Path("layout.json").write_text(json.dumps(layout))


def layout(monkeypatch, script, launcher, *options):
    """The host of each rank, their nodes as wavetree sees them, the threads, and each node's memory."""
    shim = Path("bin/wavetree").absolute()
    shim.parent.mkdir()
    shim.write_text(f'#!/bin/sh\n[ "$1" != run ] || exec python {" ".join(calling(print_the_layout))}\n')
    shim.chmod(0o755)
    monkeypatch.setenv("PATH", f"{shim.parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("WAVETREE_LAUNCHER", launcher)
    for name in ("OPENBLAS_NUM_THREADS", "OMPI_MCA_btl", "OMPI_MCA_oob_tcp_if_include"):
        monkeypatch.delenv(name)
    assert statuses(sbatch(script, "out", options=options)) == [0], logs()
    return json.loads(Path("layout.json").read_text())


@pytest.mark.long
@pytest.mark.parametrize(
    ("script", "launcher", "options", "hosts", "threads"),
    [
        ("mlfma", "srun", "--nodes=3", "112333", 1),
        ("lu", "mpiexec", "--nodes=3", "112333", 1),
        ("lu", "srun", "--nodes=3 --ntasks-per-node=1 --cpus-per-task=1", "123", 1),
        ("mlfma", "srun", "--nodes=2 --exclude=node2 --cpus-per-task=2", "13", 2),
        ("mlfma", "mpiexec.openmpi", "--nodes=2 --exclude=node2 --cpus-per-task=2", "13", 2),
        ("array", "srun", "--array=1 --ntasks=2 --cpus-per-task=2", "13", 2),
    ],
)
def test_each_core_gets_one_rank_or_thread(monkeypatch, script, launcher, options, hosts, threads):
    found = layout(monkeypatch, f"{script}.sbatch", launcher, *options.split())
    nodes = [sorted(set(hosts)).index(host) for host in hosts]
    assert found[:3] == [list(hosts), nodes, min(threads, len(os.sched_getaffinity(0)))]


@pytest.mark.long
@pytest.mark.parametrize("launcher", ["srun", "mpiexec", "mpiexec.openmpi"])
def test_each_node_knows_the_memory_of_its_own_cores(monkeypatch, launcher):
    found = layout(monkeypatch, "array.sbatch", launcher, "--array=1", "--ntasks=6", "--mem-per-cpu=1G")
    assert found[0] == list("112333") and found[3] == pytest.approx([2 * 2**30, 2**30, 3 * 2**30], rel=0.05)


@pytest.mark.long
def test_a_node_that_fails_in_a_solve_costs_no_finished_frequency(cluster, agrees):
    def finished():
        saved = Checkpoint.latest(Path("out"))
        return saved.finished() if saved else set()

    fine, one_each = ("--set", "geometry.edge=0.04"), ["--nodes=3", "--ntasks-per-node=1"]
    job = sbatch("mlfma.sbatch", "out", "--no-figures", "--force", *fine, options=one_each)
    until(finished, pause=0.02)
    try:
        cluster("crash", "node2")
        until(lambda: "Restarts=1" in call("scontrol", "show", "job", job))
        assert finished() == {0}
        first = Checkpoint.latest(Path("out")).read_solution(0).summary
    finally:
        cluster("start")
    assert statuses(job) == [0], logs()
    assert "DUE TO NODE FAILURE" in logs() and "1 of 2 frequencies done" in logs()
    assert agrees("out", *fine)["frequencies"][0]["seconds"] == first["seconds"]


@pytest.mark.parametrize(
    ("options", "ranks", "tasks"),
    [
        pytest.param((*TOGETHER, "--ranks", "3"), 3, 1, marks=pytest.mark.long),
        (("--array", "2", "--ranks", "1"), 1, 2),
    ],
)
def test_a_written_job_is_submitted_and_runs(agrees, options, ranks, tasks):
    job = call("wavetree", "slurm", "case.toml", "-o", "it's 100%", "--submit", *options).split()[-1]
    assert statuses(job) == [0] * tasks, logs()
    assert agrees("it's 100%")["ranks"] == ranks
    assert len(list(Path("it's 100%").glob("slurm-*.log"))) == tasks


@pytest.mark.long
def test_a_written_job_of_threaded_ranks_runs_on_two_nodes(agrees):
    size = ["--ranks", "2", "--threads", "2", "--cores-per-node", "2"]
    job = call("wavetree", "slurm", "case.toml", "-o", "out", "--submit", *size, *TOGETHER).split()[-1]
    assert statuses(job) == [0], logs()
    assert "NodeList=node[1,3]" in call("scontrol", "show", "job", job) and agrees("out")["ranks"] == 2


@pytest.mark.long
def test_scancel_saves_a_checkpoint_and_the_same_script_goes_on(held, monkeypatch):
    job = sbatch("mlfma.sbatch", "out", "--no-figures", options=["--nodes=3", "--ntasks=3"])
    held()
    call("scancel", job)
    assert statuses(job) == [75], logs()
    assert logs().count("got SIGTERM; 1 of 2 frequencies done") == 1
    monkeypatch.delenv("CUE_HOLD")
    assert statuses(sbatch("mlfma.sbatch", "out", "--no-figures", options=["--ntasks=1"])) == [0], logs()
    frequency, ranks, step = Path("solves.txt").read_text().splitlines()[2].split()
    assert (float(frequency), ranks) == (3e8, "1") and int(step) > 0
    assert wt.load("out").complete


def print_the_time_left():
    print(slurm_seconds_left())


def test_the_time_limit_is_read_from_slurm():
    assert 500 < float(call("srun", "--time=10", "python", *calling(print_the_time_left))) <= 600


def test_mpi_starts_across_nodes_whatever_the_heap_holds():
    """MPICH over UCX hands srun the bytes that lie behind its address, and only zeros travel short."""
    program = (
        "import os; from wavetree.core import launch; launch.load_library(); "
        "litter = [os.urandom(5000) for _ in range(4000)]; del litter[::2]; print(launch.world().sum(1))"
    )
    assert call("srun", "--nodes=3", "python", "-c", program).split() == ["3"] * 3


def test_nodes_do_not_talk_through_the_provider_that_hangs(monkeypatch):
    monkeypatch.setenv("MPIR_CVAR_DEBUG_SUMMARY", "1")
    said = call(
        "srun", "--nodes=3", "python", "-c", "from wavetree.core import launch; launch.world().sum(1)"
    )
    assert re.search(r"libfabric provider: (\w+)", said)[1] == "tcp"


def test_srun_without_pmi_is_refused():
    command = ["srun", "--mpi=none", "-n", "2", "wavetree", "run", "case.toml", "-o", "out"]
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=120)
    assert done.returncode == 2 and done.stderr.count("--mpi=pmi2") == 1
    assert not Path("out").exists()


def typed_into_a_shell(lines):
    """What an interactive step of two tasks answers to these lines."""
    ours, theirs = pty.openpty()
    command = ["srun", "--nodelist=node3", "--ntasks=2", "--pty", "bash", "--norc"]
    try:
        with subprocess.Popen(command, stdin=theirs, stdout=theirs, stderr=theirs) as shell:
            try:
                os.write(ours, "".join(f"{line}\n" for line in ["exec &>said", *lines, "exit"]).encode())
                shell.wait(timeout=120)
            finally:
                shell.kill()
    finally:
        os.close(ours), os.close(theirs)
    return Path("said").read_text()


def test_in_an_interactive_allocation_a_command_is_alone_and_copies_of_rank_0_are_refused():
    size = f"{sys.executable} -c 'from wavetree.core.launch import world; print(\"ranks:\", world().size)'"
    Path("job").write_text(f"#!/bin/sh\n{size}\n")
    said = typed_into_a_shell(
        [
            f"{size} </dev/null",
            f"srun --overlap -n 2 {size} </dev/null",
            "srun --overlap --mpi=none -n 2 wavetree run case.toml -o out </dev/null; echo status: $?",
            "sbatch --mem=500 --output=slurm-job job",
        ]
    )
    assert re.findall(r"(?:ranks|status): (\d)", said) == ["1", "2", "2", "2"], said
    assert said.count("cannot join them") == 1 and not Path("out").exists()
    assert statuses(re.search(r"batch job (\d+)", said)[1]) == [0] and logs() == "ranks: 1\n"
