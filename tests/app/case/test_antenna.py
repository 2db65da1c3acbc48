"""The schema of wires, ports, loads and arrays."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import wavetree as wt
from wavetree.app.results.fingerprint import differences, identify
from wavetree.app.results.pattern import lobes

METRE = 299_792_458.0
WIRE = {"name": "rod", "points": [[0, 0, -0.2], [0, 0, 0.2]], "radius": "1 mm"}
PORT = {"name": "feed", "at": [0, 0, 0]}
LOAD = {"at": [0, 0, 0.1], "resistance": 5}
ARRAY = {"count": [3, 2], "spacing": [0.5, 0.75]}
PLATE = {"shape": "plate", "size": [1, 2]}


def case(**changes):
    return wt.Case(**({"frequency": METRE, "wire": WIRE, "port": PORT} | changes))


@pytest.mark.parametrize(
    ("load", "ohms"),
    [
        ({"resistance": 3, "inductance": "4 uH", "capacitance": "500 nF"}, 3 + 2j),
        ({"resistance": 4, "inductance": 4e-6, "parallel": True}, 2 + 2j),
        ({"capacitance": "1 uF", "parallel": True}, -1j),
        ({"resistance": 0, "capacitance": 1, "parallel": True}, 0),
        ({"impedance": "7-2j"}, 7 - 2j),
    ],
)
def test_loads_at_a_million_radians_a_second(load, ohms):
    assert case(load={"at": [0, 0, 0]} | load).load_impedances(5e5 / np.pi) == pytest.approx([ohms])


def test_a_resonant_trap_is_open():
    trap = {"at": [0, 0, 0], "inductance": 1, "capacitance": 1, "parallel": True}
    assert 1e12 < abs(case(load=trap).load_impedances(0.5 / np.pi)[0]) < np.inf


def test_values_names_and_round_trips():
    voltages = [1 - 2j, "3+j4", {"magnitude": 2, "phase": 90}, 0]
    ports = [{"at": [0, 0, 0], "voltage": volts} for volts in voltages]
    ports += [{"name": 7, "at": [0, 0, 0], "delay": "0.25 ns", "impedance": 75}]
    made = case(port=ports, wire=[WIRE, WIRE | {"name": "b", "conductivity": 1e6}], load=LOAD)
    assert made.port_names == ["port1", "port2", "port3", "port4", "7"]
    assert made.port_voltages(1e9) == pytest.approx([1 - 2j, 3 + 4j, 2j, 0, -1j])
    assert made.reference_impedances.tolist() == [50] * 4 + [75]
    assert made.wire_conductivities.tolist() == [np.inf, 1e6]
    arrayed = made.replace(array=ARRAY | {"taper": {"side_lobes": 30}, "steer": {"theta": 10}})
    for one in (made, arrayed, arrayed.expanded):
        assert wt.Case(**json.loads(json.dumps(one.to_dict()))) == one == pickle.loads(pickle.dumps(one))
    assert arrayed.replace(array={"count": 4}, load={"resistance": 9}).load_impedances(1).tolist() == [9] * 4


def test_overrides_and_tables_beside_the_case(here):
    Path("sub").mkdir()
    Path("sub/a.toml").write_text(
        'frequency = 1e8\n[materials.m]\ntable = "m.csv"\n[[wire]]\npoints = [[0, 0, 0], [0, 0, 1]]\n'
        "radius = 0.001\n[[port]]\nat = [0, 0, 0.5]\n"
    )
    settings = ["port.voltage=1-2j", "wire.1.radius=2 mm", "array.count=[2, 1]", "array.spacing=1"]
    made = wt.Case.load("sub/a.toml", [*settings, "network.s_parameters=false"])
    assert made.port_voltages(1).tolist() == [1 - 2j] * 2 and made.wire[0].radius == 0.002
    assert made.materials["m"].table == str(here / "sub/m.csv") and not made.network.wanted(1, direct=True)
    wanted = case().network.wanted
    assert wanted(1000, direct=True) and wanted(16, direct=False) and not wanted(17, direct=False)


def test_a_lattice_is_centred_turned_and_moved_with_its_element():
    array = {"count": [2, 2], "spacing": [1, 2], "row_offset": 0.5, "rotate": {"x": 90}, "center": [0, 0, 10]}
    mast = {"name": "mast", "points": [[5, 0, 0], [5, 0, 1]], "radius": 0.01}
    made = case(wire=[WIRE, mast], array=array | {"name": "a", "element": ["rod", "feed"]}).expanded
    assert made.port_names == ["a_feed_1_1", "a_feed_1_2", "a_feed_2_1", "a_feed_2_2"]
    assert [port.at for port in made.port] == [[-0.75, 0, 9], [-0.25, 0, 11], [0.25, 0, 9], [0.75, 0, 11]]
    assert made.wire[0].points == mast["points"]
    assert made.wire[1].points == [[-0.75, 0.2, 9], [-0.75, -0.2, 9]]


@pytest.mark.parametrize("turns", [({"z": 30, "x": 20}, {"y": 50}), ({"y": 90}, {"z": 90}), ({}, {"z": 5})])
def test_a_body_of_an_element_is_turned_twice(turns):
    def matrix(rotate):
        turn = Rotation.from_euler("".join(rotate) or "x", list(rotate.values()) or [0], True)
        return turn.as_matrix().reshape(3, 3)

    own, whole = turns
    body = PLATE | {"name": "patch", "rotate": own, "translate": [0, 0, 1]}
    array = {"element": "patch", "count": [1, 2], "lattice": [[1, 0, 0], [0, 4, 2]], "rotate": whole}
    platform, first, second = case(geometry=[body, PLATE], array=array).expanded.geometry
    assert platform.name is None and second.name == "patch_1_2"
    assert matrix(second.rotate) == pytest.approx(matrix(whole) @ matrix(own))
    assert np.array([first.translate, second.translate]) == pytest.approx(
        np.array([[0, -2, 0], [0, 2, 2]]) @ matrix(whole).reshape(3, 3).T
    )


def test_a_taper_sets_the_side_lobes_and_steering_holds_at_every_frequency():
    taper, steer = {"side_lobes": [-35, -25]}, {"theta": 20, "phi": 0}
    made = case(
        array={"count": [40, 30], "spacing": 0.4, "taper": taper, "steer": steer, "center": [1, 2, 3]}
    )
    places, theta = np.array([port.at for port in made.expanded.port]), np.linspace(-90, 90, 901)
    for frequency in (METRE, 1.2 * METRE):
        along = np.outer(np.sin(np.radians(theta)), places[:, 0])
        factor = np.exp(2j * np.pi * frequency / METRE * along) @ made.port_voltages(frequency)
        found = lobes(theta, 20 * np.log10(abs(factor)))
        assert found.angle == pytest.approx(20) and found.side_lobe_db == pytest.approx(-35, abs=0.4)
    row = made.port_voltages(METRE).reshape(40, 30)[0]
    levels = 20 * np.log10(abs(np.fft.fftshift(np.fft.fft(row, 1000))) + 1e-12)
    assert lobes(np.arange(1000) / 10, levels).side_lobe_db == pytest.approx(-25, abs=0.4)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"wire": None}, "geometry is missing"),
        ({"port": None}, "nothing to compute"),
        ({"port": None, "pattern": {"theta": 0, "phi": 0}}, r"add a \[\[port\]\]"),
        ({"wire": WIRE | {"radius": [1, 2, 3]}}, "'rod' has 2 points"),
        ({"wire": WIRE | {"points": [[0, 0, 0]] * 2}}, "wire.points: points 1 and 2"),
        ({"wire": WIRE | {"points": [0, 0, 1]}}, "two or more points"),
        ({"wire": WIRE | {"raduis": 1}}, "did you mean 'radius'"),
        ({"wire": [WIRE, WIRE]}, "two are named 'rod'"),
        ({"port": [PORT, {"name": "b"}]}, r"port\[2\]: 'b' needs one place"),
        ({"port": PORT | {"group": "g"}}, "one place"),
        ({"port": {"group": "g"}}, r"no \[geometry\]"),
        ({"port": PORT | {"voltage": 0}}, "nothing drives"),
        ({"port": PORT | {"voltage": "nan"}}, "finite"),
        ({"port": PORT | {"impedance": 0}}, "port.impedance: must be positive"),
        ({"port": PORT | {"name": "a\n# Hz"}}, "one line"),
        ({"load": {"at": [0, 0, 0]}}, "either an impedance"),
        ({"load": LOAD | {"impedance": 1}}, "either an impedance"),
        ({"load": LOAD | {"capacitance": "1 nH"}}, 'load.capacitance: .*"2 pF"'),
        ({"load": {"at": [0, 0, 0], "impedance": "-1+2j"}}, "negative real part"),
        ({"laod": LOAD}, "did you mean 'load'"),
        ({"network": {"s_parameters": "yes"}}, "true, false"),
        ({"array": {"count": 2}}, "either spacing"),
        ({"array": ARRAY | {"count": [1000, 1000]}}, "limit is 100,000"),
        ({"array": {"count": 2, "lattice": [[1, 0, 0], [2, 0, 0]]}}, "parallel"),
        ({"array": ARRAY | {"element": ["rdo"]}}, "did you mean 'rod'"),
        ({"array": ARRAY | {"element": "feed"}}, "no wire or body"),
        ({"array": ARRAY | {"element": "rod", "steer": {"theta": 5}}}, "no port to taper or steer"),
        ({"array": ARRAY | {"taper": "taylor"}}, "needs its level"),
        ({"array": [ARRAY, ARRAY]}, "two are named 'rod_1_1'"),
        ({"array": ARRAY, "geometry": PLATE, "port": {"group": "g"}}, "all copies of a mesh share"),
    ],
)
def test_bad_input_names_its_cause(changes, words):
    with pytest.raises(wt.InputError, match=words):
        case(**changes)


FULL = case(load=LOAD, array=ARRAY)
KEYS = [
    (name, key)
    for name in ("wire", "port", "load", "array")
    for key in FULL.model_dump(by_alias=True)[name][0]
]
VALUES = st.recursive(
    st.booleans() | st.floats() | st.integers(-3, 40) | st.text(max_size=5) | st.sampled_from(["rod", "1j"]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["theta", "x", "side_lobes", "nbar", "phase"]), inner)
    ),
    max_leaves=6,
)


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(KEYS), VALUES)
def test_any_value_is_refused_in_one_line_or_expands(place, value):
    try:
        made = FULL.replace(**{place[0]: {place[1]: value}})
    except wt.InputError as error:
        assert "\n" not in str(error)
    else:
        assert wt.Case(**made.to_dict()) == made
        assert np.isfinite([*made.port_voltages(METRE), *made.load_impedances(METRE)]).all()


def test_identity_fills_in_later_keys_and_names_a_change():
    old = identify(case())
    del old["network"], old["array"], old["port"][0]["delay"]
    assert differences(old, identify(case())) == ""
    assert differences(old, identify(case(port=PORT | {"delay": 1}))) == "port.delay was 0.0 and is now 1.0"
    turned = (identify(case(array=ARRAY | {"rotate": dict.fromkeys(axes, 90)})) for axes in ("xy", "yx"))
    assert "array.rotate" in differences(*turned)
