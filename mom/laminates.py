"""Coatings and films, and the impedances that stand for them.

Impedances are in units of the air's. A wave along the surface with the wavenumber q has s = (q / k₀)², which
is sin²θ for a plane wave in the air. Its electric field lies along q if it is TM, and across q if it is TE.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..core.arrays import Array
from ..core.constants import VACUUM_IMPEDANCE
from .media import Medium

# A medium and its thickness in metres, or the ohms per square of a sheet and no thickness.
Layer = tuple[Medium | complex, float]

# A smaller impedance or admittance is taken as this.
LEAST_IMPEDANCE = 1e-12
# A model is exact along the normal, and at this s.
MATCHED = 0.25
# A term that changes the waves which leave by less than this share is not worth its unknowns.
NEGLIGIBLE = 0.01
_SINES = np.sin(np.radians(np.arange(2.5, 90, 5))) ** 2
_AIR = Medium()


@dataclass(frozen=True)
class Impedance:
    """A TM wave sees `normal` + `tm_slope` s, and a TE one the admittance 1 / `normal` + `te_slope` s.

    This form is exact for a thin layer, and needs only the divergences and the curls of the currents.
    """

    normal: complex
    tm_slope: complex = 0j
    te_slope: complex = 0j

    @classmethod
    def matched(cls, exact: Callable[[Array], Array]) -> Impedance:
        """To a function that is like `at`."""
        (normal, tm), (admittance, te) = exact(np.array([0, MATCHED]))
        return cls(complex(normal), complex(tm - normal) / MATCHED, complex(te - admittance) / MATCHED)

    @property
    def admittance(self) -> complex:
        return 1 / (self.normal if abs(self.normal) >= LEAST_IMPEDANCE else LEAST_IMPEDANCE)

    @property
    def is_constant(self) -> bool:
        return not (self.tm_slope or self.te_slope)

    def at(self, s: Array) -> Array:
        """[2, waves]: the TM impedance and the TE admittance."""
        return np.array([self.normal + self.tm_slope * s, self.admittance + self.te_slope * s])

    def _simplest(self, misfit: Callable[[Impedance], float], *simpler: dict[str, complex]) -> Impedance:
        """With each of these changes that keeps the misfit negligible."""
        found = self
        for change in ({"te_slope": 0j}, {"tm_slope": 0j}, *simpler):
            if misfit(tried := replace(found, **change)) < NEGLIGIBLE:
                found = tried
        return found


@dataclass(frozen=True)
class Coating:
    """What no wave passes through: `layers`, from the inside out, on a `core`. That is a medium that waves
    die in, or metal with a surface impedance in ohms."""

    core: Medium | complex = 0j
    layers: tuple[Layer, ...] = ()

    @property
    def thickness(self) -> float:
        return sum(thickness for _, thickness in self.layers)

    def exact(self, wavenumber: float, s: Array) -> Array:
        """As `Impedance.at`, where it is flat."""
        if isinstance(self.core, Medium):
            across, along = _own(self.core, s), np.ones((2, len(s)))
        else:
            across, along = _ended(self.core / VACUUM_IMPEDANCE, 1, s)
        return _through(self.layers, wavenumber, s, across, along)

    def impedance(self, wavenumber: float) -> Impedance:
        full = Impedance.matched(partial(self.exact, wavenumber))
        wanted = _reflections(full.at(_SINES), _AIR, _SINES)
        return full._simplest(lambda one: _share(_reflections(one.at(_SINES), _AIR, _SINES) - wanted, wanted))

    def halves(self, wavenumber: float, host: Medium) -> tuple[Impedance, Impedance]:
        """As those of a film, for a sheet that is coated on both sides."""
        return (impedance := self.impedance(wavenumber)), impedance

    def ohms(self, wavenumber: float) -> complex:
        """Its surface impedance for a wave along the normal, as `Media` takes it."""
        if not self.layers and not isinstance(self.core, Medium):
            return self.core
        return _Laminated.of(VACUUM_IMPEDANCE * self.exact(wavenumber, np.zeros(1))[0, 0], self)


@dataclass(frozen=True)
class Film:
    """What waves pass through. Its `layers` are the same from either side."""

    layers: tuple[Layer, ...]

    @property
    def thickness(self) -> float:
        return sum(thickness for _, thickness in self.layers)

    def exact(self, wavenumber: float, host: Medium, even: bool, s: Array) -> Array:
        """As `Impedance.at`, for one half of it, where it is flat. The electric field is `even` or odd about
        its middle. It is referred to that plane, through the `host` that it displaces."""
        middle, odd_count = divmod(len(self.layers), 2)
        half = list(self.layers[middle:])
        if odd_count:
            what, thickness = half[0]
            half[0] = (what if isinstance(what, Medium) else 2 * what), thickness / 2
        return _through([*half, (host, -self.thickness / 2)], wavenumber, s, *_ended(even, not even, s))

    def halves(self, wavenumber: float, host: Medium) -> tuple[Impedance, Impedance]:
        """The impedances for the even and the odd field. The second is zero along the normal if the electric
        field is the same on both sides."""
        even, odd = (Impedance.matched(partial(self.exact, wavenumber, host, one)) for one in (True, False))
        s = _sines_in(host)
        wanted = _scattered(even.at(s), odd.at(s), host)

        def misfit(even: Impedance, odd: Impedance) -> float:
            return _share(_scattered(even.at(s), odd.at(s), host) - wanted, wanted)

        even = even._simplest(lambda one: misfit(one, odd))
        return even, odd._simplest(lambda one: misfit(even, one), {"normal": 0j, "te_slope": 0j})

    def ohms(self, wavenumber: float) -> complex:
        """Those per square, for a wave along the normal in air, as `Media` takes them."""
        return _Laminated.of(
            VACUUM_IMPEDANCE / 2 * self.exact(wavenumber, _AIR, True, np.zeros(1))[0, 0], self
        )

    def error(self, wavenumber: float, host: Medium, on_interface: bool = False) -> float:
        """That of its `halves`, as a share of what a flat film scatters from all angles. On an interface the
        film lies to one side of its sheet, which shifts the phase of all that it adds."""
        s, (even, odd) = _sines_in(host), self.halves(wavenumber, host)
        wanted = _scattered(
            self.exact(wavenumber, host, True, s), self.exact(wavenumber, host, False, s), host
        )
        found = _scattered(even.at(s), odd.at(s), host)
        shift = on_interface * wavenumber * abs(host.index) * self.thickness * abs(wanted).max()
        return _share(found - wanted, wanted) + float(shift)

    def transmission(self, wavenumber: float, host: Medium) -> float:
        """The magnitude of the field that passes, of a wave along the normal."""
        s = np.zeros(1)
        even, odd = (_reflections(self.exact(wavenumber, host, one, s), host, s) for one in (True, False))
        return float(abs(even - odd)[0, 0] / 2)


class _Laminated(complex):
    """Ohms that know their layers. Any number that is put in their place, or made from them, does not."""

    laminate: Coating | Film

    @classmethod
    def of(cls, ohms: complex, laminate: Coating | Film) -> _Laminated:
        found = cls(ohms)
        found.laminate = laminate
        return found


def laminate_behind(ohms: complex) -> Coating | Film:
    """What one of the `coatings` of `Media` stands for."""
    return ohms.laminate if isinstance(ohms, _Laminated) else Coating(ohms)


def _ended(electric: complex, magnetic: complex, s: Array) -> tuple[Array, Array]:
    """The numerator and the denominator of `Impedance.at`, for these tangential fields."""
    fields = np.outer([electric, magnetic], np.ones(len(s), complex))
    return fields, fields[::-1]


def _own(medium: Medium, s: Array) -> Array:
    """As `Impedance.at`, for a half space of the medium."""
    normal = medium.index * np.sqrt(1 - s / medium.index**2 + 0j)
    return np.where(normal.imag > 0, -normal, normal) / [[medium.eps_r], [medium.mu_r]]


def _through(layers: Sequence[Layer], wavenumber: float, s: Array, across: Array, along: Array) -> Array:
    """The ratio `across` / `along` [TM or TE, waves], once it is carried through the layers."""
    for what, thickness in layers:
        if isinstance(what, Medium):
            constant, squared = np.array([[what.eps_r], [what.mu_r]]), what.eps_r * what.mu_r - s + 0j
            phase = wavenumber * thickness * np.sqrt(squared) + 1e-30
            length = 1j * wavenumber * thickness * np.tan(phase) / phase
            across, along = across + length * squared / constant * along, along + length * constant * across
        else:
            admittance = Impedance(what / VACUUM_IMPEDANCE).admittance
            across, along = across + admittance * along * [[0], [1]], along + admittance * across * [[1], [0]]
    return np.asarray(
        across / np.where(abs(along) > LEAST_IMPEDANCE * abs(across), along, LEAST_IMPEDANCE * across)
    )


def _sines_in(host: Medium) -> Array:
    return _SINES * host.index.real**2


def _reflections(ratios: Array, host: Medium, s: Array) -> Array:
    """[TM or TE, waves], of the tangential electric field."""
    own = _own(host, s)
    return np.asarray((ratios - own) / (ratios + own) * [[1], [-1]])


def _scattered(even: Array, odd: Array, host: Medium) -> Array:
    """What the halves of a film add to waves from all angles, times the cosine of each angle."""
    s = _sines_in(host)
    return np.array([_reflections(even, host, s) - 1, _reflections(odd, host, s) + 1]) * np.sqrt(1 - _SINES)


def _share(part: Array, whole: Array) -> float:
    return float(np.linalg.norm(part) / max(float(np.linalg.norm(whole)), 1e3 * LEAST_IMPEDANCE))
