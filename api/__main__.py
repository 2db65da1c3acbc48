"""`python -m wavetree` is the `wavetree` command."""

import sys

from .app.cli import command

if __name__ == "__main__":
    sys.exit(command())
