"""Space cut into one district for each rank, so that things which are near one another meet on some rank."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...core.comm import Comm
from ..geometry.intersections import RAY
from ..geometry.measures import batches
from ..model.surface import Mesh
from .routes import Route

# So many points for each rank place the cuts, to about 2 % of a share.
SAMPLES_PER_RANK = 4096
# The range of a cut is narrowed so many times, each to one of so many bins.
NARROWINGS, BINS = 4, 32
# The cuts are square to these axes, along which no wall of a body lies. A ray runs along the first.
_AXES = np.linalg.qr(np.column_stack((RAY, np.eye(3)[:, :2])))[0]
_AXES *= np.sign(RAY @ _AXES[:, 0])
# Balls are widened by this share of their distance from the origin, lest rounding part two that touch.
_ROUNDING = 1e-12


def balls_round(mesh: Mesh, margin: Array | float) -> tuple[Array, Array]:
    """The centre and the radius of a ball round the box of each face, widened by a margin."""
    centres, radii = np.empty((len(mesh.triangles), 3)), np.empty(len(mesh.triangles))
    for run, a, b, c in batches(mesh):
        low, high = np.minimum(np.minimum(a, b), c), np.maximum(np.maximum(a, b), c)
        centres[run], radii[run] = (low + high).T / 2, np.sqrt(((high - low) ** 2).sum(axis=0)) / 2
    return centres, radii + 3**0.5 * margin


@dataclass(frozen=True)
class Visit:
    """Takes own `items` to other ranks, some to several. Each is at `home` on one of those."""

    route: Route
    items: Array
    home: Array

    def send(self, rows: Array) -> Array:
        return self.route.send(rows.take(self.items, axis=0))

    def update(self, own: Array, operation: np.ufunc, rows: Array) -> Array:
        """Combine the answers of all those ranks into an array for the own items, in place. Gives that."""
        operation.at(own, self.items, self.route.back(rows))
        return own


@dataclass(frozen=True)
class Districts:
    """A k-d tree. The ranks from `low` to `high` are parted before their middle one, m, by the plane at
    `cut[m]` along `axis[m]`. All methods are collective."""

    comm: Comm
    axis: Array
    cut: Array

    @classmethod
    def of(cls, comm: Comm, points: Array) -> Districts:
        """Districts that hold about equally many of all ranks' points."""
        size = comm.size
        share = SAMPLES_PER_RANK * size / max(comm.sum(len(points)), 1)
        points = points[np.random.default_rng(comm.rank).random(len(points)) < share] @ _AXES
        low, high = np.zeros(len(points), np.int64), np.full(len(points), size)
        axis, cut = np.zeros(size, np.int64), np.zeros(size)
        for _ in range((size - 1).bit_length()):
            points, low, high = (rows[high - low > 1] for rows in (points, low, high))
            middle, ends = (low + high) // 2, np.full((size, 6), np.inf)
            np.minimum.at(ends, middle, np.hstack((points, -points)))
            ends = comm.min(ends)
            parted = np.flatnonzero(np.isfinite(ends[:, 0]))
            axis[parted] = (ends[parted, :3] + ends[parted, 3:]).argmin(axis=1)
            start, width = np.zeros(size), np.ones(size)
            start[parted] = ends[parted, axis[parted]]
            width[parted] = np.maximum(-ends[parted, 3 + axis[parted]] - start[parted], 1e-200)
            along = points[np.arange(len(points)), axis[middle]]
            wanted = comm.sum(np.bincount(middle, (middle - low) / (high - low), size).astype(float))
            for _ in range(NARROWINGS):
                width /= BINS
                bins = np.clip((along - start[middle]) / width[middle], 0, BINS - 1).astype(np.int64)
                counts = comm.sum(np.bincount(BINS * middle + bins, minlength=BINS * size)).reshape(
                    size, BINS
                )
                start += width * (counts.cumsum(axis=1) < wanted[:, None]).sum(axis=1)
            cut[parted] = (start + width)[parted]
            left = along <= cut[middle]
            low, high = np.where(left, low, middle), np.where(left, middle, high)
        return cls(comm, axis, cut)

    def visit(self, centres: Array, radii: Array | float, rays: bool = False) -> Visit:
        """Each ball goes to every district that it may reach, and is at home in that of its centre.
        As `rays`, they sweep on along `RAY` without end."""
        radii, centres = radii + _ROUNDING * np.abs(centres).sum(axis=1), centres @ _AXES
        items, home = np.arange(len(centres)), np.ones(len(centres), bool)
        low, high = np.zeros(len(items), np.int64), np.full(len(items), self.comm.size)
        for _ in range((self.comm.size - 1).bit_length()):
            middle, parted = (low + high) // 2, high - low > 1
            beyond = centres[items, self.axis[middle]] - self.cut[middle]
            right = (beyond > 0) | ~parted
            reaches = (np.abs(beyond) <= radii[items]) | (rays & ~right & (self.axis[middle] == 0))
            both = np.flatnonzero(reaches & parted)
            home, right = np.append(home, np.zeros(len(both), bool)), np.append(right, ~right[both])
            items, low, middle, high = (np.append(rows, rows[both]) for rows in (items, low, middle, high))
            low, high = np.where(right, middle, low), np.where(right, high, middle)
        route = Route.to(self.comm, low)
        return Visit(route, items, route.send(home))

    def crossed(self, origins: Array, directions: Array) -> tuple[Route, Array]:
        """The way of each ray to every district that it passes through, and the ray of each row that goes."""
        origins, directions = origins @ _AXES, directions @ _AXES
        rays, enter, leave = np.arange(len(origins)), np.zeros(len(origins)), np.full(len(origins), np.inf)
        low, high = np.zeros(len(rays), np.int64), np.full(len(rays), self.comm.size)
        for _ in range((self.comm.size - 1).bit_length()):
            middle, parted = (low + high) // 2, high - low > 1
            beyond, speed = (
                origins[rays, self.axis[middle]] - self.cut[middle],
                directions[rays, self.axis[middle]],
            )
            with np.errstate(divide="ignore", invalid="ignore"):
                meets = -beyond / speed
            both = np.flatnonzero(parted & (enter <= meets) & (meets <= leave))
            right = (beyond + enter * speed > 0) | ~parted
            right[both] = speed[both] < 0
            enter, leave = np.append(enter, meets[both]), np.append(leave, leave[both])
            right, leave[both] = np.append(right, ~right[both]), meets[both]
            rays, low, middle, high = (np.append(rows, rows[both]) for rows in (rays, low, middle, high))
            low, high = np.where(right, middle, low), np.where(right, high, middle)
        return Route.to(self.comm, low), rays
