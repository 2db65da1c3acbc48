"""A method, an excitation and an output that the product lacks, each added by one entry in a table."""

import csv
from itertools import count

import numpy as np
import pytest
from dipoles import Dipoles
from support import distance, on_ranks

import wavetree as wt
from wavetree.app.case.solver import METHODS, Listing
from wavetree.app.excitations.base import Analysis, Columns
from wavetree.app.excitations.table import ANALYSES
from wavetree.app.geometry import build_surface
from wavetree.app.methods.base import Method
from wavetree.app.methods.cost import Arithmetic, Estimate, with_host
from wavetree.app.progress import Progress
from wavetree.app.results.outputs import OUTPUTS, Csv, Output, Rows, stack
from wavetree.app.solve.frequency import solve_frequency
from wavetree.app.stopping import Interrupted
from wavetree.core.comm import Comm
from wavetree.mom import matrix_entries
from wavetree.solvers import Solution

MOMENT = np.array([1.0, 0.5, -2.0])
CASE = wt.Case(
    frequency=3e8,
    geometry={"shape": "box", "size": [0.3, 0.2, 0.2], "edge": 0.06},
    bistatic={"incident": {"theta": 60, "phi": 20}, "theta": 90, "phi": [0, 90]},
    near_field={"points": [[0.3, -0.2, 0.25], [0, 0.5, 0], [-0.4, 0, 0.1]]},
    solver={"formulation": "efie", "tolerance": 1e-5},
)


class Lapack(Method):
    """The whole matrix on one rank."""

    name, title, direct = "lapack", "LAPACK", True

    @classmethod
    def estimate(cls, problem):
        return Estimate(
            0.01, with_host(np.array([32 * problem.unknowns**2]), problem), Arithmetic(double=True)
        )

    def build(self):
        self.basis, self.functions = self.problem.basis, np.arange(self.problem.unknowns)
        self.matrix = matrix_entries(self.basis, self.problem.formulation, self.problem.wavenumber)

    def solve(self, rhs, guess=None, factors=None):
        x = np.linalg.solve(self.matrix, rhs)
        residuals = np.linalg.norm(self.matrix @ x - rhs, axis=0) / np.linalg.norm(rhs, axis=0)
        return Solution(x, residuals, True, 0, 0, np.empty(0), "converged")


class DipolesAtThePoints(Analysis):
    """A dipole at each near-field point, and the body's part of its far field toward the first radar."""

    prefix = "dipole_"

    def __init__(self, space):
        super().__init__(space)
        points = space.case.near_field.positions
        self.excitation = space.excitation(Dipoles)
        self.sources = np.hstack([points, np.broadcast_to(MOMENT, points.shape)])

    @classmethod
    def columns(cls, case, radius, direct):
        return case.near_field and Columns(*[len(case.near_field.positions)] * 2)

    def batch_size(self, done, most_columns):
        return super().batch_size(done, 2)

    def record(self, batch, x, factors):
        self.space.append("echo", self.space.far_field(x, self.space.case.bistatic.incidents)[0].T)

    @classmethod
    def arrays(cls, solved):
        return {"echo": solved.kept["echo"]}


def assert_reciprocal(solution):
    received = solution.near_field[0, :, :, :3] @ MOMENT
    assert distance(solution.extra["echo"].T, -0.5j * solution.frequency / 299_792_458 * received) < 2e-3
    assert solution.converged and len(solution.residuals) == 2 + 3


@pytest.fixture
def with_dipoles():
    ANALYSES.append(DipolesAtThePoints)
    yield
    ANALYSES.remove(DipolesAtThePoints)


def test_a_new_method_is_known_to_the_schema_the_forecast_and_auto(monkeypatch):
    with pytest.raises(wt.InputError, match="not known"):
        CASE.replace(solver={"method": "lapack"})
    exact = wt.solve(CASE, progress=False)
    monkeypatch.setattr("wavetree.app.case.solver.Lapack", Lapack, raising=False)
    monkeypatch.setitem(METHODS, "lapack", Listing("wavetree.app.case.solver:Lapack", "", automatic=True))
    result = wt.solve(CASE.replace(solver={"method": "lapack"}), progress=False)
    assert result.summary["frequencies"][0]["method"] == "lapack"
    assert distance(result.bistatic.amplitude, exact.bistatic.amplitude) < 1e-4
    assert wt.check(CASE.replace(frequency=3e9, geometry={"edge": 0.01}))["method"] == "lapack"


def dipoles_by_every_method():
    ANALYSES.append(DipolesAtThePoints)
    for method in METHODS:
        assert_reciprocal(wt.solve(CASE.replace(solver={"method": method}), progress=False).solutions[0])


def test_a_new_excitation_is_solved_by_every_method_on_two_ranks():
    on_ranks(2, dipoles_by_every_method)


def test_a_new_excitation_stops_and_resumes(with_dipoles):
    case = CASE.replace(solver={"method": "gmres"})
    surface, state, saved = build_surface(case, 3e8), None, set()
    for _ in range(200):
        asked = count(1)
        try:
            found = solve_frequency(
                case, surface, 3e8, Comm(), Progress(quiet=True), lambda n=asked: next(n) > 14, state
            )
            break
        except Interrupted as stop:
            saved |= set(state := stop.state)
    assert {"dipole_guess", "dipole_done"} <= saved
    assert_reciprocal(found)


@pytest.mark.parametrize("described", [False, True])
def test_new_arrays_are_stored_and_an_output_gives_them_a_table(
    described, with_dipoles, monkeypatch, tmp_path
):
    if described:
        output = Output(
            "echo",
            lambda case, solutions: stack(solutions, "echo"),
            lambda echo: {"amplitude": echo},
            lambda echo: Csv(
                ["v_m", "h_m"], (Rows(n, "%.9g,%.9g", abs(one).T) for n, one in enumerate(echo))
            ),
            "amplitude",
        )
        monkeypatch.setitem(OUTPUTS, "echo", output)
    result = wt.solve(CASE, progress=False)
    result.save(tmp_path, figures=False)
    echo = result.solutions[0].extra["echo"]
    assert np.array_equal(wt.load(tmp_path).solutions[0].extra["echo"], echo)
    assert (tmp_path / "echo.csv").exists() == described
    if described:
        rows = csv.DictReader((tmp_path / "echo.csv").read_text().splitlines())
        assert [float(row["h_m"]) for row in rows] == pytest.approx(abs(echo[:, 1]))
        assert np.array_equal(wt.load(tmp_path).output("echo")[0], echo)
