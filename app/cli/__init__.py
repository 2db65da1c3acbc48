"""The `wavetree` command."""

from .main import command

__all__ = ["command"]
