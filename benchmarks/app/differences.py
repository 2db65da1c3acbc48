"""How far apart two results are. They are read as plain HDF5, so that neither's own code judges it."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import h5py
import numpy as np

AMPLITUDES = ("monostatic/amplitude", "bistatic/amplitude")
COLUMNS = ("RCS and gain (dB)", "far field", "impedance and S", "near field")


def in_decibels(one: np.ndarray, other: np.ndarray, floor_db: float) -> float:
    """The largest difference of two arrays [frequency, ...] of decibels, after both are raised to a floor
    `floor_db` below the first's peak at each frequency."""
    floor = one.max(axis=tuple(range(1, one.ndim)), keepdims=True) - floor_db
    return np.abs(np.maximum(one, floor) - np.maximum(other, floor)).max()


def amplitudes_in_decibels(one: np.ndarray, other: np.ndarray, floor_db: float) -> float:
    with np.errstate(divide="ignore"):
        return in_decibels(20 * np.log10(np.abs(one)), 20 * np.log10(np.abs(other)), floor_db)


def over_peak(one: np.ndarray, other: np.ndarray) -> float:
    """The largest difference, phase included, over the largest value."""
    return np.abs(one - other).max() / np.abs(one).max()


def over_each(one: np.ndarray, other: np.ndarray) -> float:
    return np.abs(other / one - 1).max()


def _scattering(one: np.ndarray, other: np.ndarray) -> float:
    """S is at most 1, and NaN at a frequency that has none."""
    return np.where(np.isnan(one) & np.isnan(other), 0, np.abs(one - other)).max()


def _near_fields(one: np.ndarray, other: np.ndarray) -> float:
    """E and H have different units."""
    return np.max([over_peak(one[..., part], other[..., part]) for part in (np.s_[:3], np.s_[3:])])


def _measures(frequencies: int, floor_db: float) -> Iterator[tuple[str, str, Callable[..., float]]]:
    """The column, a dataset that counts toward it, and how two of those are compared."""
    decibels, far, ports, near = COLUMNS
    for name in AMPLITUDES:
        yield decibels, name, partial(amplitudes_in_decibels, floor_db=floor_db)
        yield far, name, over_peak
    yield decibels, "pattern/gain_dbi", partial(in_decibels, floor_db=floor_db)
    for number in range(frequencies):
        yield far, f"frequencies/{number}/antenna/pattern", over_peak
    yield ports, "ports/impedance_ohm", over_each
    yield ports, "ports/s", _scattering
    yield near, "near_field/scattered", _near_fields


def differences(first: Path, second: Path, floor_db: float) -> dict[str, float]:
    """The largest for each of `COLUMNS` that the results have. A dataset that only one of them has, or that
    has two shapes, is infinitely far apart."""
    found: dict[str, list[float]] = {}
    with h5py.File(first) as one, h5py.File(second) as other:
        for column, name, measure in _measures(len(one["frequency_hz"]), floor_db):
            if name in one or name in other:
                alike = name in one and name in other and one[name].shape == other[name].shape
                gap = measure(one[name][()], other[name][()]) if alike else np.inf
                found.setdefault(column, []).append(gap)
    return {column: float(np.max(gaps)) for column, gaps in found.items()}
