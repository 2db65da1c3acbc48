"""Bodies that take every path of the tree, and its product against the dense one. A metre is a wavelength."""

from functools import cache, cached_property

import numpy as np
from support import distance

from wavetree import mesh
from wavetree.mlfma import Operator, Plan, Settings
from wavetree.mom import RWG, choose_formulation, matrix_entries

K = 2 * np.pi
DENSE_ROWS = 150
# The digits are promised for a whole product. The worst pair of boxes alone may miss them by this factor.
PAIR_MARGIN = 3


def _row_of_balls():
    """Far enough apart for cones and rays, in all directions from each other."""
    places = ([0, 0, 0], [9, 1, 0], [-2, 11, 3], [1, -1, 14], [12, 13, -9], [0.9, 0.2, 0.3])
    return mesh.merge([mesh.place(mesh.sphere(0.6, 0.12), translate=place) for place in places])


def _uneven():
    """A finely meshed ball on a coarse box, beside a graded sheet."""
    ball = mesh.place(mesh.sphere(0.7, 0.06), translate=[0.2, 0, 0.75])
    sheet = mesh.place(
        mesh.plate([1.3, 0.9], 0.15, graded=True), rotate={"y": 50}, translate=[-2.6, 0.2, 0.4]
    )
    return mesh.merge([mesh.box([2, 1.4, 0.7], 0.24), ball, sheet])


SHAPES = {
    "sphere": lambda: mesh.sphere(2, 0.1),
    "sheet": lambda: mesh.plate([3, 1.5], 0.1),
    "rod": lambda: mesh.box([15, 0.2, 0.1], 0.11),
    "balls": _row_of_balls,
    "uneven": _uneven,
    "small": lambda: mesh.box([0.24, 0.03, 0.03], 0.006),
    "speck": lambda: mesh.plate([0.1, 0.1], 0.05),
}


class DenseReference:
    """`x` is three random vectors, and `exact` some `rows` of their dense product."""

    def __init__(self, shape, name="auto", wavenumber=K):
        surface, random = mesh.prepare(shape, "body"), np.random.default_rng(0)
        self.basis, self.formulation, self.wavenumber = (
            RWG.on(surface),
            choose_formulation(surface, name),
            wavenumber,
        )
        self.x = random.standard_normal((len(self.basis), 6)).view(complex)
        self.rows = np.sort(random.permutation(len(self.basis))[:DENSE_ROWS])

    @cached_property
    def exact(self):
        return matrix_entries(self.basis, self.formulation, self.wavenumber, self.rows) @ self.x

    def operator(self, comm=None, threads=1, **settings):
        plan = Plan.of(self.basis, self.wavenumber, Settings(**settings), comm.size if comm else 1)
        return plan, Operator.from_plan(plan, self.formulation, comm, threads=threads)

    def product(self, plan, operator):
        """In the mesh's order, on every rank."""
        y, mine = np.zeros_like(self.x), plan.order[operator.rows]
        y[mine] = operator.apply(self.x[mine])
        return operator.comm.sum(y)

    def error(self, plan, operator):
        return distance(self.product(plan, operator)[self.rows], self.exact)


@cache
def body(shape, name="auto"):
    return DenseReference(SHAPES[shape](), name)
