"""Why quantarhei's spectra of FMO differ from uf2jax's: `quantarhei_checks.py [absorption] [2d]`.

QUANTARHEI names the peer's Python, as for `against_quantarhei.py`.

Without relaxation the two have the same theory, and are compared directly. With it, a plain sum
over pathways stands between them. That sum starts from uf2jax's theory, and takes on the peer's
choices one by one, so it must match uf2jax at the start and the peer at the end.
"""

import dataclasses
import itertools
import sys

import jax
import numpy as np
from against_quantarhei import (
    DIRECT,
    Task,
    agreement,
    distance,
    job_file,
    run_peer,
    sampling_of,
    task_of,
)
from scipy.linalg import expm

import uf2jax
from uf2jax._units import BOLTZMANN, TWO_PI_C

DELAYS = [100, 1000]
FINE = {"step": 12.5, "length": 2400, "substeps": 50, "matsubara": 200}
COARSE = {"step": 25, "length": 1200, "substeps": 100, "matsubara": 200}
"""Enough for two spectra that share their time grid, and so its error."""
CHOICES = {
    "unshifted": "after a transfer the bath starts afresh, so there is no Stokes shift",
    "no_return": "population that leaves an exciton and returns to it is lost",
    "lasting_pairs": "two-exciton states have no lifetime broadening",
    "twice": "excited-state absorption after a transfer counts twice",
}


class Pathways:
    """The 2D spectrum from the equations of the manual. State 0 is the ground state."""

    def __init__(self, task: Task) -> None:
        self.task, size = task, len(task["energies"])
        filled = np.array([x for x in itertools.product((0, 1), repeat=size) if sum(x) <= 2])
        filled = filled[np.argsort(filled.sum(axis=1), kind="stable")]
        ranks, change = filled.sum(axis=1), filled[:, None] - filled
        up, down, moved = 1.0 * (change > 0), 1.0 * (change < 0), abs(change).sum(axis=2)
        hamiltonian = np.einsum("abm,mn,abn->ab", up, task["couplings"], down) * (moved == 2)
        energies, vectors = np.linalg.eigh(hamiltonian + np.diag(filled @ task["energies"]))
        self.energies = TWO_PI_C * energies
        self.singles, self.pairs = np.flatnonzero(ranks == 1), np.flatnonzero(ranks == 2)
        dipoles = (abs(change) * (moved == 1)[..., None]) @ np.array(task["dipoles"])
        self.dipoles = np.einsum("ma,mnx,nb->abx", vectors, dipoles, vectors)
        sites = np.einsum("ma,ms,mb->abs", vectors, filled, vectors)
        self.shares = np.einsum("aas->as", sites)

        strength, damping = TWO_PI_C * task["reorganization"], 1 / task["correlation_time"]
        heat = TWO_PI_C * BOLTZMANN * task["temperature"]
        gaps = self.energies - self.energies[:, None] + np.eye(len(ranks))
        density = 2 * strength * damping * gaps / (gaps**2 + damping**2)
        rates = 2 * (sites**2).sum(axis=2) * density / -np.expm1(-gaps / heat)
        np.fill_diagonal(rates, 0)
        self.losses = rates.sum(axis=0)
        self.rates = rates - np.diag(self.losses)

        self.times = np.arange(0, task["length"] + task["step"] / 2, task["step"])
        nu = 2 * np.pi * heat * np.arange(1, 20_000)
        first = strength * damping * (1 / np.tan(damping / (2 * heat)) - 1j)
        sizes = np.r_[first, 4 * strength * damping * heat * nu / (nu**2 - damping**2)]
        poles, end = np.r_[damping, nu], 2 * task["length"] + max(task["delays"]) + 1
        self.table = np.array(
            [
                (sizes / poles**2) @ (np.expm1(-poles * t) + poles * t)
                for t in np.arange(0, end, task["step"])
            ]
        )

    def g(self, time: np.ndarray | float) -> np.ndarray:
        return self.table[np.rint(time / self.task["step"]).astype(int)]

    def spectrum(self, delay: float, choices: set[str]) -> np.ndarray:
        g, t1, t3 = self.g, self.times[:, None], self.times
        own = {(0, 0): g(t1), (2, 2): g(t3)}
        memory = {
            (1, 1): g(delay),
            (1, 0): g(t1 + delay) - g(t1) - g(delay),
            (2, 1): g(delay + t3) - g(delay) - g(t3),
            (2, 0): g(t1 + delay + t3) - g(t1 + delay) - g(delay + t3) + g(delay),
        }
        losses = self.losses.copy()
        losses[self.pairs] *= "lasting_pairs" not in choices
        populations = expm(self.rates * delay)

        def path(states: list[tuple[int, int]], dipoles: list, remembers: bool) -> np.ndarray:
            """The ket and the bra in each interval. A population's decay is left to the caller."""
            kets, bras = self.shares[np.transpose(states)]
            exponent = sum(
                (kets[j] - bras[j]) @ kets[i] * value - (kets[j] - bras[j]) @ bras[i] * value.conj()
                for (j, i), value in (own | memory if remembers else own).items()
            )
            for (ket, bra), time in zip(states, (t1, delay, t3), strict=True):
                width = (ket != bra) * (losses[ket] + losses[bra]) / 2
                exponent = (
                    exponent + (1j * (self.energies[ket] - self.energies[bra]) + width) * time
                )
            p, q, r, s = (self.dipoles[each] for each in dipoles)
            return (p @ q * (r @ s) + p @ r * (q @ s) + p @ s * (q @ r)) / 15 * np.exp(-exponent)

        weights = self.task["step"] * np.where(self.times == 0, 0.5, 1)
        first, last = (
            weights * np.exp(1j * TWO_PI_C * np.outer(self.task[key], self.times))
            for key in ("excitation_frequencies", "frequencies")
        )
        total = 0
        for rephasing in (False, True):
            response = 0
            for a, b in itertools.product(self.singles, repeat=2):
                start = (0, a) if rephasing else (a, 0)
                response += path([start, (0, 0), (b, 0)], [(a, 0), (a, 0), (b, 0), (b, 0)], True)
                # Each fate is the states during the delay, the second dipole's state, a weight,
                # and whether population has moved.
                stayed = np.exp(-losses[a] * delay)
                if a == b:
                    returned = 0 if "no_return" in choices else populations[a, a] - stayed
                    fates = [((a, a), a, stayed + returned, False)]
                else:
                    coherence = (b, a) if rephasing else (a, b)
                    fates = [(coherence, b, 1, False), ((b, b), a, populations[b, a], True)]
                for (ket, bra), second, weight, moved in fates:
                    before, pump = [start, (ket, bra)], [(a, 0), (second, 0)]
                    remembers = not (moved and "unshifted" in choices)
                    emission = path([*before, (ket, 0)], [*pump, (bra, 0), (ket, 0)], remembers)
                    absorption = sum(
                        path([*before, (f, bra)], [*pump, (f, ket), (f, bra)], remembers)
                        for f in self.pairs
                    )
                    count = 2 if moved and "twice" in choices else 1
                    response += weight * (emission - count * absorption)
            total -= ((first.conj() if rephasing else first) @ response @ last.T).real
        return total / (2 * np.pi) ** 1.5


def absorption() -> None:
    job, task = uf2jax.load_job(job_file("absorption")), task_of("absorption")
    ours = uf2jax.simulate(job.model, job.signal, 1e-5, **sampling_of("absorption")).values
    task |= {"step": 1, "length": 1500, "matsubara": 50}
    print("Absorption, from a response of 1500 fs")
    for label, own in {"with the peer's frequency axis": True, "with the right one": False}.items():
        print(f"  {label}: {agreement(run_peer(task | {'own_axis': own})[2], ours)}", flush=True)


def two_dimensional() -> None:
    job, task = uf2jax.load_job(job_file("2d")), task_of("2d") | {"delays": DELAYS}
    signal = dataclasses.replace(job.signal, delays=DELAYS)
    system = dataclasses.replace(job.model.system, relaxation=())
    ours = uf2jax.simulate(dataclasses.replace(job.model, system=system), signal, 1e-4).values
    print(f"2D at {DELAYS} fs without relaxation, against uf2jax")
    for label, own in {"with its own bath weights": True, "with the right ones": False}.items():
        changes = {"rate_factor": 0, "diagrams": DIRECT, "own_weights": own}
        print(f"  the peer {label}: {agreement(run_peer(task | FINE | changes)[2], ours)}")

    def summed(settings: Task, count: int) -> np.ndarray:
        pathways = Pathways(task | settings)
        return np.array([pathways.spectrum(x, set(list(CHOICES)[:count])) for x in DELAYS])

    ours = uf2jax.simulate(job.model, signal, 1e-4).values
    print(f"With relaxation, the sum over pathways and uf2jax: {agreement(summed(FINE, 0), ours)}")
    print("How far that sum moves, as the peer's choices add up")
    sums = [summed(COARSE, count) for count in range(len(CHOICES) + 1)]
    for values, text in zip(sums[1:], CHOICES.values(), strict=True):
        print(f"  {distance(values, sums[0]):.1e} if {text}")
    timed, every = (run_peer(task | COARSE | x)[2] for x in ({}, {"diagrams": None}))
    print(f"The peer as timed, and the sum with the first three: {agreement(timed, sums[3])}")
    print(f"The peer with its own diagrams, and the sum with all: {agreement(every, sums[4])}")


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    checks = {"absorption": absorption, "2d": two_dimensional}
    for chosen in sys.argv[1:] or checks:
        checks[chosen]()
