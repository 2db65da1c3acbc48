"""Solves the ports of one frequency, and gathers their currents and what they radiate."""

from __future__ import annotations

from math import ceil

import numpy as np

from ...core.arrays import Array
from ...core.constants import SPEED_OF_LIGHT, VACUUM_IMPEDANCE
from ...core.resources import job_memory_bytes
from ...mesh import Surface
from ...mom import angle_grid, frames
from ...mom.composite.basis import Composite
from ..methods.base import Abandoned
from ..methods.problem import sphere_around
from ..results.antenna import Antenna
from .batches import BATCH_SHARE, COPIES, Answers, Interrupted, State
from .currents import surface_currents, wire_currents


def sphere_angles(radius: float) -> tuple[Array, Array]:
    """θ and φ in degrees that integrate the power of sources within kr = radius, to about six digits."""
    degree = ceil(radius + 3.5 * radius ** (1 / 3)) + 3
    rings = np.degrees(np.arccos(-np.polynomial.legendre.leggauss(degree + 1)[0]))
    return rings, np.arange(2 * degree + 2) * 180 / (degree + 1)


def drive_ports(answers: Answers, method: str) -> State:
    """Add the ports' results to what `answers` has kept. With S-parameters each port is solved alone, and
    the driven solution is their sum. Collective."""
    setting, system, comm, kept = answers.setting, answers.system, answers.comm, answers.kept
    case, basis = setting.case, system.basis
    assert isinstance(basis, Composite)
    voltages = case.port_voltages(setting.wavenumber * SPEED_OF_LIGHT / (2 * np.pi))
    apart = case.network.wanted(len(voltages), method)
    columns, shares = (np.eye(len(voltages)), voltages) if apart else (voltages[:, None], np.ones(1))
    gaps, done = basis.gaps[:, : len(voltages)], comm.broadcast(len(kept.get("port_currents", ())))
    room = BATCH_SHARE * job_memory_bytes(comm) / (COPIES * setting.unknowns * 16)
    while done < len(shares):
        if setting.stop():
            raise Interrupted(kept)
        unfinished = comm.broadcast(kept["port_guess"].shape[1] if "port_guess" in kept else 0)
        batch = slice(done, done + (unfinished or max(2, int(room))))
        guess = answers.scatter(kept.pop("port_guess", None)) if unfinished else None
        try:
            solution = system.solve((gaps @ columns[:, batch]).astype(system.dtype), guess)
        except Abandoned:
            raise Interrupted(kept) from None
        answers.count(solution)
        if solution.reason == "stopped":
            whole = answers.gather(solution.x) if answers.fits_checkpoint(solution.x) else None
            raise Interrupted(kept if whole is None else kept | {"port_guess": whole})
        answers.judge(solution)
        answers.append("port_currents", comm.sum(gaps.T @ solution.x.astype(complex)).T / VACUUM_IMPEDANCE)
        if (whole := answers.gather(solution.x @ shares[batch, None])) is not None:
            kept["driven"] = kept.get("driven", 0) + whole
        done += solution.x.shape[1]
    with setting.timers("fields"):
        driven = answers.scatter(kept.get("driven"))
        grids = {"sphere": sphere_angles(answers.radius)}
        grids |= {"pattern": (case.pattern.thetas, case.pattern.phis)} if case.pattern else {}
        fields = {
            name: np.concatenate(list(answers.radiated(driven, angle_grid(*grid)))).reshape(
                *map(len, grid), 2
            )
            for name, grid in grids.items()
        }
    return kept | fields | {"voltages": voltages, "shares": shares, "apart": np.array(apart)}


def antenna_of(surface: Surface, basis: Composite, found: State, wavenumber: float) -> Antenna:
    """From what `drive_ports` gives on rank 0."""
    center, radius = sphere_around(surface)
    theta, phi = sphere_angles(wavenumber * radius)
    shift = np.exp(-1j * wavenumber * (frames(theta[:, None], phi)[..., :1, :] @ center))
    return Antenna(
        found["voltages"],
        found["shares"] @ found["port_currents"],
        found["port_currents"].T if found["apart"] else None,
        found.get("pattern"),
        found["sphere"] * shift,
        surface_currents(basis, surface, found["driven"])[0],
        wire_currents(basis, surface, found["driven"][:, 0]),
    )
