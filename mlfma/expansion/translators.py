"""Translators between boxes a vector D apart, from the source's centre to the target's:

    T(k̂) = (k / 4π)² w(k̂) Σ (−j)^l (2l + 1) h_l⁽²⁾(kD) P_l(k̂ · D̂)

with w the quadrature weight, so that Σ T exp(−jk k̂ · d) = jk G(D + d).
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from scipy.special import hankel2, spherical_jn, spherical_yn

from ...core.arrays import Array
from ...core.kernels import kernel
from ...core.threads import mapped
from .corrected_translators import corrected
from .sampling import Sampling, canonical, distinct

# Interpolated translators are tabulated over the angle from D at this many times the Nyquist rate,
# and read through a Lagrange polynomial on this many points. That leaves an error near 1e-5.
OVERSAMPLING = 5
LAGRANGE_POINTS = 6


@kernel
def _by_recurrence(distance: complex, terms: int) -> Array:
    series = np.empty(terms + 1, np.complex128)
    before = np.exp(-1j * distance) / distance
    hankel, turn = 1j * before, 1.0 + 0j
    for order in range(terms + 1):
        series[order] = turn * (2 * order + 1) * hankel / (4 * np.pi)
        before, hankel, turn = hankel, (2 * order + 1) / distance * hankel - before, -1j * turn
    return series


def coefficients(distance: complex, terms: int) -> Array:
    """(−j)^l (2l + 1) h_l⁽²⁾(kD) / 4π for l up to `terms`, with distance = kD."""
    if terms <= abs(distance):  # past that, the recurrence loses j in y
        return _by_recurrence(complex(distance), terms)
    order = np.arange(terms + 1)
    if distance.imag:  # j and y grow with the loss, and their difference would be lost
        hankel = np.sqrt(np.pi / (2 * distance)) * hankel2(order + 0.5, distance)
    else:
        hankel = spherical_jn(order, distance.real) - 1j * spherical_yn(order, distance.real)
    return np.array([1, -1j, -1, 1j])[order % 4] * (2 * order + 1) * hankel / (4 * np.pi)


@kernel
def legendre_series(series: Array, cosines: Array) -> Array:
    """Σ series[l] P_l(cosines)."""
    previous, current = np.zeros(len(cosines)), np.ones(len(cosines))
    out = np.zeros(len(cosines), np.complex128)
    for order in range(len(series)):
        rise, fall, term = (2 * order + 1) / (order + 1), order / (order + 1), series[order]
        for n in range(len(cosines)):
            out[n] += complex(term.real * current[n], term.imag * current[n])
            previous[n], current[n] = current[n], rise * cosines[n] * current[n] - fall * previous[n]
    return out


@kernel
def _lagrange(table: Array, places: Array) -> Array:
    """The table at fractional indices, through the LAGRANGE_POINTS entries around each."""
    out = np.zeros(len(places), np.complex128)
    for n in range(len(places)):
        first = int(places[n]) - (LAGRANGE_POINTS // 2 - 1)
        x = places[n] - first
        for i in range(LAGRANGE_POINTS):
            above, below = 1.0, 1.0
            for j in range(LAGRANGE_POINTS):
                if j != i:
                    above, below = above * (x - j), below * (i - j)
            out[n] += table[first + i] * (above / below)
    return out


def tabulated(series: Array, refinement: int = 1) -> Callable[[Array], Array]:
    """`legendre_series` as a function of the cosines, interpolated from a table over the angle."""
    steps, margin = OVERSAMPLING * refinement * len(series), LAGRANGE_POINTS // 2
    table = legendre_series(series, np.cos(np.pi / steps * np.arange(-margin, steps + margin + 1)))
    return lambda cosines: _lagrange(table, np.arccos(np.clip(cosines, -1, 1)) * (steps / np.pi) + margin)


def table_refinement(sampling: Sampling, tolerance: float) -> int:
    """By how much more than OVERSAMPLING to tabulate, where many digits or small boxes would show the
    error."""
    return int(np.ceil((3e-4 * sampling.amplification() / tolerance) ** (1 / LAGRANGE_POINTS)))


def series_at(series: Array, cosines: Array, refinement: int) -> Array:
    """`legendre_series`, through a table where that is less work."""
    if len(cosines) < 2 * OVERSAMPLING * refinement * len(series):
        return legendre_series(series, cosines)
    return tabulated(series, refinement)(cosines)


def runs_of(labels: Array) -> list[Array]:
    """For each distinct label, the places that have it."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, 1 + np.flatnonzero(np.diff(labels[order]))) if len(labels) else []


class Translators(NamedTuple):
    """`table` [class, samples, 2] holds one translator per symmetry class. Offset n has class `kind[n]`, and
    its value at sample s is at `preimages[symmetry[n], s]`."""

    table: Array
    kind: Array
    symmetry: Array
    preimages: Array

    @classmethod
    def for_offsets(
        cls,
        offsets: Array,
        sampling: Sampling,
        wavenumber: float,
        dtype: DTypeLike,
        refinement: int | None = None,
        leaves: bool = False,
    ) -> Translators:
        """For offsets [n, 3] in boxes. With a `refinement` they are interpolated, and else summed in full.
        `wavenumber` is |k|.
        """
        sizes, symmetry = canonical(offsets)
        classes, kind = distinct(sizes)
        directions = sampling.directions()
        weights = sampling.weights * (wavenumber * sampling.phase) ** 2 / (4 * np.pi)
        table = np.empty((len(classes), len(sampling)), complex)
        for n, offset in enumerate(classes):
            length = float(np.linalg.norm(offset))
            series, cosines = (
                coefficients(length * sampling.size * sampling.phase, sampling.terms),
                directions @ offset / length,
            )
            values = (
                legendre_series(series, cosines)
                if refinement is None
                else tabulated(series, refinement)(cosines)
            )
            table[n] = weights * values
        if leaves:
            table = corrected(table, classes, sampling, wavenumber, float(np.finfo(dtype).eps))
        return cls(
            table.view(np.float64).reshape(len(classes), len(sampling), 2).astype(dtype),
            kind,
            symmetry,
            np.argsort(sampling.images(), axis=1).astype(np.int32),
        )

    @classmethod
    def in_sector(
        cls,
        offsets: Array,
        sampling: Sampling,
        samples: Array,
        wavenumber: float,
        dtype: DTypeLike,
        refinement: int,
        threads: int,
    ) -> Translators:
        """At these `samples` alone, among which no symmetry holds."""
        directions, square = sampling.directions(samples), (offsets**2).sum(axis=1)
        weights = sampling.weights[samples] * (wavenumber * sampling.phase) ** 2 / (4 * np.pi)
        table = np.empty((len(offsets), len(samples)), np.result_type(dtype, np.complex64))

        def fill(alike: Array) -> None:
            length = float(square[alike[0]]) ** 0.5
            series = coefficients(length * sampling.size * sampling.phase, sampling.terms)
            cosines = offsets[alike] @ directions.T / length
            table[alike] = weights * series_at(series, cosines.ravel(), refinement).reshape(cosines.shape)

        mapped(fill, runs_of(square), threads)
        return cls(
            table.view(dtype).reshape(*table.shape, 2),
            np.arange(len(offsets), dtype=np.int32),
            np.zeros(len(offsets), np.int32),
            np.arange(len(samples), dtype=np.int32)[None],
        )
