"""An independent solver: Runge-Kutta steps in the site and undisplaced Fock basis.

It has no eigenbasis, convolution or diagrams. The Schrödinger equation is expanded in powers
of the two fields, and cycling the pump's phase keeps the part along the probe.
"""

import functools
import itertools

import numpy as np
from support import BOLTZMANN, TWO_PI_C

import uf2jax


def aggregate_operators(system, quanta):
    """H in cm⁻¹, the three components of μ⁺, and each state's number of excitations."""
    count = len(system.sites)
    modes = [(s, mode) for s, site in enumerate(system.sites) for mode in site.modes]
    fock = [v for v in itertools.product(range(quanta + 1), repeat=len(modes)) if sum(v) <= quanta]
    fock = np.array(fock).reshape(len(fock), len(modes))
    same = np.eye(len(fock))
    up = [
        functools.reduce(np.kron, [[[0, 0], [1, 0]] if t == s else np.eye(2) for t in range(count)])
        for s in range(count)
    ]
    up = [np.kron(operator, same) for operator in up]
    hamiltonian = sum(site.energy * up[s] @ up[s].T for s, site in enumerate(system.sites))
    for s, t in itertools.permutations(range(count), 2):
        hamiltonian += system.couplings[s, t] * up[s] @ up[t].T
    for index, (s, mode) in enumerate(modes):
        lowers = (fock[:, None] == fock - np.eye(len(modes))[index]).all(axis=-1)
        b = np.kron(np.eye(2**count), lowers * np.sqrt(fock[:, index]))
        shift = np.sqrt(mode.huang_rhys) * up[s] @ up[s].T @ (b + b.T)
        hamiltonian += mode.frequency * (b.T @ b + shift)
    raising = sum(site.dipole[:, None, None] * up[s] for s, site in enumerate(system.sites))
    excitations = sum(operator @ operator.T for operator in up).diagonal()
    keep = excitations <= 2
    return hamiltonian[keep][:, keep], raising[:, keep][:, :, keep], excitations[keep]


def eigensystem_operators(system):
    sizes = [len(energies) for energies in system.energies]
    excitations = np.repeat(np.arange(len(sizes)), sizes)
    raising = np.zeros((3, sum(sizes), sum(sizes)), complex)
    for n, dipoles in enumerate(system.dipoles):
        raising[np.ix_(range(3), excitations == n + 1, excitations == n)] = dipoles.transpose(
            2, 0, 1
        )
    return np.diag(np.concatenate(system.energies)), raising, excitations


def field_spectrum(pulse, wavenumbers):
    """∫ ε(t) exp(iωt) dt, straight from the conventions."""
    detuning = TWO_PI_C * (wavenumbers - pulse.center)
    if isinstance(pulse, uf2jax.SechPulse):
        width = pulse.fwhm / (2 * np.arccosh(np.sqrt(2)))
        shape = 1 / np.cosh(np.clip(np.pi * width * detuning / 2, -300, 300))
    else:
        shape = np.exp(-((detuning * pulse.fwhm / np.sqrt(4 * np.log(2))) ** 2) / 2)
    phase = pulse.gdd * detuning**2 / 2 + pulse.tod * detuning**3 / 6 - pulse.phase
    return pulse.amplitude * shape * np.exp(1j * phase)


def field(pulse, times, frame):
    """ε(t) exp(iωt), in the frame of ω = `frame` cm⁻¹."""
    wavenumbers, step = np.linspace(-16, 16, 1201, retstep=True)
    wavenumbers, step = pulse.center + wavenumbers / (TWO_PI_C * pulse.fwhm), step / pulse.fwhm
    waves = np.exp(-1j * TWO_PI_C * np.multiply.outer(times, wavenumbers - frame))
    alone = np.abs(times) < np.pi / step  # the sum is periodic
    return alone * (waves @ field_spectrum(pulse, wavenumbers)) * step / (2 * np.pi)


def transient_absorption(model, delays, frequencies, quanta=6, step=0.4):
    """The heterodyne signal at a fixed orientation."""
    system, pump, probe = model.system, model.pulses["pump"], model.pulses["probe"]
    if isinstance(system, uf2jax.Eigensystem):
        hamiltonian, raising, excitations = eigensystem_operators(system)
    else:
        hamiltonian, raising, excitations = aggregate_operators(system, quanta)
    ground = np.flatnonzero(excitations == 0)
    energies = hamiltonian.diagonal()[ground]
    weights = np.exp(-(energies - energies.min()) / (BOLTZMANN * max(system.temperature, 1e-6)))
    ground, weights = ground[weights > 1e-6], weights[weights > 1e-6] / weights.sum()
    frame = float(probe.center)
    hamiltonian = TWO_PI_C * (hamiltonian - np.diag(energies.min() + frame * excitations))

    def along(pulse):
        vector = pulse.polarization + 1j * pulse.polarization_imag
        return np.tensordot(vector / np.linalg.norm(vector), raising, 1)

    gamma = TWO_PI_C * model.lineshape.lorentzian_hwhm
    sigma = TWO_PI_C * model.lineshape.gaussian_sigma
    end = 24 / (gamma + np.sqrt(gamma**2 + 24 * sigma**2))
    lead = max(
        7 * p.fwhm + 10 * abs(p.gdd) / p.fwhm + 30 * abs(p.tod) / p.fwhm**2 for p in (pump, probe)
    )
    halves = (
        step / 2 * np.arange(-2 * round((max(*delays, 0) + lead) / step), 2 * round(end / step) + 1)
    )
    pumps = np.stack([field(pump, halves + delay, frame) for delay in delays], axis=1)
    pumps = pumps[:, :, None, None, None] * np.array([1, 1j])[:, None, None]
    probes = field(probe, halves, frame)
    to_pump, to_probe = along(pump), along(probe)

    def times_matrix(psi, matrix):
        return (psi.reshape(-1, len(matrix)) @ matrix.T).reshape(psi.shape)

    def rate(psi, index):
        """psi[order in the pump, order in the probe, delay, pump phase, initial state, state]."""
        change = times_matrix(psi, -1j * hamiltonian)
        for target, source, epsilon, mu in [
            (change[1:], psi[:-1], pumps[index], to_pump),
            (change[:, 1:], psi[:, :-1], probes[index], to_probe),
        ]:
            if np.abs(epsilon).max() > 1e-13:
                target += 1j * epsilon * times_matrix(source, mu)
                target += 1j * epsilon.conj() * times_matrix(source, mu.conj().T)
        return change

    psi = np.zeros((3, 2, len(delays), 2, len(ground), len(hamiltonian)), complex)
    psi[0, 0] = np.sqrt(weights)[:, None] * np.eye(len(hamiltonian))[ground]
    polarization = []
    for index in range(0, len(halves) - 2, 2):
        bras = times_matrix(psi, to_probe)[::-1, ::-1].conj()
        polarization.append((bras * psi).sum(axis=(0, 1, 3, 4, 5)) / 2)
        k1 = rate(psi, index)
        k2 = rate(psi + step / 2 * k1, index + 1)
        k3 = rate(psi + step / 2 * k2, index + 1)
        psi = psi + step / 6 * (k1 + 2 * k2 + 2 * k3 + rate(psi + step * k3, index + 2))

    times = halves[:-2:2]
    damped = np.transpose(polarization) * np.exp(-gamma * np.abs(times) - (sigma * times) ** 2 / 2)
    emitted = step * damped @ np.exp(1j * TWO_PI_C * np.outer(times, frequencies - frame))
    return (field_spectrum(probe, frequencies).conj() * emitted).imag / (2 * np.pi)
