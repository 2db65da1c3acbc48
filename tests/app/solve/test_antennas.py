"""Antennas from the case to the files, against nec2c, closed forms and the balance of power."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import skrf
from support import ROOT, launch, require

import wavetree as wt
from benchmarks.peer.nec import by_nec

METRE = 299_792_458.0
DIPOLE = {"points": [[0, 0, -0.24], [0, 0, 0.24]], "radius": 1e-3}
FEED = {"at": [0, 0, 0]}
HORIZON = {"theta": 90, "phi": {"start": 0, "stop": 180, "step": 1}}


def solve(**tables):
    return wt.solve(wt.Case(**{"frequency": METRE, "wire": DIPOLE, "port": FEED} | tables), progress=False)


def shipped(name, **changes):
    return wt.Case.load(ROOT / f"cases/{name}.toml").replace(**changes)


@pytest.mark.parametrize("name", ["dipole", "loop", "yagi"])
def test_shipped_wire_antennas_agree_with_nec(name):
    case = shipped(name, frequency=3e8, pattern={"theta": [90, 60], "phi": [0, 30]})
    require(shutil.which("nec2c"), "no nec2c")
    result, (impedance, gains) = wt.solve(case, progress=False), by_nec(case)
    assert result.ports.impedance[0, 0] == pytest.approx(impedance, rel=0.05)
    assert result.pattern.gain_dbi.ravel() == pytest.approx(gains, abs=0.2)
    assert result.ports.efficiency == pytest.approx(1, abs=0.01)


def test_a_load_at_the_feed_adds_its_impedance_and_takes_its_share():
    bare = solve().ports.impedance[0, 0]
    loaded = solve(load=FEED | {"resistance": 30, "inductance": "20 nH"}, pattern=HORIZON)
    assert loaded.ports.impedance[0, 0] == pytest.approx(bare + 30 + 2j * np.pi * METRE * 20e-9, rel=1e-3)
    share = bare.real / (bare.real + 30)
    assert loaded.ports.efficiency == pytest.approx(share, rel=3e-3)
    assert loaded.pattern.directivity_dbi == pytest.approx(2.14, abs=0.03)
    assert loaded.pattern.gain_dbi == pytest.approx(2.14 + 10 * np.log10(share), abs=0.03)


def test_a_poor_conductor_loses_what_nec_says():
    require(shutil.which("nec2c"), "no nec2c")
    both = [
        solve(wire=wire, pattern={"theta": 90, "phi": 0}) for wire in (DIPOLE, DIPOLE | {"conductivity": 1e6})
    ]
    perfect, lossy = (by_nec(one.case)[0] for one in both)
    ports = both[1].ports
    assert ports.impedance - both[0].ports.impedance == pytest.approx(lossy - perfect, rel=0.05)
    assert 1 - ports.efficiency == pytest.approx(1 - perfect.real / lossy.real, rel=0.15)


def test_a_port_is_shorted_under_a_plane_wave_and_a_load_stays():
    def echo(**tables):
        return solve(monostatic={"theta": 90, "phi": 0}, **tables).monostatic.vv.item()

    shorted = echo(port=None)
    assert 4 * np.pi * abs(shorted) ** 2 == pytest.approx(0.84, rel=0.1)
    assert echo() == pytest.approx(shorted, rel=2e-3)
    matched = echo(load=FEED | {"impedance": solve().ports.impedance[0, 0].conjugate()})
    assert 4 * np.pi * abs(matched) ** 2 == pytest.approx(1.64**2 / (4 * np.pi), rel=0.1)


@pytest.mark.parametrize("kind", ["rwg", "polynomial"])
def test_a_strip_fed_across_its_edges_is_a_wire_of_a_quarter_its_width(kind):
    strip = {"shape": "plate", "size": [0.5, 0.008]} | ({"edge": 0.0125} if kind == "rwg" else {})
    port = {"line": [[0, -0.004, 0], [0, 0.004, 0]]}
    ports = solve(wire=None, geometry=strip, port=port, basis={"kind": kind}).ports
    wire = solve(wire={"points": [[-0.25, 0, 0], [0.25, 0, 0]], "radius": 0.002}).ports
    assert ports.impedance == pytest.approx(wire.impedance, rel=0.08)
    assert ports.efficiency == pytest.approx(1, abs=0.01)


def test_a_monopole_has_half_the_impedance_of_its_dipole():
    monopole = wt.solve(shipped("monopole", frequency=METRE), progress=False).ports
    assert monopole.impedance == pytest.approx(solve().ports.impedance / 2, rel=0.1)
    assert monopole.efficiency == pytest.approx(1, abs=0.01)


def test_an_array_far_from_the_origin_steers_and_is_reciprocal_and_passive():
    array = {"count": 16, "spacing": 0.45, "center": [40, -30, 20], "steer": {"theta": 90, "phi": 70}}
    result = solve(
        array=array | {"taper": {"side_lobes": -25}}, pattern=HORIZON, frequency=[0.95 * METRE, METRE]
    )
    for frequency, entry, s in zip(
        result.frequencies, result.summary["frequencies"], result.ports.s, strict=True
    ):
        cut = result.pattern.lobes(theta=90, frequency=frequency)
        assert cut.angle == 70 and -27 < cut.side_lobe_db < -22
        assert entry["antenna"]["peak_gain_dbi"] == pytest.approx(cut.peak_db, abs=0.03)
        assert entry["antenna"]["efficiency"] == pytest.approx(1, abs=0.01)
        assert s == pytest.approx(s.T, abs=1e-4) and np.linalg.norm(s, 2) <= 1 + 1e-4
    ports = result.ports
    sent, back = (ports.voltage + sign * 50 * ports.current for sign in (1, -1))
    assert np.einsum("fij,fj->fi", ports.s, sent) == pytest.approx(back, abs=1e-3)


def test_three_ranks_write_what_one_finds(here):
    Path("pair.toml").write_text(
        """
        frequency = "300 MHz"
        geometry = { shape = "plate", size = [1.0, 0.6], edge = 0.1 }
        wire = { points = [[0, 0, 0], [0, 0, 0.24]], radius = 0.001 }
        port = { at = [0, 0, 0] }
        load = { at = [0, 0, 0.1], inductance = "10 nH" }
        array = { count = 2, spacing = 0.4, steer = { theta = 90, phi = 60 } }
        pattern = { theta = [30, 60], phi = [0, 90, 180] }
        """
    )
    done = launch(3, "-m", "wavetree", "run", "pair.toml", "-o", "out", "--no-figures")
    assert done.returncode == 0, done.stderr
    alone = wt.solve(wt.Case.load("pair.toml"), progress=False)
    assert skrf.Network("out/ports.s2p").s == pytest.approx(alone.ports.s, abs=1e-3)
    gains = np.loadtxt("out/pattern.csv", delimiter=",", skiprows=1, usecols=3)
    assert gains == pytest.approx(alone.pattern.gain_dbi.ravel(), abs=0.01)
    entry = json.loads(Path("out/summary.json").read_text())["frequencies"][0]["antenna"]
    assert entry["radiated_power_w"] == pytest.approx(entry["input_power_w"], rel=0.01)


@pytest.mark.parametrize(
    ("setting", "words"),
    [("port.at=[0, 0.1, 0]", "'feed'"), ("wire.radius=0.1", "'dipole' is too thick")],
)
def test_a_port_on_nothing_and_a_thick_wire_are_named(wavetree, setting, words):
    for command in (["check"], ["run", "-o", "out"]):
        assert words in wavetree(*command, ROOT / "cases/dipole.toml", "--set", setting, status=2).err


def test_converge_follows_gain_and_impedance_and_compare_wants_rcs(wavetree):
    options = ["--set=frequency=3e8", "--set=basis.order=1", "--no-figures", "--steps", 2, "-o", "out"]
    _, first, second = json.loads(wavetree("converge", ROOT / "cases/dipole.toml", *options, "--json").out)
    for name, key in (("gain", "largest_db"), ("impedance", "largest_percent")):
        assert 0 < second["change"][name][key] < first["change"][name][key]
    assert "Z largest %" in wavetree("converge", ROOT / "cases/dipole.toml", *options, "--resume").out
    assert "only RCS is compared" in wavetree("compare", "out/step-0", "out/step-1", status=2).err
