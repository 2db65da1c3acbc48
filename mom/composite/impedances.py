"""What coatings and films add to the matrix.

A face with the impedance Z on one side adds (Z J − n × M) / 2 to the equation of J, and (M / Z + n × J) / 2
to that of M. That is what a region of impedance Z would add, if its waves decayed at once. A face with a
field on both sides adds the same for the sum of their currents and for the difference, each with the Z of one
half.

If Z depends on the wave, the divergence of a current brings in the slope for one polarisation. That for the
other is left to the unknowns of `normal_polarisation.py`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from ...core.arrays import Array, offsets
from ...mesh.model.regions import NO_COATING, Regions
from ..laminates import Film, laminate_behind
from ..media import Media
from ..polynomial.fill import Halves
from .local_functions import Grams, LocalFunctions, LocalStreams
from .surface_functions import Elements


def films_of(regions: Regions, media: Media) -> Array:
    """[faces]: those that waves pass through, though they count as metal."""
    return np.isin(
        regions.coating, [n for n, one in enumerate(media.coatings) if isinstance(laminate_behind(one), Film)]
    )


class Terms(NamedTuple):
    """[faces]: for one current, the factor of the current itself, that of its divergence, and the slope that
    its loops stand for."""

    plain: Array
    divergence: Array
    slope: Array


@dataclass(frozen=True)
class FaceImpedances:
    """`even` and `odd` [faces, 4] hold the normal impedance, the two slopes and the normal admittance of each
    face's halves. They are zero where there is no coating or `film`."""

    regions: Regions
    even: Array
    odd: Array
    film: Array

    @classmethod
    def of(cls, regions: Regions, media: Media, wavenumber: float) -> FaceImpedances:
        laminates = list(map(laminate_behind, media.coatings))
        count, halves = len(media.regions), np.zeros((2, len(regions.metal), 4), complex)
        kind = np.where(regions.coating == NO_COATING, -1, regions.coating * count + regions.front)
        for one in np.unique(kind[kind >= 0]).tolist():
            own = laminates[one // count].halves(wavenumber, media.regions[one % count])
            halves[:, kind == one] = [[(*astuple(half), half.admittance)] for half in own]
        return cls(regions, halves[0], halves[1], films_of(regions, media))

    @cached_property
    def passing(self) -> Array:
        """[faces]: the films that leave the tangential electric field continuous, and so carry no M."""
        return np.asarray(self.film & (self.odd[:, 0] == 0))

    @cached_property
    def between_regions(self) -> Array:
        return np.asarray((self.regions.back >= 0) & (self.regions.back != self.regions.front))

    def terms(self, magnetic: bool, summed: bool) -> Terms:
        """For the sum of the two sides' currents, or else their difference. Within one region only the sum
        has unknowns."""
        even = magnetic != summed
        impedance, tm_slope, te_slope, admittance = (self.even if even else self.odd).T * (
            summed | self.between_regions
        )
        if magnetic:
            return Terms(admittance * (even | ~self.passing), te_slope, tm_slope)
        return Terms(impedance, tm_slope, te_slope)

    def diagonal(self, magnetic: bool) -> Array:
        """[faces]: about what they add to the diagonal. That of a coating's J is too small to count."""
        sizes = np.maximum(*(np.abs(self.terms(magnetic, summed).plain) for summed in (True, False)))
        return sizes if magnetic else sizes * self.film / 2


@dataclass(frozen=True)
class ImpedanceTerms:
    """On these `elements`, at the air's `wavenumber`."""

    faces: FaceImpedances
    elements: Elements
    wavenumber: float

    @cached_property
    def local(self) -> LocalFunctions:
        return LocalFunctions(offsets(self.elements.counts() * (self.faces.regions.coating != NO_COATING)))

    @cached_property
    def streams(self) -> LocalStreams:
        return self.elements.streams(self.local)

    @cached_property
    def grams(self) -> Grams:
        return self.elements.grams(self.local)

    def sided(self, halves: Halves, region: Array | int) -> tuple[csr_array, csr_array]:
        """[functions, local functions], for what lies in front of the faces and for what lies behind."""
        ahead = self.faces.regions.front[halves.patch] == np.reshape(region, (-1, 1))
        front, back = (
            self.local.within(halves._replace(weight=halves.weight * side)) for side in (ahead, ~ahead)
        )
        return front, back

    def matrix(
        self, linked: Sequence[tuple[csr_array, Halves, int]], magnetic: Array, loops: Array
    ) -> tuple[csr_array, csr_array]:
        """All but what the `loops` add among themselves: the terms of the currents, and those of their
        divergence. `linked` has the links, the halves and the number of each region with functions."""
        parts = [[links @ side for side in self.sided(halves, region)] for links, halves, region in linked]
        front, back = (sum(some[1:], some[0]) for some in zip(*parts, strict=True))
        (gram, turned), faces = self.grams, self.local.faces
        electric, dual = (diags_array(1.0 * kind) for kind in (~magnetic, magnetic))
        turned = front @ turned @ front.T - back @ turned @ back.T
        matrix = -0.5j * (electric @ turned @ dual + dual @ turned @ electric)
        charged = csr_array(matrix.shape, dtype=complex)
        share = np.where(self.faces.between_regions, 1 / 4, 1 / 2)
        for kind, summed in product((False, True), (True, False)):
            terms = self.faces.terms(kind, summed)
            if not (terms.plain.any() or terms.divergence.any()):
                continue
            currents = diags_array(1.0 * ((magnetic == kind) & ~loops)) @ (
                front + back if summed else front - back
            )
            matrix += currents @ (diags_array((share * terms.plain)[faces]) @ gram) @ currents.T
            if terms.divergence.any():
                own = diags_array((share * terms.divergence / self.wavenumber**2)[faces])
                charged += currents @ (own @ self.streams.divergences) @ currents.T
        return csr_array(matrix), csr_array(charged)
