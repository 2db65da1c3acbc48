"""What every stored sample of a format must pass."""

import h5py
import numpy as np
from support import ROOT

import wavetree as wt

RELEASE = ROOT / "tests/promises/data/7255a1d"


def assert_saves_whole(sample, folder):
    """Loading and saving it again keeps every array. The case may gain default keys, and the S-parameters are
    computed anew from the stored admittances, with the rounding of this processor's LAPACK."""
    wt.load(sample).save(folder, figures=False)
    with h5py.File(sample) as old, h5py.File(folder / "results.h5") as new:
        names = []
        old.visit(names.append)
        for name in (name for name in names if isinstance(old[name], h5py.Dataset) and name != "case"):
            if name == "ports/s":
                assert abs(old[name][()] - new[name][()]).max() < 1e-15
            else:
                assert np.array_equal(old[name][()], new[name][()]), name
