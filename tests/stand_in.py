"""`python stand_in.py ARGUMENTS` is the command line with a stand-in for the solver, and
`solve` is `wt.solve` with it.

The tests of folders, signals and failures need a solve that takes no time and that stops or fails on cue.
This one scatters from two points, which also gives the figures a known answer. Each port drives a
short dipole along z. The environment cues it:

CUE_LOG    a file that gains a line "frequency ranks first_step" for each solve
CUE_HOLD   the frequency at which it iterates until it is stopped
CUE_FAIL   "ranks:kind", the world ranks that raise an InputError ("input") or a bug ("bug")
CUE_POOR   the frequency that does not converge
CUE_NAN    the frequency at which a port's current is not a number
CUE_SERIAL the share of the predicted time that does not shrink with more ranks
"""

import os
import sys
import time
from dataclasses import replace
from functools import partial

import numpy as np

from wavetree.app.cli.main import main
from wavetree.app.results.antenna import Antenna
from wavetree.app.results.large import Spread
from wavetree.app.results.solution import FrequencyResult
from wavetree.app.solve.driver import solve_with
from wavetree.app.solve.engine import Engine
from wavetree.app.stopping import Interrupted
from wavetree.core.errors import InputError
from wavetree.core.launch import rank
from wavetree.mesh.distributed.part import SurfacePart

POINTS = np.array([[0.5, 0.25, 0.0], [-0.25, -0.5, 0.0]])
STRENGTHS = np.array([1.0, 0.5])
# Every entry differs, so that a swap of polarisations shows.
MATRIX = np.array([[1.0, 0.1j], [0.01, -2.0]])


def toward(theta, phi):
    theta, phi = np.broadcast_arrays(np.radians(theta), np.radians(phi))
    return np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], axis=-1)


def amplitudes(frequency, table, incident=None):
    seen = toward(table.thetas[:, None], table.phis)
    path = (seen + (seen if incident is None else toward(*incident))) @ POINTS.T
    return (np.exp(2j * np.pi * frequency / 299792458 * path) @ STRENGTHS)[..., None, None] * MATRIX


def cue(name):
    return os.environ.get(f"CUE_{name}", "")


def solve_frequency(case, surface, frequency, comm, progress, stop, state, reserve):
    spread = isinstance(surface, SurfacePart)
    assert (surface is not None) == (spread or comm.rank == 0)
    step = comm.broadcast(int(state["step"]) if state else 0)
    if cue("LOG") and comm.rank == 0:
        with open(cue("LOG"), "a") as log:
            print(frequency, comm.size, step, file=log)
    ranks, _, kind = cue("FAIL").partition(":")
    if str(rank()) in ranks.split(","):
        raise InputError("the cue to fail") if kind == "input" else ZeroDivisionError("the cue to fail")
    comm.barrier()
    progress.stage("solving")
    while float(cue("HOLD") or 0) == frequency:
        step += 1
        progress.step(step, 100, "holding")
        if stop():
            raise Interrupted({"step": np.array(step)} if comm.rank == 0 else None)
        time.sleep(0.02)
    if spread:
        whole, bounds = answer(case, frequency, surface.report.triangles), surface.triangle_bounds
        own = whole.currents[:, :, bounds[comm.rank] : bounds[comm.rank + 1]]
        return replace(whole, currents=Spread.of(own, bounds, comm))
    if comm.rank:
        return None
    return answer(
        case, frequency, len(surface.mesh.triangles), len(surface.wires.segments) if surface.wires else 0
    )


def dipole_impedances(frequency, places):
    """Of dipoles side by side, 0.1 wavelengths in effect. Their mutual resistance is exact, so that they
    radiate what they take."""
    x = np.maximum(
        2 * np.pi * frequency / 299792458 * np.linalg.norm(places[:, None] - places, axis=-1), 1e-3
    )
    shares = 1.5 * (np.sin(x) / x + np.cos(x) / x**2 - np.sin(x) / x**3)
    return 2 * np.pi / 3 * 376.7303 * 0.1**2 * shares + 1j * (frequency / 1e7 - 20) * np.eye(len(places))


def antenna(case, frequency, triangles, segments):
    places, wavenumber = np.array([port.at for port in case.expanded.port]), 2 * np.pi * frequency / 299792458
    admittance, volts = np.linalg.inv(dipole_impedances(frequency, places)), case.port_voltages(frequency)
    amperes = admittance @ volts * (np.nan if float(cue("NAN") or 0) == frequency else 1)

    def field(theta, phi):
        factor = np.exp(1j * wavenumber * toward(theta[:, None], phi) @ places.T) @ amperes
        return (0.05j * 376.7303 * np.sin(np.radians(theta))[:, None] * factor)[..., None] * [1, 0]

    rings = 10 + round(1.2 * wavenumber * np.linalg.norm(places, axis=1).max())
    theta = np.degrees(np.arccos(np.polynomial.legendre.leggauss(rings)[0][::-1]))
    return Antenna(
        volts,
        amperes,
        admittance if case.network.wanted(len(volts), direct=False) else None,
        case.pattern and field(case.pattern.thetas, case.pattern.phis),
        field(theta, np.arange(2 * rings) * 180 / rings),
        np.full((triangles, 3), frequency / 1e8, np.complex64),
        np.full((segments, 3), 2j),
    )


def answer(case, frequency, triangles, segments=0):
    converged = float(cue("POOR") or 0) != frequency
    waves = [[case.monostatic.thetas[0], case.monostatic.phis[0]]] if case.monostatic else np.empty((0, 2))
    waves = case.bistatic.incidents if case.bistatic else waves
    numbers = np.arange(len(waves) * 2 * triangles * 3).reshape(len(waves), 2, triangles, 3)
    points = len(case.near_field.positions) if case.near_field else 0
    return FrequencyResult(
        frequency,
        case.monostatic and amplitudes(frequency, case.monostatic),
        case.bistatic and np.array([amplitudes(frequency, case.bistatic, wave) for wave in waves]),
        np.full((len(waves), 2, points, 6), 0.25j) if points else None,
        (numbers * (1 + 2j) * frequency / 1e8).astype(np.complex64),
        np.array(waves, float),
        np.array([1e-4, 1e-4 if converged else 0.2]),
        np.array([1, 0.2, 1e-4 if converged else 0.2]),
        {"frequency_hz": frequency, "converged": converged},
        antenna(case, frequency, triangles, segments) if case.port else None,
    )


def predict(case, frequency, ranks, surface=None, threads=1):
    serial, memory = float(cue("SERIAL") or 0), float(cue("MEMORY") or 1e8)
    return {
        "unknowns": 1_000_000,
        "method": "mlfma",
        "reason": "a stand-in",
        "formulation": "cfie",
        "memory_bytes": memory,
        "memory_bytes_per_rank": memory / ranks,
        "memory_bytes_by_rank": [memory / ranks] * ranks,
        "seconds": 7200 * (serial + (1 - serial) / ranks / threads),
        "efficiency": 1 / (serial * ranks * threads + 1 - serial),
        "bytes_sent_per_product": 0,
        "balance": 1.0,
    }


class StandIn(Engine):
    solve, predict = staticmethod(solve_frequency), staticmethod(predict)


ENGINE = StandIn()
solve = partial(solve_with, ENGINE)

if __name__ == "__main__":
    sys.exit(main(engine=ENGINE))
