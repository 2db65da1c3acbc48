import numpy as np
from support import on_ranks

from wavetree.core import halo as halo_module
from wavetree.core.halo import Halo, foreign, local_numbers
from wavetree.core.launch import world


def check_halos():
    comm = world()
    halo_module.BLOCK_BYTES = 100
    bounds = np.array([0, 17, 17, 40])
    mine = slice(*bounds[comm.rank : comm.rank + 2])
    for seed, wanted in enumerate([0, 3, 25, 400]):
        random = np.random.default_rng(seed)
        ghosts = [foreign(random.integers(0, 40, wanted), *bounds[r : r + 2]) for r in range(3)]
        halo = Halo(comm, bounds, ghosts[comm.rank], 9)
        for shape in ((40,), (40, 3), (40, 2, 8)):
            whole = random.standard_normal(shape)
            extended = halo.extend(np.asfortranarray(whole[mine]))
            assert np.array_equal(extended, np.concatenate([whole[mine], whole[ghosts[comm.rank]]]))
            copies = 1 + np.bincount(np.concatenate(ghosts), minlength=40)
            assert np.allclose(halo.add_back(extended.copy()), (whole.T * copies).T[mine])


def test_ghosts_are_fetched_and_added_back_with_an_empty_rank():
    on_ranks(3, check_halos)


def test_local_numbers_put_own_rows_before_ghosts():
    indices = np.array([9, 4, 0, 5, 9, 6, 3])
    ghosts = foreign(indices, 4, 6)
    assert ghosts.tolist() == [0, 3, 6, 9]
    assert np.array_equal(np.r_[4:6, ghosts][local_numbers(indices, 4, 6, ghosts)], indices)
