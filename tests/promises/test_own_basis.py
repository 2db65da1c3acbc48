"""A user's basis that has only the members which the release asked for still fills, radiates and iterates."""

import pickle

import numpy as np
import pytest
from support import distance

from wavetree import mesh, mlfma, mom

K = 2 * np.pi


class Borrowed:
    """RWG functions behind the released members alone."""

    def __init__(self, own):
        self.own, self.on_closed_shell = own, own.on_closed_shell

    def __len__(self):
        return len(self.own)

    def take(self, functions):
        return type(self)(self.own.take(functions))

    def centers(self):
        return self.own.centers()

    def bounds(self):
        return self.own.bounds()

    def sizes(self):
        return self.own.sizes()

    def spacings(self):
        return self.own.spacings()

    def sample(self, wavenumber, digits, distance=np.inf):
        return self.own.sample(wavenumber, digits, distance)

    def fill(self, formulation, wavenumber, blocks, values, first, last):
        self.own.fill(formulation, wavenumber, blocks, values, first, last)

    def fields_at(self, points, coefficients, wavenumber, threads=1):
        return self.own.fields_at(points, coefficients, wavenumber, threads)


class Derived(Borrowed, mom.Basis):
    pass


@pytest.mark.parametrize("kind", [Borrowed, Derived])
def test_it_gives_what_its_functions_give(kind):
    own = mom.RWG.on(mesh.prepare(mesh.box([2.0, 0.2, 0.2], 0.1)))
    basis, cfie, look = kind(own), mom.Formulation("cfie", (0.5, 0.5)), mom.angle_grid([70], [10])
    matrix, rhs = mom.matrix_entries(basis, cfie, K), mom.PlaneWaves(basis, cfie, K).excite(look)
    assert np.array_equal(matrix, mom.matrix_entries(own, cfie, K))
    assert np.array_equal(rhs, mom.PlaneWaves(own, cfie, K).excite(look))
    plan = mlfma.Plan.of(basis, K)
    operator = mlfma.Operator(pickle.loads(pickle.dumps(plan.share(0))), cfie)
    assert distance(operator.apply(rhs[plan.order]), (matrix @ rhs)[plan.order]) < 2e-3
