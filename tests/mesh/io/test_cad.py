import math

import pytest
from support import austin

from wavetree.core.errors import InputError
from wavetree.mesh import is_cad, prepare, read_cad, read_mesh


def save(gmsh, path):
    gmsh.model.occ.synchronize()
    gmsh.write(str(path))
    return path


@pytest.mark.parametrize("suffix", ["step", "iges"])
def test_box_is_watertight_and_a_cut_off_copy_is_refused(gmsh, tmp_path, suffix, volume):
    gmsh.model.occ.addBox(0, 0, 0, 1, 2, 3)
    text = save(gmsh, tmp_path / f"a.{suffix}").read_text()
    path = tmp_path / f"boîte 1.{suffix.upper()}"
    path.write_text(text, "utf-16", newline="\r\n")
    # gmsh's own way of opening a file would run this.
    (tmp_path / f"{path.name}.opt").write_text(f'Printf("ran") > "{tmp_path}/ran";\n')
    surface = prepare(read_cad(path, 0.25))
    assert is_cad(path) and volume(surface) == pytest.approx(6) and not (tmp_path / "ran").exists()
    assert surface.report.mean_edge == pytest.approx(0.25, rel=0.1) and not surface.report.warnings
    with pytest.raises(InputError, match="limit"):
        read_cad(path, 1e-9)
    with pytest.raises(InputError, match="CAD"):
        read_mesh(path)
    path.write_text(text[: len(text) * 3 // 4])
    with pytest.raises(InputError, match="cut off"):
        read_cad(path, 0.25)


def test_numbers_are_not_scaled_by_the_declared_unit(gmsh, tmp_path):
    gmsh.model.occ.addBox(0, 0, 0, 1, 2, 3)
    path = save(gmsh, tmp_path / "a.step")
    text = path.read_text()
    millimetre = "( LENGTH_UNIT() NAMED_UNIT(*) SI_UNIT(.MILLI.,.METRE.) );"
    assert millimetre in text
    inch = (
        "( CONVERSION_BASED_UNIT('INCH',#9001) LENGTH_UNIT() NAMED_UNIT(#9002) );\n"
        "#9001 = LENGTH_MEASURE_WITH_UNIT(LENGTH_MEASURE(25.4),#9003);\n"
        f"#9002 = DIMENSIONAL_EXPONENTS(1.,0.,0.,0.,0.,0.,0.);\n#9003 = {millimetre}"
    )
    for unit in (millimetre.replace(".MILLI.", "$"), inch):
        path.write_text(text.replace(millimetre, unit))
        assert prepare(read_cad(path, 0.5)).report.size == pytest.approx((1, 2, 3))


def test_overlapping_solids_are_united_and_a_fin_is_attached(gmsh, tmp_path, volume):
    gmsh.model.occ.addBox(0, 0, 0, 1, 1, 1)
    gmsh.model.occ.addBox(0.5, 0.5, 0.5, 1, 1, 1)
    gmsh.model.occ.addRectangle(-1, 0.2, 0.3, 1, 0.5)
    surface = prepare(read_cad(save(gmsh, tmp_path / "a.step"), 0.2))
    assert volume(surface) == pytest.approx(1.875) and surface.report.area == pytest.approx(11)
    assert surface.report.junctions > 0 and surface.report.warnings == ()


def test_scripts_are_never_run(tmp_path):
    for name in ("a.geo", "a.step", "a.igs"):
        (tmp_path / name).write_text(f'Printf("ran") > "{tmp_path}/ran";\n')
        for read in (read_mesh, lambda path: read_cad(path, 1)):
            with pytest.raises(InputError):
                read(tmp_path / name)
    assert not (tmp_path / "ran").exists()


def test_message_without_gmsh(tmp_path, monkeypatch):
    (tmp_path / "gmsh.py").write_text("raise ImportError('no gmsh here')")
    (tmp_path / "a.step").write_text("ISO-10303-21;\nEND-ISO-10303-21;\n")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with pytest.raises(InputError, match="pip install gmsh"):
        read_cad(tmp_path / "a.step", 1)


def test_camera_box_agrees_with_its_stl(gmsh, volume):
    surface = prepare(read_cad(austin("meshes", "Cobra-Duct_Camera_Box_s6.igs"), 0.32))
    tessellated = prepare(read_mesh(austin("meshes", "Cobra-Duct_Camera_Box_s6.stl")))
    assert surface.closed.all() and surface.report.warnings == ()
    assert volume(surface) == pytest.approx(volume(tessellated), rel=2e-3)


@pytest.mark.parametrize("suffix", ["step", "iges"])
def test_surfaces_with_poles_and_tips_close(gmsh, tmp_path, suffix, volume):
    occ = gmsh.model.occ
    ends = [(3, occ.addCone(0, 0, 2, 0, 0, 1, 0.3, 0)), (3, occ.addSphere(0, 0, 0, 0.3))]
    occ.fuse([(3, occ.addCylinder(0, 0, 0, 0, 0, 2, 0.3))], ends)
    surface = prepare(read_cad(save(gmsh, tmp_path / f"a.{suffix}"), 0.1))
    assert surface.closed.all() and surface.report.warnings == ()
    assert volume(surface) == pytest.approx(math.pi * 0.3**2 * (2 + 1 / 3 + 0.2), rel=0.03)
