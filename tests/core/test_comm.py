import numpy as np
import pytest
from support import on_ranks

from wavetree.core import comm as comm_module
from wavetree.core.comm import Comm, as_comm
from wavetree.core.errors import InputError
from wavetree.core.launch import world


def table(r):
    return np.arange(60).reshape(12, 5) * (r + 1) * (1 - 2j)


def value(r):
    return {"rank": r, "arrays": [table(r), table(r).T, table(r)[::3], np.empty((0, 3))]}


def check(got, r):
    assert got["rank"] == r and all(map(np.array_equal, got["arrays"], value(r)["arrays"]))
    assert all(array.flags.writeable for array in got["arrays"])


def part(source, dest):
    return table(source)[: (source + 2 * dest) % 4 * 3, ::2] + dest


class Unpicklable(Exception):
    def __init__(self, first, second):
        super().__init__(f"{first} and {second}")


def shared(comm, error):
    try:
        with comm.together():
            if error:
                raise error
    except Exception as caught:
        return caught


def check_exchanges():
    # Every array below then travels in several pieces, as one past 2 GiB would.
    comm_module.LARGEST_MESSAGE_BYTES = 48
    comm = as_comm(world().raw)
    rank, size = comm.rank, comm.size
    assert (comm.sum(rank), comm.max(rank + 0.5), comm.min(rank - 1)) == (3, 2.5, -1)
    for mine in (table(rank), np.asfortranarray(table(rank)), table(rank)[::2, ::2]):
        before = mine.copy()
        assert np.array_equal(comm.sum(mine), mine / (rank + 1) * 6) and np.array_equal(mine, before)
    assert comm.sum(np.empty((0, 2))).shape == (0, 2)

    check(comm.broadcast(value(2) if rank == 2 else None, 2), 2)
    gathered = comm.gather(value(rank), 1)
    assert len(gathered) == (size if rank == 1 else 0)
    for listed in (gathered, comm.allgather(value(rank))):
        for r, got in enumerate(listed):
            check(got, r)

    for source, got in enumerate(comm.alltoall([part(rank, dest) for dest in range(size)])):
        assert np.array_equal(got, part(source, rank))

    messages, sent, incoming = comm.messages, comm.bytes_sent, np.empty_like(table(0))
    comm.wait(comm.irecv(incoming, (rank - 1) % size, 7) + comm.isend(table(rank), (rank + 1) % size, 7))
    assert np.array_equal(incoming, table((rank - 1) % size))
    assert (comm.messages - messages, comm.bytes_sent - sent) == (1, incoming.nbytes)

    group, node = comm.split(rank % 2, -rank), comm.node()
    assert group.allgather(rank) == ([1] if rank % 2 else [2, 0]) and node.size == size
    group.free()
    node.free()

    assert shared(comm, None) is None
    caught = shared(comm, rank and InputError(f"from rank {rank}"))
    assert isinstance(caught, InputError) and str(caught) == "from rank 1"
    assert "this and that" in str(shared(comm, rank == 2 and Unpicklable("this", "that")))


def test_every_exchange_on_three_ranks():
    on_ranks(3, check_exchanges)


def test_one_rank_alone_needs_no_mpi():
    comm, array = as_comm(None), np.arange(3.0)
    assert (comm.rank, comm.size, comm.sum(2), comm.broadcast("a"), comm.allgather(1)) == (0, 1, 2, "a", [1])
    assert np.array_equal(comm.max(array), array) and comm.alltoall([array])[0] is array
    assert comm.split(1).size == comm.node().size == 1 and as_comm(comm) is comm
    with pytest.raises(KeyError), comm.together():
        raise KeyError
    assert comm.messages == 0


def test_a_strided_buffer_is_refused():
    with pytest.raises(ValueError, match="contiguous"):
        Comm().irecv(np.zeros(10)[::2], 0)
