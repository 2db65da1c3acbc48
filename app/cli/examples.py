"""`wavetree example`: the shipped cases, sweep scripts and job scripts."""

from importlib.resources import files
from pathlib import Path

from ...core.errors import InputError
from ..case.values import suggestion
from ..io.atomic import write_whole

_KINDS = (
    ("Cases", "wavetree.cases", ".toml"),
    ("Sweep scripts", "wavetree.cases", ".py"),
    ("SLURM job scripts", "wavetree.slurm", ".sbatch"),
)


def shipped(package: str, suffix: str) -> dict[str, str]:
    """The text of each file, by its name."""
    found = (file for file in files(package).iterdir() if file.name.endswith(suffix) and file.name[0] != "_")
    return {
        file.name: file.read_text("utf-8") for file in sorted(found, key=lambda file: Path(file.name).stem)
    }


def listing() -> str:
    """Each name with the first line of its opening comment."""
    lines = []
    for title, package, suffix in _KINDS:
        lines += [title]
        for name, text in shipped(package, suffix).items():
            opening = next(line for line in text.splitlines() if not line.startswith("#!"))
            lines.append(f"  {name.removesuffix(suffix):27}{opening.strip(chr(34) + '# ')}")
    return "\n".join([*lines, "`wavetree example NAME` writes one into the current folder."])


def write_example(name: str, force: bool) -> Path:
    texts = {file: text for _, *where in _KINDS for file, text in shipped(*where).items()}
    stems = {Path(file).stem: file for file in texts}
    path = Path(stems.get(name, name))
    if str(path) not in texts:
        raise InputError(f"there is no example {name!r}; {suggestion(name, stems)}")
    content = texts[str(path)].encode()
    if not force and path.exists() and (path.is_dir() or path.read_bytes() != content):
        raise InputError(f"{path} exists and differs from the example; move it, or add --force")
    write_whole(path, lambda file: file.write(content))
    return path
