"""What follows from the ports' currents and the far field, and the files that hold it."""

import csv
import json
from dataclasses import replace
from pathlib import Path

import meshio
import numpy as np
import pytest
import skrf
import stand_in

import wavetree as wt
from wavetree.app.results.pattern import Interpolant, lobes, peak

METRE = 299_792_458.0
PAIR = """
frequency = ["300 MHz", "100 MHz", "200 MHz"]
wire = { points = [[0, 0, -0.1], [0, 0, 0.1]], radius = 0.001 }
port = { name = '=a,"$x^$" é', at = [0, 0, 0] }
array = { count = 2, spacing = 0.4, steer = { theta = 90, phi = 60 } }
pattern = { theta = [45, 90], phi = { start = 0, stop = 360, step = 5 } }
"""


def dipoles(places, **tables):
    wires = [{"points": [[x, y, -0.1], [x, y, 0.1]], "radius": 1e-3} for x, y in places]
    ports = [{"at": [x, y, 0]} for x, y in places]
    return wt.Case(**{"frequency": METRE, "wire": wires, "port": ports} | tables)


def rows(path):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.reader(file))


def test_a_short_dipole_has_its_known_gains():
    result = stand_in.solve(dipoles([(0, 0)], pattern={"theta": np.arange(181), "phi": 0}), progress=False)
    ports, pattern, entry = result.ports, result.pattern, result.summary["frequencies"][0]["antenna"]
    ohms = 7.89 + 9.979j
    reflected = (ohms - 50) / (ohms + 50)
    assert ports.impedance[0, 0] == pytest.approx(ohms, rel=1e-3)
    assert [ports.s[0, 0, 0], ports.reflection[0, 0]] == pytest.approx([reflected] * 2, rel=1e-3)
    assert ports.input_power == pytest.approx((1 / ohms).real / 2, rel=1e-3)
    assert pattern.gain_dbi[0, [90, 30], 0] == pytest.approx(10 * np.log10([1.5, 0.375]), abs=1e-4)
    assert pattern.gain_phi_dbi.max() == -300 and pattern.lobes(phi=0).beamwidth == pytest.approx(
        90, abs=0.01
    )
    assert entry["peak_realised_gain_dbi"] == pytest.approx(
        10 * np.log10(1.5 * (1 - abs(reflected) ** 2)), abs=0.01
    )
    assert entry["peak_theta_deg"] == 90 and entry["efficiency"] == pytest.approx(1, rel=1e-5)
    lossy = replace(result.solutions[0].antenna, voltages=np.array([1 + ports.current[0, 0] * ohms.real]))
    assert lossy.efficiency == pytest.approx(0.5, rel=1e-3)
    assert (lossy.gain(lossy.pattern).max(), lossy.directivity(lossy.pattern).max()) == pytest.approx(
        (0.75, 1.5), rel=1e-3
    )
    with pytest.raises(wt.InputError, match="no phi = 3"):
        pattern.lobes(phi=3)


@pytest.mark.parametrize("aim", [(37.3, 200.1), (0, 0), (0.7, 123), (179, 80), (90, 359.5)])
def test_the_field_and_its_peak_between_samples(aim):
    """Sources in a ball, in phase toward one direction and polarised across it."""
    places = np.random.default_rng(1).uniform(-8, 8, (40, 3))
    moment = stand_in.toward(aim[0] + 90, aim[1]) + 0.5j * stand_in.toward(90, aim[1] + 90)

    def field(theta, phi):
        theta = np.asarray(theta)[:, None]
        factor = np.exp(1j * (stand_in.toward(theta, phi) - stand_in.toward(*aim)) @ places.T).sum(axis=-1)
        axes = np.stack([stand_in.toward(theta + 90, phi), stand_in.toward(90 + 0 * theta, phi + 90)], axis=2)
        return factor[..., None] * (axes @ moment)

    sphere = field(np.degrees(np.arccos(np.polynomial.legendre.leggauss(27)[0][::-1])), np.arange(54) / 0.15)
    theta, phi = np.array([0, 12.3, 90, -40, 180]), np.array([0, 77.7, 400])
    assert Interpolant(sphere)(theta, phi) == pytest.approx(field(theta, phi), abs=1e-3)
    *found, value = peak(sphere)
    assert np.linalg.norm(value) == pytest.approx(40 * 1.25**0.5, rel=1e-4)
    assert stand_in.toward(*found) == pytest.approx(stand_in.toward(*aim), abs=2e-3)


def test_lobes_of_a_line_source_and_round_a_ring():
    angles = np.linspace(-60, 60, 2400)
    found = lobes(angles[::-1], 20 * np.log10(abs(np.sinc((angles[::-1] - 5) / 10))))
    assert (found.angle, found.beamwidth, found.side_lobe_db) == pytest.approx((5, 8.859, -13.26), abs=0.03)
    angles = np.arange(361.0)
    found = lobes(angles, 20 * np.log10(abs(1 + 2 * np.cos(np.radians(angles))) + 1e-9))
    assert (found.angle, found.beamwidth, found.side_lobe_db) == pytest.approx((0, 111.8, -9.54), abs=0.05)
    assert lobes(angles, 0 * angles).side_lobe_db is None


@pytest.mark.parametrize(("count", "unlike"), [(1, 0), (2, 0), (2, 1), (3, 1), (9, 0), (9, 1)])
def test_scikit_rf_reads_touchstone(here, count, unlike):
    case = dipoles([(0.3 * i, 0.1 * i * i) for i in range(count)], frequency=[3e8, 1e8, 2e8])
    ports = [
        one | {"impedance": 50 + 25 * i * unlike, "name": f"# ! [End] é{i}"}
        for i, one in enumerate(case.to_dict()["port"])
    ]
    result = stand_in.solve(case.replace(port=ports), progress=False)
    # Only a network that is not reciprocal shows rows and columns swapped.
    skew = 1e-3 * np.triu(np.ones((count, count)), 1)
    solutions = [
        replace(one, antenna=replace(one.antenna, admittance=one.antenna.admittance + skew))
        for one in result.solutions
    ]
    result = replace(result, solutions=tuple(solutions))
    result.save("out", figures=False)
    network = skrf.Network(f"out/ports.s{count}p")
    assert network.f.tolist() == [1e8, 2e8, 3e8] and network.z0[0].tolist() == [
        one["impedance"] for one in ports
    ]
    assert network.y == pytest.approx(result.ports.admittance[[1, 2, 0]], abs=1e-9)
    assert (
        max(
            len(line.split())
            for line in Path(f"out/ports.s{count}p").read_text().splitlines()
            if line[0] != "["
        )
        <= 9
    )


def test_the_files_of_a_run_and_of_merged_parts(wavetree, standing_in):
    Path("pair.toml").write_text(PAIR, encoding="utf-8")
    wavetree("run", "pair.toml", "-o", "out")
    result = wt.load("out")
    figures = {"pattern", "pattern_polar", "pattern_3d", "pattern_frequency", "impedance", "s_parameters"}
    assert figures <= {path.stem for path in Path("out").glob("*.png")} and not result.run["warnings"]
    header, *table = rows("out/pattern.csv")
    assert header == ["frequency_hz", "theta_deg", "phi_deg", "gain_dbi", "gain_theta_dbi", "gain_phi_dbi"]
    assert np.array(table, float)[73 + 12] == pytest.approx(
        [3e8, 90, 60, *[result.pattern.gain_dbi[0, 1, 12]] * 2, -300]
    )
    header, *table = rows("out/ports.csv")
    assert header == ["frequency_hz", "port", "resistance_ohm", "reactance_ohm"]
    assert [row[1] for row in table[:2]] == [f"""'=a,"$x^$" é_{i}_1""" for i in (1, 2)]
    assert [complex(*map(float, row[2:])) for row in table] == pytest.approx(result.ports.impedance.ravel())
    assert result.ports.efficiency == pytest.approx(1, rel=1e-4) and result.run["mesh"]["wires"] == 2
    shown = meshio.read("out/currents.vtu")
    ends = shown.points[shown.cells_dict["line"]]
    assert np.diff(ends[..., 2]).sum() == pytest.approx(0.4) and shown.cell_data["radius"][
        0
    ] == pytest.approx(1e-3)
    assert (shown.cell_data["I_driven_imag"][0] == [0, 0, 2]).all()

    before = {
        name: Path("out", name).read_bytes()
        for name in ("ports.csv", "ports.s2p", "pattern.csv", "currents.vtu")
    }
    for part in ("1/2", "2/2"):
        wavetree("run", "pair.toml", "-o", part[0], "--part", part, "--no-figures")
    wavetree("run", "pair.toml", "-o", "2", "--part", "2/2", "--resume", "--no-figures")
    wavetree("merge", "-o", "merged", "1", "2")
    assert before == {name: Path("merged", name).read_bytes() for name in before}
    assert (
        "array.count"
        in wavetree("run", "pair.toml", "-o", "out", "--resume", "--set", "array.count=3", status=2).err
    )
    wavetree("run", "pair.toml", "-o", "out", "--force", "--set", "array.count=3", "--no-figures")
    assert [path.name for path in Path("out").glob("ports.s*")] == ["ports.s3p"]
    answer = json.loads(wavetree("check", "pair.toml", "--json").out)
    assert answer["mesh"]["ports"] == 2 and answer["mesh"]["size"] == pytest.approx([0.4, 0, 0.2])
    assert "segments" in wavetree("check", "pair.toml").out
    assert Path(
        wavetree("slurm", "pair.toml", "-o", "job", "--cores-per-node", 2, "--memory-per-node", 8).out.strip()
    ).exists()


def test_ports_beside_a_body_and_a_plane_wave(wavetree, standing_in):
    with open("case.toml", "a") as file:
        file.write("[[wire]]\npoints = [[0, 0, 0], [0, 0, 0.2]]\nradius = 0.001\n[[port]]\nat = [0, 0, 0]\n")
    for part in ("1/2", "2/2"):
        wavetree(
            "run",
            "case.toml",
            "-o",
            part[0],
            "--part",
            part,
            "--no-figures",
            "--set=network.s_parameters=false",
        )
    wavetree("merge", "-o", "out", "1", "2")
    result, shown = wt.load("out"), meshio.read("out/currents.vtu")
    assert result.monostatic and result.pattern is None and result.ports.s is None
    assert not list(Path("out").glob("ports.s*")) and Path("out/pattern.png").exists()
    on_faces, on_wires = shown.cell_data["J_driven_real"]
    assert (on_faces == 3).all() and len(on_faces) == len(result.triangles) and not on_wires.any()
    assert (
        "J_V_real" in shown.cell_data
        and wt.load("out", currents=False).solutions[0].antenna.surface_currents is None
    )


def test_a_result_that_is_not_a_number_is_marked(wavetree, standing_in, monkeypatch):
    Path("pair.toml").write_text(PAIR, encoding="utf-8")
    monkeypatch.setenv("CUE_NAN", "3e8")
    assert "could not be drawn" not in wavetree("run", "pair.toml", "-o", "out", status=3).err
    assert [row[-1] for row in rows("out/ports.csv")] == ["converged", *"001111"]
    assert "NOT CONVERGED at 300000000 Hz" in Path("out/ports.s2p").read_text()
    assert (
        json.loads(Path("out/summary.json").read_text())["frequencies"][0]["antenna"]["peak_gain_dbi"] is None
    )
