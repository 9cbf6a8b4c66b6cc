"""Absorption and isotropic transient absorption from QuTiP's solver for the hierarchy.

The signals are right up to a factor. QuTiP propagates with the fields switched on, and is spared
all the runs that can be: see `transient`.
"""

import itertools
from typing import NamedTuple

import numpy as np
import qutip
from qutip.solver.heom import DrudeLorentzPadeBath, HEOMSolver
from scipy.interpolate import CubicSpline

import uf2jax

TWO_PI_C, BOLTZMANN = 1.883651567e-4, 0.695034800
AREA, REACH = 0.02, 4
"""The area of each pulse, and the standard deviations of its field beyond which it is off."""


class Settings(NamedTuple):
    depth: int
    poles: int
    """The terms of the Padé series of each bath. A terminator stands for the rest."""
    length: float
    """For how long the polarization is followed, in fs."""
    step: float
    rtol: float
    method: str


class Peer(NamedTuple):
    """A model with one overdamped bath on each site, in a frame that rotates at its mean energy."""

    model: uf2jax.Model
    top: int
    settings: Settings

    @property
    def frame(self) -> float:
        return float(np.mean([site.energy for site in self.model.system.sites]))

    def lowering(self) -> list[qutip.Qobj]:
        count = len(self.model.system.sites)
        states = [
            set(x) for n in range(self.top + 1) for x in itertools.combinations(range(count), n)
        ]
        each = ([[s in b and a == b - {s} for b in states] for a in states] for s in range(count))
        return [qutip.Qobj(np.array(x, float)).to("csr") for x in each]

    def dipoles(self) -> list[qutip.Qobj]:
        """The lowering part of each Cartesian component."""
        table = np.array([site.dipole for site in self.model.system.sites])
        return [sum(x * a for x, a in zip(row, self.lowering(), strict=True)) for row in table.T]

    def solver(self, *driven: list, finer: float = 1) -> HEOMSolver:
        system, own, a = self.model.system, self.settings, self.lowering()
        h = np.diag([site.energy - self.frame for site in system.sites]) + system.couplings
        h = sum(TWO_PI_C * x * a[s].dag() * a[t] for (s, t), x in np.ndenumerate(h))
        heat, baths = TWO_PI_C * BOLTZMANN * float(system.temperature), []
        for site, each in zip(system.sites, a, strict=True):
            strength, rate = (
                TWO_PI_C * site.bath[0].reorganization,
                1 / site.bath[0].correlation_time,
            )
            scale = np.sqrt(2 * strength * heat)  # brings all auxiliary matrices to one size
            baths.append(
                DrudeLorentzPadeBath(
                    scale * each.dag() * each, strength / scale**2, rate, heat, own.poles
                )
            )
        free = qutip.liouvillian(h) + sum(bath.terminator()[1] for bath in baths)
        options = {
            "rtol": finer * own.rtol,
            "atol": finer * own.rtol / 10,
            "method": own.method,
            "nsteps": 10**6,
        }
        options |= {"progress_bar": False, "store_ados": True, "normalize_output": False}
        generator = qutip.QobjEvo([free, *driven], args=_OFF) if driven else free
        return HEOMSolver(generator, baths, own.depth, options=options)

    def transform(self, times: np.ndarray, values: np.ndarray, at: np.ndarray) -> np.ndarray:
        fine = np.linspace(times[0], times[-1], 8 * len(times))
        waves = np.exp(1j * TWO_PI_C * (at[:, None] - self.frame) * fine)
        return np.trapezoid(waves * CubicSpline(times, values)(fine), fine)


_OFF = {"angle": 0.0, "pump": 0.0, "probe": 0.0, "delay": 0.0}


def absorption(model: uf2jax.Model, frequencies: np.ndarray, settings: Settings) -> np.ndarray:
    peer = Peer(model, 1, settings)
    solver, times = peer.solver(), np.arange(0, settings.length, settings.step)
    solver.options = {"store_ados": False, "store_states": False}
    ground = qutip.fock_dm(len(model.system.sites) + 1, 0)
    runs = (solver.run(mu.dag() * ground, times, e_ops=[mu]) for mu in peer.dipoles())
    return peer.transform(times, sum(run.expect[0] for run in runs), frequencies).real


def transient(
    model: uf2jax.Model, delays: np.ndarray, frequencies: np.ndarray, settings: Settings
) -> np.ndarray:
    """For dipoles in the xy plane, where three directions of the fields give the whole average.

    The probe only raises, which takes the place of phase cycling. Each delay starts from a state of
    one shared run with the pump alone, and goes on without fields once they are over. After the
    pump, the second-order part of that state is probed alone. During it, the signal is a small
    difference of runs, which need a finer tolerance.
    """
    peer, pulses = Peer(model, 2, settings), model.pulses
    sigmas = {x: float(pulses[x].fwhm) / (2 * np.sqrt(np.log(2))) for x in ("pump", "probe")}
    reach, mu = {x: REACH * sigma for x, sigma in sigmas.items()}, peer.dipoles()[:2]

    def field(name: str, sign: int, part: np.ufunc):
        sigma, detuning = sigmas[name], TWO_PI_C * (float(pulses[name].center) - peer.frame)

        def coefficient(t, angle, pump, probe, delay):
            size, t = (pump, t) if name == "pump" else (probe, t - delay)
            exponent = -((t / sigma) ** 2) / 2 - 1j * sign * detuning * t
            return size * part(angle) * np.exp(exponent) / (sigma * np.sqrt(2 * np.pi))

        return coefficient

    terms = []
    for (name, sign), (own, part) in itertools.product(
        [("pump", 1), ("pump", -1), ("probe", 1)], zip(mu, (np.cos, np.sin), strict=True)
    ):
        operator = own.dag() if sign > 0 else own
        terms.append([1j * (qutip.spre(operator) - qutip.spost(operator)), field(name, sign, part)])
    solvers = {
        True: (peer.solver(*terms, finer=AREA**2), peer.solver(finer=AREA**2)),
        False: (peer.solver(*terms[-2:]), peer.solver()),
    }
    ground, alike = qutip.fock_dm(4, 0), np.equal.outer(*[[0, 1, 1, 2]] * 2)
    times = np.arange(-reach["probe"], settings.length, settings.step)

    def states(start, times: np.ndarray, until: float, finely: bool, **fields: float) -> list:
        """The whole hierarchy at these times, with the fields on until the first after `until`."""
        driven, free = solvers[finely]
        lit = min(np.searchsorted(times, until) + 1, len(times))
        first = driven.run(start, times[:lit], args=_OFF | fields).ado_states
        return first + (
            free.run(first[-1], times[lit - 1 :]).ado_states[1:] if times[lit:].size else []
        )

    def polarization(start, delay: float, angle: float, pump: float | None, probe: float):
        tail = reach["probe"] * (1 if pump is None else 1.5)  # runs must not differ in their probe
        until = max(delay + tail, reach["pump"] if pump else -np.inf)
        fields = {"angle": angle, "pump": pump or 0.0, "probe": probe, "delay": delay}
        found = states(start, times + delay, until, pump is not None, **fields)
        read = (np.cos(angle) * mu[0] + np.sin(angle) * mu[1]).full()
        return np.array([np.vdot(read.T, x.rho.full()) for x in found]) / probe

    total = np.zeros((len(delays), len(times)), complex)
    for angle in np.pi * np.arange(3) / 3:
        begins = np.r_[min(-reach["pump"], delays[0] + times[0]) - 1, delays + times[0]]
        marks = np.union1d(begins, [reach["pump"]])
        pumped = states(ground, marks, reach["pump"], True, angle=angle, pump=AREA)
        plain = polarization(ground, 0, angle, 0, AREA)
        for row, (delay, begin) in enumerate(zip(delays, begins[1:], strict=True)):
            start = pumped[np.searchsorted(marks, begin)]
            if begin < reach["pump"]:
                both = (polarization(start, delay, angle, AREA, x) for x in (AREA, -AREA))
                total[row] += (sum(both) / 2 - plain) / AREA**2
            else:
                second = start._ado_state * alike
                second[0, 0, 0] -= 1
                total[row] += polarization(second / AREA**2, delay, angle, None, 1)
    detuning = TWO_PI_C * (frequencies - float(pulses["probe"].center))
    probe = np.exp(-((detuning * sigmas["probe"]) ** 2) / 2)
    return np.array([probe * peer.transform(times, row, frequencies).imag for row in total])
