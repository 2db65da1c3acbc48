"""`wavetree slurm`: a job script sized from the prediction. Users' words reach it quoted, or not at all."""

import math
import re
import shlex
import subprocess
import sys
from argparse import Namespace
from pathlib import Path

from ...core import launch, wording
from ...core.errors import InputError, WavetreeError
from ..case.case import Case
from ..io.atomic import claim, write_whole
from ..progress import Progress
from ..run.folder import refuse_overwrite
from ..solve.check import examine
from ..solve.engine import Engine
from ..stopping import parse_duration
from .job_size import JobSize, node_of, size_job

SCRIPT = "job.sbatch"
_OPENING = "#!/bin/bash\n# Written by `wavetree slurm`."
_SBATCH_SECONDS = 120


def write_job(engine: Engine, options: Namespace, progress: Progress) -> Path:
    case, folder = Case.load(options.case, options.set), options.output.absolute()
    _refuse_bad_options(options, case, folder)
    if options.time and re.fullmatch(r"[\d.]+", options.time):
        progress.warn(
            f"--time {options.time} means {options.time} seconds here, where sbatch would read minutes; "
            f"write {options.time}m for minutes, or {options.time}s"
        )
    script = folder / SCRIPT
    with claim(folder):
        if not (options.resume or options.force):
            refuse_overwrite(folder, "add --resume to go on with them, or --force to replace them")
        if script.exists() and not options.force and not script.read_bytes().startswith(_OPENING.encode()):
            raise InputError(f"{script} was not written by wavetree; move it, or add --force")
        surface, warnings = examine(case)
        for warning in warnings:
            progress.warn(warning)
        node = node_of(options.partition, options.cores_per_node, options.memory_per_node)
        size = size_job(engine, case, surface, node, options.ranks, options.threads, options.array or 1)
        text = "\n".join(
            [
                _OPENING,
                f"# {_basis(size)}",
                *_directives(options, size, folder),
                *_body(options, size, folder),
                "",
            ]
        )
        write_whole(script, lambda file: file.write(text.encode(errors="surrogateescape")))
    ranks = wording.counted(size.ranks, "rank") + f" of {size.threads} threads" * (size.threads > 1)
    progress.say(f"{ranks} on {wording.counted(size.nodes, 'node')}. {_basis(size)}")
    return script


def submit(script: Path) -> str:
    try:
        done = subprocess.run(
            ["sbatch", script],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=_SBATCH_SECONDS,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise WavetreeError(f"cannot run sbatch ({error}); submit {script} from a login node") from None
    if done.returncode:
        raise WavetreeError(f"sbatch refused {script}: {' '.join(done.stderr.split())}")
    return done.stdout.strip()


def _refuse_bad_options(options: Namespace, case: Case, folder: Path) -> None:
    if options.resume and options.force:
        raise InputError("--resume keeps the results that are there and --force replaces them; give one")
    if options.array and options.array > len(case.frequencies):
        raise InputError(
            f"--array {options.array} is more than the number of frequencies, {len(case.frequencies)}"
        )
    for name in ("partition", "account"):
        if (value := getattr(options, name)) is not None and not re.fullmatch(r"\w[\w.,@+-]*", value):
            raise InputError(f"--{name} {value!r}: a name has only letters, digits and . , @ + - _")
    if re.search(r'[\x00-\x1f"\\]', str(folder)):
        raise InputError(
            f"{str(folder)!r}: SLURM cannot log into a path with a quote, backslash or line break"
        )


def _basis(size: JobSize) -> str:
    guess = size.prediction
    return (
        f"Predicted: {guess['unknowns']:,} unknowns by {guess['method']}, "
        f"in {wording.size(guess['memory_bytes'])} and {wording.duration(guess['seconds'])}."
    )


def _directives(options: Namespace, size: JobSize, folder: Path) -> list[str]:
    minutes = math.ceil(
        (parse_duration(options.time) if options.time else size.seconds(options.array or 1)) / 60
    )
    log = f"{str(folder).replace('%', '%%')}/slurm-{'%A_%a' if options.array else '%j'}.log"
    settings = {
        "job-name": "wavetree-" + re.sub(r"[^A-Za-z0-9_.-]", "_", options.case.stem)[:40],
        "partition": options.partition,
        "account": options.account,
        "array": options.array and f"1-{options.array}",
        "nodes": size.nodes,
        "ntasks": size.ranks,
        "ntasks-per-node": size.ranks_per_node,
        "cpus-per-task": size.threads,
        "threads-per-core": 1,
        "mem": f"{size.bytes_per_node >> 20}M",
        "time": f"{minutes // 1440}-{minutes // 60 % 24:02d}:{minutes % 60:02d}:00",
        "output": f'"{log}"',
        "open-mode": "append",
    }
    return [f"#SBATCH --{name}={value}" for name, value in settings.items() if value]


def _body(options: Namespace, size: JobSize, folder: Path) -> list[str]:
    wavetree, target = shlex.join([sys.executable, "-P", "-m", "wavetree"]), shlex.quote(str(folder))
    case = shlex.join([str(options.case.absolute()), *(f"--set={setting}" for setting in options.set)])
    launcher = _launcher(options.launcher)
    lines = [
        "",
        f"cd {shlex.quote(str(Path.cwd()))} || exit 1",
        f"export OMP_NUM_THREADS=${{SLURM_CPUS_PER_TASK:-{size.threads}}}",
    ]
    start = shlex.join(launcher)
    if Path(launcher[0]).name == "srun":  # it does not inherit this from sbatch
        start += ' --cpus-per-task="$OMP_NUM_THREADS"'
    elif size.threads > 1:  # Open MPI would bind all threads of a rank to one core
        lines.append(
            "export OMPI_MCA_hwloc_base_binding_policy=none PRTE_MCA_hwloc_default_binding_policy=none"
        )
    start += f' -n "$SLURM_NTASKS" {wavetree} run {case}'
    lines.append("mode=--resume")
    if options.force:
        lines.append(
            '[ "${SLURM_RESTART_COUNT:-0}" = 0 ] && mode=--force  # a requeued job keeps its own work'
        )
    if not options.array:
        return [*lines, "", *_run_to_its_end(f'{start} -o {target} "$mode"'), 'exit "$status"']
    part = f'-o {target}/part-"$SLURM_ARRAY_TASK_ID" --part "$SLURM_ARRAY_TASK_ID/{options.array}"'
    merge = f"{wavetree} merge --if-ready -o {target} {target}/part-{{1..{options.array}}}"
    return [
        *lines,
        "",
        *_run_to_its_end(f'{start} {part} "$mode"'),
        '[ "$status" = 0 ] || [ "$status" = 3 ] || exit "$status"',
        f"{merge}{' --force' * options.force} || exit",
        'exit "$status"',
    ]


def _run_to_its_end(command: str) -> list[str]:
    return ["trap : TERM  # the ranks get the signal too, and need time to save", command, "status=$?"]


def _launcher(given: str | None) -> list[str]:
    if given is not None:
        try:
            words = shlex.split(given)
        except ValueError as error:
            raise InputError(f"--launcher {given!r}: {error}") from None
        if not words:
            raise InputError("--launcher is empty; name one, such as srun")
        return words
    try:
        vendor = launch.load_library().get_vendor()[0]
    except InputError:
        return ["srun"]
    return {"Open MPI": ["mpiexec"], "MPICH": ["srun", "--mpi=pmi2"]}.get(vendor, ["srun"])
