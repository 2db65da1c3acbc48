"""The short cuts of the fill, against the same integrals without them."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import distance

from wavetree import mesh, mom
from wavetree.core.block_rows import Blocks
from wavetree.mom.polynomial import congruence, rules

K = 2 * np.pi
EFIE, CFIE = mom.Formulation(), mom.Formulation("cfie", (0.4, 0.6))


def operators(basis, formulation, wavenumber):
    bounds, all_of_them = np.array([0, len(basis)]), np.arange(len(basis), dtype=np.int32)
    blocks = Blocks(bounds, all_of_them, bounds, all_of_them, bounds * len(basis))
    return basis.operators(formulation, wavenumber, blocks, complex, True)


def stored(basis):
    (filler,) = basis._prepared.values()
    return int(filler._own.kept.keys.any(axis=1).sum())


def slab(order=2):
    basis = mom.Polynomial.on(mesh.box_patches((0.9, 0.6, 0.02), 0.16, graded=False), K, order)
    return replace(basis, facing=np.where(basis.extents.centers[:, 0] > 0.2, -1, 1).astype(np.int8))


@pytest.mark.parametrize("formulation", [EFIE, CFIE])
def test_congruent_pairs_are_integrated_once_and_give_what_each_would(formulation, monkeypatch):
    shared = slab()
    found = operators(shared, formulation, K * (1 - 0.1j))
    plain = congruence.Poses.of
    unlike = classmethod(lambda _, *given: plain(*given)._replace(shape=np.arange(len(given[1]))))
    monkeypatch.setattr(congruence.Poses, "of", unlike)
    apart = slab()
    assert distance(found, operators(apart, formulation, K * (1 - 0.1j))) < 1e-10
    assert 2.5 * stored(shared) < stored(apart)


def test_a_turned_and_distant_copy_adds_no_pair_to_the_store():
    patches = mesh.plate_patches((0.9, 0.6), 0.31)
    moved = patches.coefficients @ Rotation.from_rotvec([0.3, -1, 0.5]).as_matrix()
    moved[:, 0, 0] += (40, 3, -7)
    both = mesh.Patches(
        np.concatenate([patches.coefficients, moved]),
        np.concatenate([patches.corners, patches.corners + patches.corners.max() + 1]),
        np.tile(patches.closed, 2),
    )
    one, two = (mom.Polynomial.on(given, K, 2) for given in (patches, both))
    one, two = (replace(basis, on_closed_shell=np.ones(len(basis), bool)) for basis in (one, two))
    for basis in (one, two):
        operators(basis, CFIE, K)
    assert stored(two) == stored(one)


def test_a_store_that_overflows_gives_the_same_entries(monkeypatch):
    whole = operators(slab(), EFIE, K)
    monkeypatch.setattr(congruence, "MOST_BYTES", 50_000)
    assert distance(operators(slab(), EFIE, K), whole) < 1e-10


@pytest.mark.parametrize("formulation", [EFIE, CFIE])
@pytest.mark.parametrize("shape", ["slab", "sphere"])
def test_a_kernel_that_dies_within_a_patch_is_that_of_rules_which_resolve_it(shape, formulation):
    patches = {
        "slab": lambda: mesh.box_patches((1, 0.5, 0.04), 0.5, graded=False),
        "sphere": lambda: mesh.sphere_patches(0.6, 0.5),
    }[shape]()
    basis, wavenumber = mom.Polynomial.on(patches, K, 3), K * (7 - 4j)
    coarse, fine = (
        replace(basis, extents=replace(basis.extents, resolved=np.full(len(patches), k), more_digits=more))
        for k, more in ((K, np.zeros(len(patches))), (abs(wavenumber), np.full(len(patches), 4.0)))
    )
    assert np.isfinite(rules.decay_reach(coarse.orders, coarse.extents, wavenumber)).all()
    assert np.isinf(rules.decay_reach(fine.orders, fine.extents, wavenumber)).all()
    for found, exact in zip(
        *(operators(one, formulation, wavenumber) for one in (coarse, fine)), strict=True
    ):
        assert distance(found, exact) < 2e-3


def test_a_changed_copy_does_not_take_what_was_prepared_for_the_basis():
    basis = slab(1)
    combined, flags = operators(basis, CFIE, K), np.zeros(len(basis), bool)
    assert (
        distance(operators(replace(basis, on_closed_shell=flags), CFIE, K), operators(basis, EFIE, K)) < 1e-12
    )
    assert distance(combined, operators(basis, EFIE, K)) > 0.1
