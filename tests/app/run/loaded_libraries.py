"""The command line, after which it prints its exit status and the slow libraries that it loaded."""

import sys

from wavetree.app.cli.main import main

if __name__ == "__main__":
    status = main(sys.argv[1:])
    print(status, *(name for name in ("numba", "matplotlib", "h5py", "mpi4py") if name in sys.modules))
