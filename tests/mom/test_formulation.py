"""What the name of an equation means, and which one a surface is given."""

import numpy as np
import pytest
from region_bodies import box, case
from support import distance

import wavetree as wt
from wavetree import mesh, mom
from wavetree.app.geometry import build_surface
from wavetree.app.media import media_at

K = 2 * np.pi
FREQUENCY = 299_792_458


@pytest.mark.parametrize(
    ("name", "weights"),
    [("efie", (1, 0)), ("mfie", (0, 1)), ("cfie", (0.5, 0.5)), ("PMCHWT", (1, 0)), ("jmcfie", (0.5, 0.5))],
)
def test_a_name_alone_means_its_equation(name, weights):
    assert mom.Formulation(name).closed == weights
    assert mom.Formulation(name).symmetric == (weights == (1, 0))


def test_an_unknown_name_needs_its_weights():
    assert mom.Formulation("mine", [0.3, 0.7]).closed == (0.3, 0.7)
    with pytest.raises(wt.InputError, match=r"unknown formulation 'cife'.*cfie"):
        mom.Formulation("cife")


def test_the_cfie_has_no_interior_resonance():
    """A sphere first resonates at ka = 2.744, where the EFIE's matrix is all but singular."""
    basis = mom.RWG.on(mesh.prepare(mesh.sphere(2.0, 0.4)))
    worst = {
        name: max(
            np.linalg.cond(mom.matrix_entries(basis, mom.Formulation(name), k))
            for k in np.linspace(2.74, 2.82, 5)
        )
        for name in ("efie", "cfie")
    }
    assert worst["cfie"] < 30 < 300 < worst["efie"]


@pytest.mark.parametrize(
    ("materials", "asked", "direct", "name", "weights"),
    [
        (["pec"], "auto", True, "cfie", (0.5, 0.5)),
        (["pec"], "pmchwt", False, "efie", (1, 0)),
        (["pec"], "jmcfie", False, "cfie", (0.5, 0.5)),
        (["glass"], "auto", True, "pmchwt", (1, 0)),
        (["glass"], "auto", False, "jmcfie", (0.9, 0.1)),
        (["glass"], "efie", False, "pmchwt", (1, 0)),
        (["glass", "pec"], "auto", True, "pmchwt", (0.5, 0.5)),
        (["glass", "pec"], "cfie", True, "jmcfie", (0.5, 0.5)),
        (["paint"], "mfie", True, "mfie", (0, 1)),
    ],
)
def test_the_equation_suits_the_body(materials, asked, direct, name, weights):
    parts = [box([0.2] * 3, one, (0.5 * n, 0, 0), edge=0.1) for n, one in enumerate(materials)]
    surface = build_surface(made := case(parts, "rwg"), FREQUENCY)
    media = media_at(made, surface, FREQUENCY)
    basis, formulation = mom.discretise(surface, K, media, formulation=asked, direct=direct)
    assert formulation.name == name and formulation.closed == pytest.approx(weights)
    matrix = mom.matrix_entries(basis, formulation, K)
    assert (distance(matrix, matrix.T) < 0.01) == formulation.symmetric
    assert direct or mom.choose_formulation(surface, asked, "auto") == formulation


def test_a_tiny_shell_takes_the_efie():
    surface = mesh.prepare(mesh.sphere(1.0, 0.4))
    assert [mom.discretise(surface, k)[1].name for k in (0.5, 2.0)] == ["efie", "cfie"]


def test_the_jmcfie_by_name_is_another_matrix_with_the_same_answer():
    surface = build_surface(made := case(box([0.2] * 3, "glass", edge=0.05), "rwg"), FREQUENCY)
    basis, look = mom.composite_on(surface, K, media_at(made, surface, FREQUENCY)), mom.angle_grid([70], [10])
    matrices, echoes = [], []
    for formulation in map(mom.Formulation, ("pmchwt", "jmcfie")):
        waves = mom.PlaneWaves(basis, formulation, K)
        matrices.append(mom.matrix_entries(basis, formulation, K))
        echoes.append(waves.radiate_back(np.linalg.solve(matrices[-1], waves.excite(look)), look))
    assert distance(*matrices) > 0.3 and distance(*echoes) < 0.1
