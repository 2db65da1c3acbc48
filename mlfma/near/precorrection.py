"""Precorrection. Some point pairs of a point-based function lie in leaves that do not touch, and so go
through the tree, although the function's entry is in the near matrix. Their part is subtracted from that
entry."""

from functools import partial

from ...core.arrays import Array
from ...core.block_rows import BlockRows
from ...core.threads import over_ranges
from ...mom.basis import Basis, TreeSampling
from ...mom.formulation import Formulation
from ...mom.point_interactions import subtract_points
from ..tree.leaf_assignment import PointSampler
from .matrix import NearShare, block_ranges


def precorrect(near: BlockRows, share: NearShare, formulation: Formulation, sampler: PointSampler) -> None:
    """Subtract from the exact entries, in place, what the tree also computes."""
    if sampler.all_point_based:
        subtract = partial(
            share.basis.precorrect,
            formulation,
            sampler.wavenumber,
            _sampling(sampler),
            near.blocks,
            near.values,
        )
        for first, last in block_ranges(near.blocks):
            over_ranges(subtract, first, last, near.threads)
        share.basis.release()
    elif share.point_based.any():
        for first, last in block_ranges(near.blocks):
            _precorrect_blocks(near, share.basis, share.point_based, formulation, sampler, first, last)


def _precorrect_blocks(
    near: BlockRows,
    basis: Basis,
    point_based: Array,
    formulation: Formulation,
    sampler: PointSampler,
    first: int,
    last: int,
) -> None:
    """Correct blocks first to last in place."""
    tree = _sampling(sampler)
    blocks, values = near.blocks.span(near.values, first, last)
    for part, wavenumber in basis.by_region(sampler.wavenumber):
        subtract_points(part, part, formulation, wavenumber, tree, point_based, blocks, values, near.threads)


def _sampling(sampler: PointSampler) -> TreeSampling:
    return TreeSampling(sampler.digits, sampler.grid.leaf, sampler.grid.cells)
