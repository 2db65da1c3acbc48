"""The estimate of one solve: the error of each result, and the elements in which it arises."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain

import numpy as np

from ...core.arrays import Array, offsets
from ...core.errors import InputError
from ...mesh import Surface
from ...mom import Basis
from ...mom.adaptivity.details import PerElement, detail_energies
from ...mom.adaptivity.elements import Elements
from ...mom.adaptivity.marking import Indicators
from ..excitations.base import Analysis
from ..excitations.plane_waves import Scattering
from ..excitations.ports import DrivenPorts
from ..methods.base import Abandoned, Method
from ..methods.problem import equations
from ..stopping import State
from .corrector import Corrector
from .goal import ADJOINT_COLUMNS, Finding, Goal, Sketch
from .ports import PortGoal
from .scattering import ScatteringGoal

# The results of any other kind of analysis are not judged.
GOALS: dict[type[Analysis], type[Goal]] = {Scattering: ScatteringGoal, DrivenPorts: PortGoal}
BODY_POINTS = 800


@dataclass(frozen=True)
class ErrorEstimate:
    """The mean `errors` in dB by result, the `bands` of single values, and the `indicators`, whose errors add
    up to the largest of those means."""

    errors: dict[str, float]
    bands: dict[str, Array]
    indicators: Indicators

    @property
    def error_db(self) -> float:
        return max(self.errors.values())


class Estimator:
    """Follows one solve on these `elements`, which rank 0 has. `earlier(basis)` gives there the sketches
    of the mesh before, in the unknowns of that basis.

    Afterwards rank 0 has the `estimate`, the whole `basis` and the `sketches`. If there is no estimate, all
    ranks have the `obstacle`, or else the `state` in which the run was stopped.
    """

    def __init__(
        self, elements: Elements | None, earlier: Callable[[Basis], dict[str, Sketch]] | None = None
    ) -> None:
        self._elements, self._earlier, self._goals = elements, earlier, list[Goal]()
        self.estimate: ErrorEstimate | None = None
        self.obstacle: InputError | None = None
        self.state: State | None = None
        self.basis: Basis | None = None
        self.sketches, self.seconds = dict[str, Sketch](), 0.0

    def watch(self, method: Method, analyses: list[Analysis]) -> list[Goal | None]:
        """Before the first batch: a follower for each analysis. Collective."""
        problem, comm, points, earlier = method.problem, method.job.comm, np.empty((0, 3)), {}
        with comm.together():
            if self._elements:
                surface = self._elements.surface
                self.basis = equations(problem.case, surface, problem.frequency, method.direct)[0]
                points, earlier = _points_on(surface), self._earlier(self.basis) if self._earlier else {}
        shared = comm.broadcast({name: one._replace(x=None) for name, one in earlier.items()})
        found = [
            kind(one, points, (earlier or shared).get(one.prefix)) if (kind := GOALS.get(type(one))) else None
            for one in analyses
        ]
        self._goals = [goal for goal in found if goal]
        return found

    def follow(self, method: Method, state: Callable[[], State]) -> None:
        """Once the analyses are finished, and before the method is freed. Collective."""
        started, self.sketches = time.perf_counter(), {one.analysis.prefix: one.sketch for one in self._goals}
        try:
            self._estimate(method)
        except Abandoned:
            self.state = state()
        except InputError as error:
            self.obstacle = error.with_traceback(None)
        self._goals.clear()
        self.seconds = method.job.comm.max(time.perf_counter() - started)

    def _estimate(self, method: Method) -> None:
        goals, job, elements = self._goals, method.job, self._elements
        if job.stop():
            raise Abandoned
        adjoints = [goal.adjoints(goal.space) for goal in goals]
        solved = [goal.x for goal in goals]
        if any(adjoints):
            solved.append(method.solve_roughly(np.hstack([*chain(*adjoints)]).astype(method.dtype)))
        x, ends = np.hstack(solved), offsets([one.shape[1] for one in solved])
        enriched = elements.enriched().surface if elements else None
        with Corrector(method, goals[0].space, self.basis, enriched, x.shape[1]) as corrector:
            job.progress.say(
                f"estimating the error, with {corrector.unknowns:,} unknowns by {corrector.name}"
            )
            space = corrector.build()
            sides = [goal.right_hand_sides(space) for goal in goals]
            sides += [one for goal in goals for one in goal.adjoints(space)]
            x, correction = corrector.corrected(x, np.hstack(sides), ends[len(goals)])
            del sides
            each: list[Array] = np.split(correction.astype(space.dtype), ends[1:], axis=1)
            findings = [goal.findings(space, one) for goal, one in zip(goals, each, strict=False)]
        whole = space.gather(x + correction)
        with job.comm.together():
            if elements and enriched and corrector.whole and whole is not None:
                energies = _Energies(elements, corrector.whole, enriched, method.problem.wavenumber)
                self.estimate = _judged(energies, findings, whole, ends, [len(some) for some in adjoints])


@dataclass(frozen=True)
class _Energies:
    elements: Elements
    basis: Basis
    enriched: Surface
    wavenumber: float

    def __call__(self, x: Array) -> Array:
        """[2, flat elements]: that of the order which the enriched currents x gain, and of the one before."""
        orders = self.elements.orders.patches
        found = detail_energies(self.basis, self.enriched, self.wavenumber, x, [orders, orders - 1])
        gained, both = (one.flat for one in found)
        return np.array([gained, np.maximum(both - gained, 0)])

    def indicators(self, seen: Array, before: Array) -> Indicators:
        orders = self.elements.orders
        shape = PerElement(orders.patches, orders.segments)
        decay = np.divide(seen, before, out=np.ones(len(seen)), where=before > 0)
        return Indicators(self.elements, shape.like(seen), shape.like(decay))


def _judged(
    energies: _Energies, findings: list[list[Finding]], x: Array, ends: Array, adjoints: list[int]
) -> ErrorEstimate:
    """The columns of x are the sketches, with these `ends`, and then so many `adjoints` of each goal."""
    errors, bands, shares = dict[str, float](), dict[str, Array](), []
    first = ends[len(findings)] + ADJOINT_COLUMNS * offsets(adjoints)
    for number, own in enumerate(findings):
        for finding in own:
            found = energies(x[:, ends[number] : ends[number + 1]] @ finding.weights)
            if finding.adjoint is not None:
                at = first[number] + ADJOINT_COLUMNS * finding.adjoint
                found = np.sqrt(found * energies(x[:, at : at + ADJOINT_COLUMNS]))
            found = found / max(found[0].sum(), 1e-300)
            # The next order takes away only a part of the error, and least of that at wedges.
            tail = max(float(energies.indicators(*found).errors.flat.sum()), 1.0)
            errors[finding.name] = error = float(finding.error_db(tail))
            bands |= {name: (tail * band).astype(np.float32) for name, band in (finding.bands or {}).items()}
            shares.append(found * error**2 / tail)
    total = np.sum(shares, axis=0)
    scale = max(errors.values()) / max(energies.indicators(*total).errors.flat.sum(), 1e-300)
    return ErrorEstimate(errors, bands, energies.indicators(*scale * total))


def _points_on(surface: Surface) -> Array:
    """At random, on the faces and on the wires."""
    random, cells = np.random.default_rng(0), [surface.mesh.vertices[surface.mesh.triangles]]
    cells += [surface.wires.nodes[surface.wires.segments]] if surface.wires else []
    cells, points = [one for one in cells if len(one)], []
    for one in cells:
        corners = one[random.integers(len(one), size=BODY_POINTS // len(cells))]
        points.append(np.einsum("pc,pcx->px", random.dirichlet(np.ones(one.shape[1]), len(corners)), corners))
    return np.concatenate(points)
