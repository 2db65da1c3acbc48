"""Maps the top-level folders into the one import name `wavetree`; metadata is in pyproject.toml."""

from setuptools import find_packages, setup

LAYERS = ("core", "mesh", "mom", "mlfma", "solvers", "app", "cases", "slurm")
FOLDERS = {"wavetree": "api"} | {f"wavetree.{layer}": layer for layer in LAYERS}

setup(
    packages=[*FOLDERS, *(f"wavetree.{layer}.{name}" for layer in LAYERS for name in find_packages(layer))],
    package_dir=FOLDERS,
    package_data={
        "wavetree": ["py.typed"],
        "wavetree.cases": ["*.toml"],
        "wavetree.slurm": ["*.sh", "*.sbatch"],
    },
)
