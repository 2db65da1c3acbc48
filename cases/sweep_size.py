"""The broadside RCS of a square plate as it grows, beside physical optics.

    mpiexec -n 2 python sweep_size.py [DIR]

Each size is a case of its own, solved by all ranks and saved in its own folder.
"""

import math
import sys
from pathlib import Path

import wavetree as wt

WAVELENGTH = 0.1
SIDES = (0.05, 0.1, 0.15, 0.2)


def main(folder: str = "sweep-size") -> None:
    for side in SIDES:
        case = wt.Case(
            frequency=299_792_458 / WAVELENGTH,
            geometry={"shape": "plate", "size": [side, side], "graded": True},
            monostatic={"theta": {"start": 0, "stop": 80, "step": 2}, "phi": 0},
        )
        result = wt.solve(case, progress=False)
        result.save(Path(folder) / f"side-{side:g}", figures=False)
        if result.rank == 0 and result.monostatic:
            if side == SIDES[0]:
                print("side_m,vv_dbsm,physical_optics_dbsm")
            optics = 10 * math.log10(4 * math.pi * side**4 / WAVELENGTH**2)
            print(f"{side:g},{result.monostatic.vv_dbsm[0, 0, 0]:.3f},{optics:.3f}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
