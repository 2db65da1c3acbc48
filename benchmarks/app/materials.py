"""Dielectric and coated bodies, through the command line. Cases with numbers are from the Austin RCS
Benchmark Suite (The University of Texas at Austin).

spheres  dielectric, lossy, magnetic and coated spheres against the Mie series
null     a sphere cut in two, and metal beside a body of εr = 1
water    the water spheres I.C.s2.f6 and I.C.s7.f1
almond   the resin almond III.B.s1.fx1 and .fx3
plate    the dielectric plate II.C.sx1.f9
coated   the coated plate II.E.sx1.f9, against its measurement
large    a sphere 10 λ across with εr = 2.5, by MLFMA
"""

from benchmarks import problems
from benchmarks.suite import Suite, arguments


def main():
    asked = arguments(__doc__, ("spheres", "null", "water", "almond", "plate", "coated", "large"))
    suite = Suite(asked)
    for name in asked.cases:
        for problem in problems.chosen(problems.materials(), name):
            suite.report(problem)


if __name__ == "__main__":
    main()
