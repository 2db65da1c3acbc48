"""SLURM job scripts."""
