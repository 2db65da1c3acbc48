"""The charges of unknowns that are sums of functions in several regions."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack

from ...core.arrays import Array
from ..charges import ROUNDING, Charges


class Share(NamedTuple):
    """One kind of current on one kind of function in one region. `links` is [unknowns, functions]. The two
    potentials are so many times those of a current in air."""

    charges: Charges
    links: csr_array
    vector: float
    scalar: float


def summed_charges(shares: Sequence[Share], local: Array) -> Charges:
    """`local` [unknowns] adds to their inductances. A face between two regions has opposite charges in them,
    and those count as one."""
    rows, bubbles, potentials, dipoles, inductances = [], [], [], [], local.copy()
    for charges, links, vector, scalar in shares:
        holder = np.full(links.shape[1] + 1, -1)
        holder[links.indices] = np.repeat(np.arange(links.shape[0]), np.diff(links.indptr))
        rows.append(charges.divergence @ links.T)
        bubbles.append(np.r_[np.full(charges.elements, -1), holder[charges.bubbles]])
        potentials.append(scalar * charges.potentials)
        dipoles.append(charges.dipoles)
        inductances += vector * (links.power(2) @ charges.inductances)
    divergence, bubble = csr_array(vstack(rows)), np.concatenate(bubbles)
    divergence.eliminate_zeros()
    divergence.sort_indices()
    is_mode = np.concatenate(
        [np.arange(len(one.charges.potentials)) >= one.charges.elements for one in shares]
    )
    held = np.flatnonzero(np.diff(divergence.indptr))
    held = held[np.argsort(is_mode[held], kind="stable")]
    divergence, bubble, is_mode = divergence[held], bubble[held], is_mode[held]
    first = _first_alike(divergence, np.where(is_mode, bubble, -1))
    leading = divergence.data[divergence.indptr[:-1]]
    summed = np.bincount(first, np.concatenate(potentials)[held] * (leading / leading[first]) ** 2)
    kept = np.unique(first)
    divergence, elements = divergence[kept], int((~is_mode[kept]).sum())
    homes, net = np.zeros(len(local), np.int64), divergence[:elements].tocoo()
    homes[net.col] = net.row
    described = summed[kept], inductances, np.concatenate(dipoles)[held][kept], homes
    return Charges(divergence, elements, bubble[kept][elements:], *described)


def _first_alike(matrix: csr_array, labels: Array) -> Array:
    """[rows]: the first with the same label that is a multiple of each."""
    mixed = np.random.default_rng(0).random(matrix.shape[1]) + 1
    leading, columns = matrix.data[matrix.indptr[:-1]], matrix.indices[matrix.indptr[:-1]]
    marks = diags_array(1 / leading) @ matrix @ mixed
    order = np.lexsort((marks, columns, labels))
    new = (np.diff(labels[order]) != 0) | (np.diff(columns[order]) != 0)
    new = np.r_[True, new | (np.diff(marks[order]) > ROUNDING * abs(marks[order][1:]))][: len(order)]
    first = np.empty(len(order), np.int64)
    first[order] = np.minimum.reduceat(order, np.flatnonzero(new))[np.cumsum(new) - 1]
    return first
