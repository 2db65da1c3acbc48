"""Cases of the Austin RCS Benchmark Suite (The University of Texas at Austin), through the command line.

ab      the aircraft, mesh AB, 10.25 GHz, every 5°, by MLFMA
aa      the same on mesh AA, by MLFMA against the dense solve
aa-lu   the aircraft, mesh AA, 2.58 GHz, 361 angles, by LU
sheet   II.A.s1.f10, on uniform and on graded cells
almond  III.A.s1.fx1, at λ/10 and λ/20, by EFIE and CFIE
bb      the full-size aircraft, mesh BB, 320 MHz, 361 angles, and ten of them solved separately
iges    the camera box IIIS.B.s1.f9 from its IGES file
stl     the same from its STL file
"""

from benchmarks import problems
from benchmarks.suite import Suite, arguments


def main():
    asked = arguments(__doc__, ("ab", "aa", "aa-lu", "sheet", "almond", "bb", "iges", "stl"))
    suite, known = Suite(asked), problems.metal(asked.austin)
    for name in asked.cases:
        for problem in [known[name]] if name in known else problems.chosen(known, name):
            done = suite.report(problem, timed=name == "aa-lu")
            if name == "aa-lu":
                entry = 16 if done.solved["precision"] == "double" else 8
                share = entry * done.solved["unknowns"] ** 2 / asked.ranks / 1e6
                largest = done.summary["peak_memory_bytes_per_rank"] / 1e6
                suite.table.add(f"{problem.body}: a rank's memory, and its matrix", [largest, share], "MB")


if __name__ == "__main__":
    main()
