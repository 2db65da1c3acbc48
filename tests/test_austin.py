"""Small cases of the Austin RCS Benchmark Suite (The University of Texas at Austin) against its curves."""

import numpy as np
import pytest
from support import austin

import wavetree as wt

SHEET = {"shape": "plate", "size": ["7 in", "4 in"], "edge": 0.006}
UPRIGHT = {"shape": "plate", "size": ["6 in", "10.5 in"], "rotate": {"y": 90}, "edge": 0.009, "graded": True}
ALMOND = {"shape": "almond", "length": "9.936 in"}


def errors(name, geometry, **solver):
    """In VV and HH, at the reference's own frequency and angles."""
    files = [austin("reference", f"ref_rcs.{name}.{pair}.txt") for pair in "VH"]
    frequency, theta, phi, _ = np.loadtxt(files[0]).T
    angles = {"theta": theta[0], "phi": phi.tolist()}
    result = wt.solve(
        wt.Case(
            frequency=frequency[0], basis={"kind": "rwg"}, geometry=geometry, monostatic=angles, solver=solver
        ),
        progress=False,
    )
    assert result.converged
    return np.array([row["error_db"] for row in wt.compare(result, *files)])


@pytest.mark.parametrize(("graded", "plain"), [(False, (0.19, 0.63)), (True, (0.08, 0.11))])
def test_a_sheet_has_the_errors_of_a_plain_dense_solver(graded, plain, tmp_path):
    """Those are known to two decimals, for 30 × 17 cells. They depend on the way that the diagonals run."""
    x, y = (np.linspace(-0.5, 0.5, cells + 1) for cells in (30, 17))
    x, y = (np.sin(np.pi * lines) / 2 if graded else lines for lines in (x, y))
    corners = np.arange(1, 31 * 18 + 1).reshape(31, 18)[:-1, :-1].ravel()
    lines = [f"v {7 * a} {4 * b} 0" for a in x for b in y]
    lines += [f"f {n} {n + 18} {n + 19}\nf {n} {n + 19} {n + 1}" for n in corners]
    (path := tmp_path / "sheet.obj").write_text("\n".join(lines) + "\n")
    assert errors("II.A.s1.f10", {"file": str(path), "units": "in"}) == pytest.approx(plain, abs=0.006)


@pytest.mark.parametrize(
    ("solver", "plain"),
    [({"formulation": "efie"}, (0.39, 0.30)), ({"formulation": "cfie", "method": "mlfma"}, (0.46, 0.52))],
)
def test_the_almond_is_as_close_as_by_a_plain_dense_solver(solver, plain):
    assert (errors("III.A.s1.fx1", ALMOND, **solver).round(2) <= plain).all()


def test_an_upright_sheet():
    assert errors("II.A.sx1.f9", UPRIGHT).max() < 0.05


def test_a_sheet_far_smaller_than_a_wavelength():
    assert errors("II.A.s1.f1", SHEET | {"graded": True, "edge": 0.008}).max() < 0.05


def test_a_plate_whose_faces_are_a_fraction_of_an_edge_apart():
    assert errors("II.B.sx1.f9", {"shape": "box", "size": ["0.064 in", "10.5 in", "6 in"]}).max() < 1
