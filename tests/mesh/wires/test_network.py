"""Wires alone: joints, segments, gaps, and what is refused."""

import numpy as np
import pytest

from wavetree.core.errors import InputError
from wavetree.mesh.model.wires import GapSpec, WireSpec
from wavetree.mesh.wires.attach import attach_wires

DIPOLE = [(0, 0, -0.25), (0, 0, 0.25)]


def net(*lines, radius=1e-3, at=(), longest=10.0):
    specs = [WireSpec("abcdef"[i], line, radius) for i, line in enumerate(lines)]
    return attach_wires(None, specs, [GapSpec("feed", point) for point in at], [longest], [1.0])


def degrees(surface):
    return sorted(np.bincount(surface.wires.segments.ravel()).tolist())


def test_a_cone_is_split_at_its_gaps_and_to_the_longest_segment():
    surface = net(
        DIPOLE[::-1], radius=[1e-3, 2e-3], at=[(0, 0, 0.05), (0, 0, -0.1), (2e-4, 0, 0.0502)], longest=0.1
    )
    wires = surface.wires
    height = wires.nodes[wires.segments, 2]
    assert np.allclose(height[:, 0], [0.25, 0.15, 0.05, -0.025, -0.1, -0.175], atol=3e-4)
    assert np.array_equal(wires.segments[1:, 0], wires.segments[:-1, 1])
    assert np.allclose(wires.radii, 1.5e-3 - 2e-3 * height)
    assert np.allclose([height[gap.segment, gap.end] for gap in surface.gaps], [0.05, -0.1, 0.05], atol=3e-4)
    assert surface.gaps[0] == surface.gaps[2]
    assert surface.report.size == (0, 0, 0.5) and len(surface.mesh.triangles) == len(surface.closed) == 0


def test_no_segment_is_made_shorter_than_its_radius_allows():
    assert len(net(DIPOLE, radius=0.025, longest=0.001).wires.segments) == 10


def test_joints():
    assert degrees(net(DIPOLE, [(0, 0, 0.2501), (0.3, 0, 0.25)])) == [1, 1, 2]
    assert degrees(net(DIPOLE, [(1e-4, 0, 0.1), (0.3, 0, 0.1)])) == [1, 1, 1, 3]
    assert degrees(net(DIPOLE, [(-0.2, 0, 0), (0.2, 0, 0)], [(0, -0.2, 0), (0, 0.2, 0)])) == [1] * 6 + [6]
    assert degrees(net(DIPOLE, [(0, 0, 0.25), (0.1, 0, 0)])) == [1, 1, 2]
    assert degrees(net(DIPOLE, np.add(DIPOLE, (2.1e-3, 0, 0)))) == [1] * 4
    grid = [[(x, 0, 0), (x, 0.2, 0)] for x in (0, 0.1, 0.2)] + [
        [(0, y, 0), (0.2, y, 0)] for y in (0, 0.1, 0.2)
    ]
    assert degrees(net(*grid)) == [2] * 4 + [3] * 4 + [4]


def test_a_loop_of_short_pieces_and_a_feed_pin_are_thin_enough():
    angles = np.linspace(0, 2 * np.pi, 201)
    loop = net(
        0.05 * np.column_stack((np.cos(angles), np.sin(angles), 0 * angles)), radius=2e-3, at=[(0.05, 0, 0)]
    )
    assert degrees(loop) == [2] * 200 and not loop.report.warnings
    assert (loop.gaps[0].segment, loop.gaps[0].end) == (0, 0)
    assert not net([(0, 0, 0), (0, 0, 1.6e-3)], radius=1.5e-4).report.warnings


def test_a_short_link_between_junctions_is_a_warning():
    warning, close = net(DIPOLE, np.add(DIPOLE, (5e-3, 0, 0)), [(0, 0, 0), (5e-3, 0, 0)]).report.warnings
    assert "wire 'c' near (0.0025, 0, 0)" in warning and "5 radii" in warning and "proximity" in close


@pytest.mark.parametrize(
    ("lines", "options", "words"),
    [
        ([], {}, "nothing to solve"),
        ([[(0, 0, 0)]], {}, "'a': its points must be two or more"),
        ([[(0, 0, 0), (0, 1)]], {}, "two or more points"),
        ([[(0, 0, 0), (0, 0, np.nan)]], {}, "finite"),
        ([DIPOLE], {"radius": 0}, "above zero"),
        ([DIPOLE], {"radius": [1e-3] * 3}, "2 points and 3 radii"),
        ([[*DIPOLE, DIPOLE[1]]], {}, r"'a' has a piece of no length near \(0, 0, 0.25\)"),
        ([[(0, 0, 0), (0, 0, 0.008)]], {}, r"'a' is too thick .* near \(0, 0, 0.004\) .* 8 radii"),
        ([DIPOLE], {"radius": 0.04}, "too thick .* 1/30 of the wavelength"),
        ([DIPOLE], {"radius": 3.0}, "too thick"),
        ([DIPOLE], {"radius": 1e-12, "longest": 1e-9}, "check the units"),
        ([DIPOLE, DIPOLE[::-1]], {}, "'a' overlaps wire 'b'"),
        ([DIPOLE, [(0, 0, 0.1), (0, 0, 0.5)]], {}, r"overlaps wire 'b' near \(0, 0, 0.175\)"),
        ([[*DIPOLE, (0, 0, 0)]], {}, "overlaps itself"),
        ([DIPOLE, np.add(DIPOLE, (1.5e-3, 0, 0))], {}, "'a' touches wire 'b'"),
        ([DIPOLE, [(-0.2, 1e-3, 0), (0.2, 1e-3, 0)]], {}, r"touches wire 'b' near \(0, 0.0005, 0\)"),
        ([[*DIPOLE, (1.5e-3, 0, -0.25)]], {}, "touches itself"),
        ([DIPOLE], {"at": [(0.1, 0, 0)]}, r"'feed' is on nothing.* \(0.1, 0, 0\).* wire 'a', 0.1 m away"),
        ([DIPOLE], {"at": [DIPOLE[1]]}, "'feed' is at a free end of wire 'a'"),
        ([DIPOLE, [(0, 0, 0), (0.2, 0, 0)]], {"at": [(0, 0, 0)]}, "'feed' is at a junction .* 3 ways"),
        ([DIPOLE], {"at": [None]}, "just one of at, group and line"),
        ([DIPOLE], {"at": [(0, 0)]}, "at must be one point"),
    ],
)
def test_bad_wires_are_named(lines, options, words):
    with pytest.raises(InputError, match=words):
        net(*lines, **options)
