"""The fast product of the higher order, with a preconditioner that is quick to build."""

from __future__ import annotations

from ...core.block_rows import BlockRows
from ...mlfma.near.matrix import NearShare
from ...solvers.preconditioners.approximate_inverse import neighbor_preconditioner
from ..methods.mlfma import MLFMA


class Smoother(MLFMA):
    """Only local details are left to it, so it needs none of the subdomains of a solve."""

    def _prepare(self, share: NearShare, near: BlockRows) -> None:
        with self.job.timers("preconditioner"):
            self.inverse = neighbor_preconditioner(near, share.basis.centers(), share.basis.spacings())
