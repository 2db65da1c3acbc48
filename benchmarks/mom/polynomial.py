"""Polynomial bases: their unknowns, time and error beside RWG's, and on the Austin suite's cases.

fewer     a sheet (II.A.s6.f6), a cube and a sphere, beside RWG at λ/10
orders    a curved sphere against the Mie series as the order rises, in double precision
sphere    the 20.5 λ sphere I.A.s7.f6 by MLFMA
almond    III.A.s1.fx3
aircraft  mesh AA at 10.25 GHz, order 2 beside RWG
"""

import numpy as np

import wavetree as wt
from benchmarks import problems
from benchmarks.common import UNIT_FREQUENCY
from benchmarks.suite import Suite, arguments
from wavetree.mom import mie_amplitudes


def order_errors(orders):
    """Each order, its unknowns, and the relative error of the far field of a sphere 1 λ across."""
    for order in orders:
        case = wt.Case(
            frequency=UNIT_FREQUENCY,
            geometry={"shape": "sphere", "diameter": 1, "edge": 0.45},
            basis={"order": order},
            bistatic=problems.from_the_front(5),
            solver={"method": "lu", "precision": "double"},
        )
        result = wt.solve(case, progress=False)
        exact = mie_amplitudes(1, UNIT_FREQUENCY, (90, 0), case.bistatic.thetas, case.bistatic.phis)
        error = np.linalg.norm(result.bistatic.amplitude[0, 0] - exact) / np.linalg.norm(exact)
        yield order, result.summary["frequencies"][0]["unknowns"], error


def main():
    asked = arguments(__doc__, ("fewer", "orders", "sphere", "almond", "aircraft"))
    suite = Suite(asked)
    if "fewer" in asked.cases:
        for pair in problems.beside_rwg().values():
            rwg, high = (suite.report(problem, ranks=1) for problem in pair)
            fewer = rwg.solved["unknowns"] / high.solved["unknowns"]
            suite.table.add(f"{pair[0].body}: fewer unknowns", fewer, "×")
            suite.table.add(
                f"{pair[0].body}: time with RWG, and on patches", [rwg.seconds, high.seconds], "s"
            )
    if "orders" in asked.cases:
        for order, unknowns, error in order_errors(range(2, 4 if asked.quick else 8)):
            suite.table.add(f"order {order}, {unknowns:,} unknowns: far field", error)
    for name in asked.cases:
        for problem in problems.chosen(problems.polynomial(asked.austin), name):
            suite.report(problem)


if __name__ == "__main__":
    main()
