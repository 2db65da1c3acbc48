"""The time of one entry of the dense matrix, on one core, with no use made of symmetry."""

import numpy as np

from benchmarks.common import UNIT_WAVENUMBER, Measurements, best_of, core_scale, options
from wavetree import mesh
from wavetree.mlfma.plan import Grouping
from wavetree.mom import RWG, choose_formulation, matrix_entries


def main():
    parser = options(__doc__)
    parser.add_argument("--size", type=float, default=3.5, help="the sphere's diameter in wavelengths")
    parser.add_argument("--rows", type=int, default=1024, help="how many whole rows are filled")
    asked, scale = parser.parse_args(), core_scale()
    surface = mesh.prepare(mesh.sphere(1 if asked.quick else asked.size, edge=0.1), "sphere")
    basis = RWG.on(surface)
    # The solvers number nearby functions together, as here.
    basis = basis.take(Grouping.of(basis).order)
    rows, table = np.arange(min(asked.rows, len(basis))), Measurements()
    for name in ("efie", "cfie"):
        for precision, dtype in (("single", np.complex64), ("double", np.complex128)):
            arguments = (basis, choose_formulation(surface, name), UNIT_WAVENUMBER, rows, None, dtype)
            seconds = best_of(2, lambda arguments=arguments: matrix_entries(*arguments))
            label = f"{name.upper()}, {precision} precision, {len(basis):,} unknowns"
            each = 1e9 * seconds * scale / len(rows) / len(basis)
            table.add(label, each, "ns × core")


if __name__ == "__main__":
    main()
