"""Some point pairs of a spread function lie in leaves that do not touch, and so go through the tree,
although the function's entry is in the near matrix. Their part is taken out of that entry."""

from ...core.arrays import Array
from ...core.block_rows import BlockRows
from ...mom.basis import Apart, Basis, by_region
from ...mom.composite.fill import some_of
from ...mom.formulation import Formulation
from ...mom.point_interactions import subtract_points
from ..tree.leaf_assignment import Sampler


def remove_overlap(
    near: BlockRows,
    basis: Basis,
    spread: Array,
    formulation: Formulation,
    sampler: Sampler,
    first: int,
    last: int,
) -> None:
    """Correct blocks first to last in place."""
    apart = Apart(sampler.digits, sampler.lattice.leaf, sampler.lattice.cells)
    blocks, values = some_of(near.blocks, near.values, first, last)
    for part, wavenumber in by_region(basis, sampler.wavenumber):
        subtract_points(part, part, formulation, wavenumber, apart, spread, blocks, values, near.threads)
