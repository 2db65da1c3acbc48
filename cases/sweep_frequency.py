"""The backscatter of a sphere through its resonances, beside the Mie series.

    mpiexec -n 2 python sweep_frequency.py [DIR]

One case holds all frequencies: the mesh is made once, and the ranks split into groups if that is faster.
"""

import sys

import wavetree as wt


def main(folder: str = "sweep-frequency") -> None:
    case = wt.Case(
        frequency={"start": "50 MHz", "stop": "300 MHz", "count": 6},
        geometry={"shape": "sphere", "diameter": 1.0},
        monostatic={"theta": 90, "phi": 0},
    )
    result = wt.solve(case, progress=False)
    result.save(folder)
    if result.rank == 0 and result.monostatic:
        errors = [row["error_db"] for row in wt.compare(result, "mie") if row["polarization"] == "vv"]
        print("frequency_hz,vv_dbsm,error_db")
        for row in zip(result.frequencies, result.monostatic.vv_dbsm[:, 0, 0], errors, strict=True):
            print("{:.0f},{:.3f},{:.3f}".format(*row))


if __name__ == "__main__":
    main(*sys.argv[1:])
