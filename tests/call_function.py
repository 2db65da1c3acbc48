"""Calls one function of a test file, in a process that `support.calling` or `support.on_ranks` starts.

Its arguments are the file, the function's name, its pickled arguments, and perhaps a folder for the results.
"""

import pickle
import sys
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path

from wavetree.core.launch import launcher


def main(path, name, arguments, folder=None):
    started_by = launcher()
    sys.path.append(str(Path(__file__).resolve().parents[1] / "benchmarks"))  # as pytest's `pythonpath` does
    spec = spec_from_file_location(Path(path).stem, path)
    module = sys.modules[spec.name] = module_from_spec(spec)
    spec.loader.exec_module(module)
    result = getattr(module, name)(*pickle.loads(bytes.fromhex(arguments)))
    if folder:
        Path(folder, f"{started_by.rank if started_by else 0:05}").write_bytes(pickle.dumps(result))


if __name__ == "__main__":
    main(*sys.argv[1:])
