"""The errors of the impedances and of the gain, with all ports driven."""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np

from ...core.arrays import Array
from ...core.constants import VACUUM_IMPEDANCE
from ...mom import DeltaGaps, angle_grid
from ..excitations.base import Workspace
from ..excitations.ports import DrivenPorts
from ..results.pattern import sphere_angles
from .goal import DB_PER_NEPER, Finding, Goal, level_error_db, random_sums, sensitivity

# Gains count down to 50 dB under the peak. A deeper null is one of symmetry, which any mesh fills a little.
GAIN_FLOOR = 10 ** (-50 / 20)


class PortGoal(Goal):
    analysis: DrivenPorts

    def _gather(self, points: Array) -> tuple[Array, bool]:
        shares = self.analysis.shares
        return shares[:, None] / np.linalg.norm(shares), len(shares) == 1

    @cached_property
    def _observed(self) -> tuple[Array, Array]:
        """The directions of [pattern], or else that of the strongest field, and the fields there."""
        space, found = self.space, None
        if space.comm.rank == 0 and (asked := space.case.pattern):
            found = angle_grid(asked.thetas, asked.phis), space.kept["pattern"].reshape(-1, 2)
        elif space.comm.rank == 0:
            fields = space.kept["sphere"].reshape(-1, 2)
            peak = [np.linalg.norm(fields, axis=1).argmax()]
            found = angle_grid(*sphere_angles(space.radius))[peak], fields[peak]
        angles, fields = space.comm.broadcast(found)
        return angles, fields

    def adjoints(self, space: Workspace) -> list[Array]:
        angles, fields = self._observed
        sizes = np.linalg.norm(fields, axis=1)
        chosen, sums = random_sums(sensitivity(sizes) * (sizes >= GAIN_FLOOR * sizes.max()), 2)
        return [space.waves.excite(angles[chosen]) @ sums]

    def findings(self, space: Workspace, correction: Array) -> list[Finding]:
        (angles, fields), kept, shares = self._observed, self.space.kept, self.analysis.shares
        driven, voltages = correction * np.linalg.norm(shares), space.case.port_voltages(space.frequency)
        gaps = space.excitation(DeltaGaps).currents(driven)[0, : len(voltages)]
        more_current = space.comm.sum(gaps) / VACUUM_IMPEDANCE
        more_field = space.far_field(driven.astype(correction.dtype), angles)[..., 0]
        if space.comm.rank:
            return []
        currents, one = shares @ kept["port_currents"], np.ones((1, 1))
        share = np.mean(abs(more_current / currents)[voltages != 0])
        more_power = np.vdot(more_current, voltages).real / np.vdot(currents, voltages).real
        sizes = np.linalg.norm(fields, axis=1)

        def change(factor: float) -> tuple[Array, Array]:
            """The fields for the same power, and how far they move."""
            moved = (fields + factor * more_field) / max(1 + factor * more_power, 1e-3) ** 0.5
            along = np.exp(1j * np.angle(np.vdot(moved, fields)))
            return np.linalg.norm(moved, axis=1), np.linalg.norm(along * moved - fields, axis=1)

        def gain_error_db(factor: float) -> float:
            return level_error_db(sizes, *change(factor), GAIN_FLOOR * sizes.max())

        bands = {"pattern": change(1)[1].reshape(kept["pattern"].shape[:2])} if space.case.pattern else None
        return [
            Finding("impedance", partial(np.multiply, DB_PER_NEPER * share), one),
            Finding("gain", gain_error_db, one, 0, bands),
        ]
