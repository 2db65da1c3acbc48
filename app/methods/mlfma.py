"""The linear system as the MLFMA holds it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...core.block_rows import BlockRows
from ...core.short_rows import shortened
from ...mlfma import Operator
from ...mlfma.plan import Share
from ...mom import RWG, Basis
from ...mom.low_frequency.regime import vector_potential
from ...solvers.threads import sliced_threads
from .base import Setting, warn_of
from .cost import LEAST_COMPACT_MFIE, describe_tree
from .gmres import Iterative
from .low_frequency import is_all_near, tree_doubts
from .selection import Decision

# The fields of charges and of loops cancel in part, so low-rank blocks keep this share of the tolerance.
SPLIT_BLOCK_SHARE = 0.01


class Fast(Iterative):
    """The MLFMA. A small body whose leaves all touch needs only its near blocks, and has no `operator`."""

    def __init__(self, setting: Setting, decision: Decision | None) -> None:
        super().__init__(setting, decision)
        comm, plan = setting.comm, decision.plan if decision else None
        self._tree = comm.broadcast(describe_tree(plan.occupancy, plan.partition) if plan else None)
        share = comm.scatter(plan.share if plan else None)
        self._adopt(share.near, plan.order if plan else None)
        # The tree cannot keep the potentials apart, so tiny elements of a large body gain nothing.
        split = self.sizes.split and self.sizes.small_body
        all_near = split and comm.broadcast(plan is not None and is_all_near(plan))
        whole = plan.basis.take(plan.order) if plan and split else None
        if not split:
            warn_of(setting, self.sizes.doubts(self.dtype, iterative=True))
        elif plan and not all_near:
            warn_of(setting, tree_doubts(plan) + replace(self.sizes, body=np.inf).doubts(np.complex128, True))
        del plan, decision
        setting.progress.stage("filling the near matrix")
        with sliced_threads(setting.threads):
            if split:
                self._build_split(share, whole, all_near)
            else:
                self.operator = operator = self._operator(share, partial(self._prepare, share.near))
                self.apply = operator.apply
                self._compact(operator)
                self.inner = lambda: (operator.apply_within_subtrees, operator.subtree_of_unknowns)

    def _operator(self, share: Share, prepare: Callable[[BlockRows], None] | None) -> Operator:
        setting = self.setting
        operator = Operator(
            share, setting.formulation, setting.comm, setting.threads, setting.progress.step, prepare
        )
        for stage in ("tree", "fill"):
            setting.timers.seconds[stage] += operator.setup.seconds[stage]
        return operator

    def _compact(self, operator: Operator) -> None:
        """Go to 16 bits where every row has the MFIE's identity. Elsewhere entries cancel in a smooth
        current, which would magnify their rounding."""
        setting, basis = self.setting, self.basis
        plain = (
            isinstance(basis, RWG)
            and basis.on_closed_shell.all()
            and setting.formulation.closed[1] >= LEAST_COMPACT_MFIE
        )
        if setting.comm.min(int(plain)) and operator.compact(setting.case.solver.tolerance) and self.inverse:
            holder, self.inverse = [self.inverse], None
            self.inverse = shortened(holder)

    def _build_split(self, share: Share, whole: Basis | None, all_near: bool) -> None:
        self.dtype, near, step = np.complex128, share.near, self.setting.progress.step
        if near.admissible is not None:
            # Apart, neither potential is lost in the other, so low-rank blocks need no digits for that.
            tolerance = np.maximum(near.admissible.tolerance, SPLIT_BLOCK_SHARE * share.settings.tolerance)
            near = replace(near, admissible=replace(near.admissible, tolerance=tolerance))
        if all_near:
            self.apply = self._near(near, step).apply
        else:
            self.apply = self._operator(
                replace(share, settings=replace(share.settings, double=True)), None
            ).apply
            near = replace(near, admissible=None)
        self.setting.progress.stage("filling the vector potential")
        vector = self._near(replace(near, basis=vector_potential(near.basis)), step)
        self._prepare(near, vector)
        self._rescale(whole, near.bounds, vector.apply if all_near else None)

    def summary(self) -> dict[str, Any]:
        sent = self.setting.comm.sum(self._bytes) / max(self._passes, 1)
        return super().summary() | {"mlfma": self._tree | {"bytes_sent_per_product": sent}}
