"""Patterns in 16 bits."""

import numpy as np
import pytest
from support import distance, on_ranks

from wavetree import mesh, mlfma, mom
from wavetree.core.launch import world
from wavetree.mlfma.far.exchange import ROUNDING, _dequantize, _quantize, _quantized_rows, _quantized_within


def round_trip(patterns, rows):
    samples = len(rows) * patterns.shape[1]
    buffer, back = np.empty((_quantized_rows(samples), 8), np.int16), np.empty((samples, 8), np.float32)
    _quantize(patterns.reshape(-1, 8), rows, patterns.shape[1], buffer)
    _dequantize(buffer, back)
    return back.reshape(len(rows), -1, 8)


def test_each_lane_keeps_its_own_precision_and_a_nan_is_not_lost():
    patterns = np.random.default_rng(0).standard_normal((5, 90, 8)).astype(np.float32)
    patterns *= np.array([1, 1e-9, 1e9, 1, 1, 1, 1, 0], np.float32)
    rows = np.array([0, 3, 4])
    errors = np.linalg.norm(round_trip(patterns, rows) - patterns[rows], axis=(0, 1))
    assert (errors <= ROUNDING / 2 * np.linalg.norm(patterns[rows], axis=(0, 1))).all()
    patterns[3, 7, 2] = np.nan
    assert np.isnan(round_trip(patterns, rows)[1, 7, 2])


def test_samples_arrive_in_their_own_memory_whatever_their_number():
    for count in (*range(1, 200), 4097):
        patterns = np.random.default_rng(count).standard_normal((1, count, 8)).astype(np.float32)
        samples, rows = np.empty((count, 8), np.float32), np.zeros(1, int)
        _quantize(patterns[0], rows, count, buffer := _quantized_within(samples))
        _dequantize(buffer, samples)
        assert np.array_equal(samples, round_trip(patterns, rows)[0]), count


def controlled_against_off():
    """The ratio of the bytes sent, and the difference of the products."""
    comm, surface = world(), mesh.prepare(mesh.box((14, 0.5, 0.5), 0.11))
    basis, found = mom.RWG.on(surface), []
    x = np.random.default_rng(0).standard_normal((len(basis), 4)).view(complex)
    for mode in ("off", "controlled"):
        settings = mlfma.Settings(far_field=mode, coarsest_level=4, whole_subtrees=True)
        plan = mlfma.Plan.of(basis, 2 * np.pi, settings, comm.size)
        operator, y = mlfma.Operator.from_plan(plan, mom.choose_formulation(surface), comm), 0 * x
        before = comm.bytes_sent
        y[operator.rows] = operator.apply(x[operator.rows])
        found.append((comm.bytes_sent - before, y))
    (full, exact), (short, y) = ((comm.sum(sent), comm.sum(y)) for sent, y in found)
    return short / full, distance(y, exact)


@pytest.mark.long
def test_controlled_sends_much_less_than_off_for_the_same_product():
    share, error = on_ranks(3, controlled_against_off)[0]
    assert share < 0.6 and error < 1e-4
