"""The shipped job scripts under SLURM's variables, with commands that only say how they were called."""

import os
import re
import subprocess
from pathlib import Path

import pytest
from support import ROOT


@pytest.fixture
def script(here):
    Path("bin").mkdir()
    sizes = "for each in $SIZES; do echo NodeName=a CoresPerSocket=$each Sockets=2 Boards=1; done"
    for name, body in {"srun": 'echo srun "$@"', "wavetree": 'echo "$@"', "scontrol": sizes}.items():
        Path("bin", name).write_text(f"#!/bin/sh\n{body}\n")
        Path("bin", name).chmod(0o755)

    def run(name, *options, sizes="", status=0, **variables):
        environment = {f"SLURM_{key.upper()}": str(value) for key, value in variables.items()}
        environment |= {"PATH": f"{here / 'bin'}{os.pathsep}{os.environ['PATH']}", "SIZES": sizes}
        command = ["bash", ROOT / "slurm" / f"{name}.sbatch", "case.toml", "my out", *options]
        done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=60)
        assert done.returncode == status and bool(done.stderr) == bool(status), done.stderr
        return done.stdout + done.stderr

    return run


@pytest.mark.parametrize("name", ["mlfma", "lu"])
@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({}, "--threads-per-core=1 --cpus-per-task=1 -n 180"),
        ({"sizes": "18 18 18"}, "--threads-per-core=1 --cpus-per-task=1 -n 108"),
        ({"sizes": "18 36 9", "cpus_per_task": 8}, "--threads-per-core=1 --cpus-per-task=8 -n 15"),
        ({"sizes": "18 18 9", "cpus_per_task": 36}, "--threads-per-core=1 --cpus-per-task=18 -n 5"),
        ({"ntasks": 7}, "-n 7"),
        ({"ntasks_per_node": 4, "cpus_per_task": 2}, "--cpus-per-task=2 -n 12"),
    ],
)
def test_ranks_are_counted_from_the_cores_of_each_node(script, name, variables, expected):
    said = script(name, job_num_nodes=3, job_cpus_per_node="72(x2),36", **variables)
    assert said.startswith(f"srun {expected} wavetree run case.toml -o my out --resume")


def parts(script, tasks, *options, order=None, **more):
    array = {"array_task_min": min(tasks), "array_task_max": max(tasks), "array_task_count": len(tasks)}
    said = {task: script("array", *options, array_task_id=task, **array, **more) for task in order or tasks}
    return [re.search(r"part-(\d+) \S+ --part (\1/\d+)", said[task])[2] for task in tasks]


@pytest.mark.parametrize("tasks", [[7], [3, 5], [0, 1, 2], [0, 4, 8, 12]])
def test_evenly_spaced_tasks_take_the_parts_in_order(script, tasks):
    assert parts(script, tasks, order=tasks[::-1]) == [f"{n + 1}/{len(tasks)}" for n in range(len(tasks))]


def test_any_list_of_tasks_takes_each_part_once_and_keeps_it(script):
    tasks = [0, 6, 16, 17, 18, 32]
    first = parts(script, tasks, order=[17, 0, 18, 32, 16, 6])
    assert sorted(first) == [f"{n}/6" for n in range(1, 7)]
    assert parts(script, tasks) == first and parts(script, [6, 17]) == [first[1], first[3]]
    array = {"array_task_min": 7, "array_task_max": 7, "array_task_count": 1}
    assert "not in the array" in script("array", array_task_id=7, status=2, **array)


def test_some_tasks_of_an_array_go_on_with_their_own_parts_unless_forced(script):
    parts(script, range(1, 9))
    assert parts(script, [3, 5]) == ["3/8", "5/8"]
    assert parts(script, [3, 5], "--force") == parts(script, [3, 5]) == ["1/2", "2/2"]


@pytest.mark.parametrize("name", ["mlfma", "lu", "array"])
def test_a_requeued_job_does_not_replace_its_own_work(script, name):
    job = {"ntasks": 1} | {f"array_task_{key}": 1 for key in ("id", "min", "max", "count")}
    first, again = (script(name, "--force", "-q", restart_count=n, **job).splitlines()[0] for n in (0, 1))
    assert "--force" in first and again == first.replace("--force", "--resume") and again.endswith(" -q")
