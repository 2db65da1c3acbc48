"""The errors of the RCS and of the near fields."""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np

from ...core.arrays import Array
from ...core.constants import VACUUM_IMPEDANCE
from ...mlfma import TreeWaves
from ...mom import angle_grid
from ...mom.dipoles import Dipoles
from ...mom.directions import frames, plane_wave_fields
from ..excitations.base import TREE_DIRECTIONS, Workspace
from ..excitations.plane_waves import incident_angles, independent_columns
from .goal import DB_PER_NEPER, Finding, Goal, floor_of, level_error_db, random_sums, sensitivity, weighted

# The sketch loses this share of each wave.
SKETCH_LOSS = 0.01
# More columns than these, or more directions, are sampled instead. So are more bistatic waves.
MOST_COLUMNS, MOST_DIRECTIONS, MOST_WAVES = 320, 8192, 16
SAMPLED_DIRECTIONS = 96
# A curve this far under the floor of the other polarisation's is rounding noise.
NOISE = 0.1
# A near field counts as at least this share of the incident one, so that a shadow or a shield asks no more.
WEAKEST_FIELD = 0.1


class ScatteringGoal(Goal):
    def _gather(self, points: Array) -> tuple[Array, bool]:
        """The waves' fields at the points tell which sums of them matter, whatever the mesh."""
        tables, space, random = incident_angles(self.space.case), self.space, np.random.default_rng(0)
        angles, independent = (
            np.concatenate(tables),
            sum(independent_columns(one, space.radius) for one in tables),
        )
        if independent > MOST_COLUMNS or len(angles) > MOST_DIRECTIONS:
            chosen = [
                _sample(len(one), most)
                for one, most in zip(tables, (MOST_WAVES, SAMPLED_DIRECTIONS), strict=True)
            ]
            columns = (2 * np.r_[chosen[0], len(tables[0]) + chosen[1]][:, None] + np.arange(2)).ravel()
            return (np.arange(2 * len(angles))[:, None] == columns).astype(np.complex64), False
        k, probes = space.waves.wavenumber, random.standard_normal((len(points), 6))
        at_origin = plane_wave_fields(angles, np.zeros((1, 3)), k)[:, :, 0]
        phases = np.exp(1j * k * frames(*angles.T)[:, 0] @ points.T)
        fields = (phases[:, None] * (at_origin @ probes.T)).reshape(-1, len(points))
        left, values, _ = np.linalg.svd(fields.astype(np.complex64), full_matrices=False)
        lost = np.cumsum(abs(left * values)[:, ::-1] ** 2, axis=1)[:, ::-1]
        rank = int((lost > SKETCH_LOSS**2 * lost[:, :1]).any(axis=0).sum())
        return left[:, : rank + rank % 2].conj(), True

    def right_hand_sides(self, space: Workspace) -> Array:
        if space.operator is not None and self.complete and len(self.analysis.sources) > TREE_DIRECTIONS:
            return TreeWaves(space.operator, self.analysis.sources).excite(self.gather)
        return super().right_hand_sides(space)

    @cached_property
    def _seen(self) -> tuple[Array, Array]:
        """The bistatic waves that are judged, and the monostatic directions."""
        held = self.gather.reshape(len(self.analysis.sources), -1).any(axis=1) | self.complete
        waves, directions = map(np.flatnonzero, np.split(held, [len(incident_angles(self.space.case)[0])]))
        return waves[_sample(len(waves), MOST_WAVES)], directions

    def _mix(self, sources: Array) -> Array:
        """[sketched, sources, 2]"""
        return np.asarray(self.gather.reshape(-1, 2, self.gather.shape[1])[sources].conj().transpose(2, 0, 1))

    def _total_fields(self) -> Array:
        """[judged waves, sent, points, E or ηH, 3], on rank 0."""
        space, waves = self.space, self._seen[0]
        assert space.case.near_field is not None
        incident = plane_wave_fields(
            self.analysis.sources[waves], space.case.near_field.positions, space.waves.wavenumber
        )
        return _paired(space.kept["near_field"][waves]) + incident.reshape(*incident.shape[:-1], 2, 3)

    @cached_property
    def _observers(self) -> list[tuple[Array, Array]]:
        """The `random_sums` of the bistatic directions, and of the near field's points."""
        space, found = self.space, []
        if space.comm.rank == 0 and space.case.bistatic:
            weights = sensitivity(_co_polar(space.kept["bistatic"][self._seen[0]])).sum(axis=(0, 2))
            found.append(random_sums(weights, 2))
        if space.comm.rank == 0 and space.case.near_field:
            found.append(random_sums((1 / _strengths(self._total_fields())).sum(axis=(0, 1, 3)), 6))
        return list(space.comm.broadcast(found))

    def adjoints(self, space: Workspace) -> list[Array]:
        case, found = space.case, []
        if case.bistatic:
            chosen, sums = self._observers[0]
            found.append(
                space.waves.excite(angle_grid(case.bistatic.thetas, case.bistatic.phis)[chosen]) @ sums
            )
        if case.near_field:
            chosen, sums = self._observers[1]
            found.append(space.excitation(Dipoles).excite(case.near_field.positions[chosen]) @ sums)
        return found

    def findings(self, space: Workspace, correction: Array) -> list[Finding]:
        case, (waves, directions), found = space.case, self._seen, []
        (incident, back), kept, leads = incident_angles(case), self.space.kept, space.comm.rank == 0
        if case.monostatic:
            mix = self._mix(len(incident) + directions)
            changes = space.far_field(correction, back[directions]) @ mix.transpose(1, 0, 2)
            if leads:
                values = kept["monostatic"][directions]
                weights = weighted(mix.reshape(len(mix), -1), sensitivity(_co_polar(values)).ravel())
                band = abs(changes)[_nearest(back, directions)].reshape(len(case.monostatic.thetas), -1, 2, 2)
                error = partial(_curve_error_db, values, changes)
                found.append(Finding("monostatic", error, weights, None, {"monostatic": band}))
        if case.bistatic:
            mix = self._mix(waves).reshape(-1, 2 * len(waves))
            currents, asked = (correction @ mix).astype(correction.dtype), case.bistatic
            changes = space.far_field(currents, angle_grid(asked.thetas, asked.phis))
            changes = changes.reshape(-1, 2, len(waves), 2).transpose(2, 0, 1, 3)
            near = space.near_field(currents, case.near_field.positions) if case.near_field else None
            if leads:
                band = abs(changes)[_nearest(incident, waves)].reshape(
                    len(incident), len(asked.thetas), -1, 2, 2
                )
                error = partial(_curve_error_db, kept["bistatic"][waves], changes)
                found.append(Finding("bistatic", error, mix, 0, {"bistatic": band}))
            if leads and near is not None:
                shares = (
                    np.linalg.norm(_paired(near), axis=-1).ravel() / _strengths(self._total_fields()).ravel()
                )
                found.append(
                    Finding("near_field", partial(np.multiply, DB_PER_NEPER * shares.mean()), mix, 1)
                )
        return found


def _sample(count: int, most: int) -> Array:
    """One at random from each of at most so many even runs."""
    if count <= most:
        return np.arange(count)
    return np.unique(((np.arange(most) + np.random.default_rng(0).random(most)) * count / most).astype(int))


def _nearest(angles: Array, chosen: Array) -> Array:
    """For each direction, the place among the `chosen` of the one that stands for it."""
    if len(chosen) == len(angles):
        return chosen
    from scipy.spatial import KDTree

    toward = frames(*angles.T)[:, 0]
    return np.asarray(KDTree(toward[chosen]).query(toward)[1])


def _co_polar(amplitudes: Array) -> Array:
    return np.asarray(amplitudes[..., [0, 1], [0, 1]])


def _curve_error_db(values: Array, changes: Array, factor: float) -> float:
    """That of VV or of HH, whichever is larger."""
    values, changes = _co_polar(values).T, factor * _co_polar(changes).T
    return max(
        level_error_db(one, one + change, abs(change), max(floor_of(one), NOISE * floor_of(values)))
        for one, change in zip(values, changes, strict=True)
    )


def _paired(fields: Array) -> Array:
    """[..., E or ηH, 3]"""
    return np.asarray(fields.reshape(*fields.shape[:-1], 2, 3) * [[1], [VACUUM_IMPEDANCE]])


def _strengths(fields: Array) -> Array:
    return np.asarray(np.maximum(np.linalg.norm(fields, axis=-1), WEAKEST_FIELD))
