"""One case on every mesh in a folder, with a table of the peak RCS of each.

    mpiexec -n 2 python sweep_meshes.py CASE.toml MESH_FOLDER [DIR]

The case names any one mesh and its units. A mesh that cannot be solved is reported and the rest go on; one
that has been solved is not solved again.
"""

import csv
import sys
from pathlib import Path

import wavetree as wt

SUFFIXES = ".unv .msh .stl .obj .ply .nas .bdf .inp .step .stp .iges .igs".split()  # noqa: SIM905


def main(case_file: str, meshes: str, folder: str = "sweep-meshes") -> int:
    template, speaks = wt.Case.load(case_file), wt.rank() == 0
    paths = sorted(path for path in Path(meshes).iterdir() if path.suffix.lower() in SUFFIXES)
    rows, failures = [["mesh", "peak_vv_dbsm", "peak_hh_dbsm", "converged"]], 0
    for path in paths:
        output = Path(folder) / path.name
        try:
            case = template.replace(geometry={"file": path})
            if (output / "summary.json").exists():
                result = wt.load(output, currents=False)
                if not result.solves(case):
                    raise wt.InputError(f"{output} holds the results of another case or mesh; remove it")
            else:
                result = wt.solve(case, progress=False)
                result.save(output, figures=False)
        except wt.InputError as error:
            failures += 1
            if speaks:
                print(f"skipped: {error}", file=sys.stderr)
            continue
        rcs = next(iter(result.tables.values()))
        # A leading "./" keeps a spreadsheet from taking a name such as "=1+1.stl" for a formula.
        rows.append(
            [
                f"./{path.name}",
                f"{rcs.vv_dbsm.max():.3f}",
                f"{rcs.hh_dbsm.max():.3f}",
                str(int(result.converged)),
            ]
        )
    if speaks:
        csv.writer(sys.stdout, lineterminator="\n").writerows(rows)
    return 2 if speaks and (failures or not paths) else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if len(sys.argv) in (3, 4) else __doc__)
