"""The size of the leaves, and the precision that boxes of that size need."""

from bisect import bisect
from math import pi

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ..expansion.sampling import Sampling
from ..settings import Settings

# The share of a translator's amplified rounding that survives the sum over directions, as measured.
ROUNDING_SHARE = 0.25
# No choice of leaf lowers the rounding of a product in double precision below this.
FINEST_RESIDUAL = 1e-12
# Sampling a point-based function stops being accurate when its edge is more than this many leaves long.
LONGEST_EDGE_LEAVES = 2.5
# Patches up to this many wavelengths are held whole. Larger ones are cut up: a typical patch and the longest
# span at most so many leaves, which keeps the near matrix to the patches that touch. Leaves below
# SMALLEST_PART wavelengths would only make the tree dearer.
WHOLE_PATCH, PATCH_LEAVES, SMALLEST_PART, LONGEST_PATCH_LEAVES = 0.14, (2.9, 4.5), 0.25, 12
# A leaf grows by up to this factor if the body then fits a tree with one level fewer.
STRETCH = 1.06
# Double precision doubles the fields, so it has to shrink the leaves by this factor to pay.
DOUBLE_PAYS = 1.5
# The bytes of an unknown whose leaf suits edges r times its own: NEAR_BYTES r² in the near matrix, until
# low-rank blocks hold that to FACTOR_BYTES, and TREE_BYTES / r² in the patterns.
NEAR_BYTES, FACTOR_BYTES, TREE_BYTES = 2000, 28000, 1800
# A mesh is uneven if most of its area has edges at least this many times the typical one.
UNEVEN = 1.5
# Where no leaf is small enough for the detail, this much more memory is spent on leaves that hold the coarse
# functions whole, which keeps their currents far more accurate.
WHOLE_PAYS = 1.4
# Edges this many times shorter than those that set the leaf are a detail, however many they are.
DETAIL = 3
# The leaf suits the median edge, or this share of the edge that a tenth of all exceed.
COARSE_SHARE = 0.82
SIZES_WEIGHED = 200_000


def is_stable(size: float, settings: Settings, dtype: type) -> bool:
    """Whether rounding leaves the digits asked for in boxes of side size / k. The addition theorem
    cancels ever larger terms as boxes shrink below the wavelength."""
    sampling = Sampling.of_box(size, 0.0, settings)
    noise = (
        ROUNDING_SHARE * (2 * sampling.terms + 1) * sampling.amplification() * float(np.finfo(dtype).eps) / 2
    )
    return bool(noise <= min(settings.tolerance, max(settings.residual, FINEST_RESIDUAL)))


def _smallest_stable(settings: Settings, dtype: type) -> float:
    """In wavelengths."""
    sizes = 2.0 ** np.arange(-14, 6, 1 / 16)
    place = bisect(sizes, False, key=lambda size: is_stable(2 * pi * size, settings, dtype))
    return float(sizes[place]) if place < len(sizes) else np.inf


def has_large_patches(sizes: Array, settings: Settings) -> bool:
    """Whether patches of these sizes in wavelengths are better cut up among leaves than held whole."""
    typical = float(np.median(sizes))
    leaf = settings.leaf or min(
        settings.accuracy.leaf_edges * typical, settings.accuracy.leaf_edges * WHOLE_PATCH
    )
    return bool(settings.accuracy.leaf_edges * typical > 1.2 * leaf or sizes.max() > leaf)


def typical_edge(sizes: Array) -> float:
    """The median size. But where a fine detail holds most of the unknowns, leaves to suit it would cut the
    rest of the body into far too many boxes; then it is the larger size that takes about the least memory."""
    median, coarse = np.quantile(sizes, (0.5, 0.9))
    some, usual = sizes[:: 1 + len(sizes) // SIZES_WEIGHED], max(median, COARSE_SHARE * coarse)
    by_area = np.quantile(some, 0.5, weights=some**2, method="inverted_cdf")
    larger = [edge for edge in by_area / UNEVEN ** np.arange(20) if edge > UNEVEN * usual]
    least = sizes.max() / LONGEST_EDGE_LEAVES / Settings().accuracy.leaf_edges

    def memory(edge: float) -> float:
        squares = (max(edge, least) / some) ** 2
        return float((np.minimum(NEAR_BYTES * squares, FACTOR_BYTES) + TREE_BYTES / squares).sum())

    best = min([usual, *larger], key=memory)
    if median < least:
        best = max([best, *(edge for edge in larger if memory(edge) < WHOLE_PAYS * memory(best))])
    return float(best if best > usual or usual > DETAIL * median else median)


def choose_leaf(
    edges: Array, extent: float, wavelength: float, settings: Settings, all_point_based: bool = False
) -> float:
    """The leaf's side in metres, for functions of these sizes on a body `extent` across."""
    typical, (coarse, longest) = typical_edge(edges) / wavelength, np.quantile(edges, (0.9, 1.0)) / wavelength
    least = max(
        longest / (LONGEST_PATCH_LEAVES if all_point_based else LONGEST_EDGE_LEAVES),
        _smallest_stable(settings, np.float64),
    )
    if settings.leaf is not None:
        if settings.leaf < least:
            raise InputError(
                f"mlfma.leaf = {settings.leaf:g} wavelengths is too small for {settings.digits} digits "
                f"on a mesh whose elements reach {longest:.3g} wavelengths; "
                f"use at least {least * 1.005:.3g}, or leave it out"
            )
        return settings.leaf * wavelength
    leaf = max(least, settings.accuracy.leaf_edges * max(typical, COARSE_SHARE * coarse))
    if all_point_based:
        median = np.median(edges) / wavelength
        leaf = max(least, longest / PATCH_LEAVES[1], median / PATCH_LEAVES[0], min(longest, SMALLEST_PART))
    in_single = 0.0 if settings.needs_double else _smallest_stable(settings, np.float32)
    if leaf < in_single < DOUBLE_PAYS * leaf:
        leaf = in_single
    across = extent / wavelength / leaf * (1 + 1e-6)
    stretch = across / 2 ** np.floor(np.log2(across))
    return float(leaf * wavelength * (stretch if across > 1 and stretch <= STRETCH else 1))
