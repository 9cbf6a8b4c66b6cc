"""An independent solver: Runge-Kutta steps in the site and undisplaced Fock basis.

It has no eigenbasis, convolution, diagrams or perturbation series. It solves the Schrödinger
equation in weak fields, with the factors on ε and on ε* of each pulse as independent complex
numbers. Taking those round small circles picks out the term of the wanted order.
"""

import functools
import itertools

import numpy as np
import scipy.linalg
from support import BOLTZMANN, TWO_PI_C

import uf2jax


def aggregate_operators(system, quanta, top):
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
    keep = excitations <= top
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
    detunings, step = np.linspace(-16, 16, 301, retstep=True)
    wavenumbers, step = pulse.center + detunings / (TWO_PI_C * pulse.fwhm), step / pulse.fwhm
    near, values = np.abs(times) < lead(pulse), np.zeros(np.shape(times), complex)
    waves = np.exp(-1j * TWO_PI_C * np.outer(times[near], wavenumbers - frame))
    values[near] = waves @ field_spectrum(pulse, wavenumbers) * step / (2 * np.pi)
    return values


def lead(pulse):
    """The time to either side of its arrival beyond which a pulse is off."""
    width = pulse.fwhm * (8 if isinstance(pulse, uf2jax.SechPulse) else 3.5)
    return width + 10 * abs(pulse.gdd) / pulse.fwhm + 30 * abs(pulse.tod) / pulse.fwhm**2


def along(pulse, raising):
    vector = pulse.polarization + 1j * pulse.polarization_imag
    return np.tensordot(vector / np.linalg.norm(vector), raising, 1)


def observed(model, interactions, arrivals, end, quanta=0, step=0.5, yields=None):
    """Times, and e*·P or the fluorescence at each for every point, at a fixed orientation.

    `interactions` counts how often each (pulse, sign) acts, and `arrivals` has each pulse's
    times. The last pulse comes at zero, and P is given in the laboratory frame.
    """
    system, pulses, top = model.system, model.pulses, (sum(interactions.values()) + 1) // 2
    if isinstance(system, uf2jax.Eigensystem):
        hamiltonian, raising, excitations = eigensystem_operators(system)
    else:
        hamiltonian, raising, excitations = aggregate_operators(system, quanta, top)
    ground = np.flatnonzero(excitations == 0)
    energies = hamiltonian.diagonal()[ground]
    weights = np.exp(-(energies - energies.min()) / (BOLTZMANN * max(system.temperature, 1e-6)))
    ground, weights = ground[weights > 1e-6], weights[weights > 1e-6] / weights.sum()
    last = pulses[list(arrivals)[-1]]
    frame = float(last.center)
    hamiltonian = TWO_PI_C * (hamiltonian - np.diag(energies.min() + frame * excitations))
    half = scipy.linalg.expm(-0.5j * step * hamiltonian)

    start = min(np.min(times) - lead(pulses[name]) for name, times in arrivals.items())
    halves = step / 2 * np.arange(2 * np.floor(start / step), 2 * np.ceil(end / step) + 3)
    dipole = np.linalg.norm(raising)
    circles = [
        10 ** (-3.5 / (count + 1))
        / (dipole * pulses[name].amplitude)
        * np.exp(2j * np.pi * np.arange(count + 1) / (count + 1))
        for (name, _), count in interactions.items()
    ]
    factors = np.array(list(itertools.product(*circles))).T
    picks = np.prod(
        [each**-count for each, count in zip(factors, interactions.values(), strict=True)], axis=0
    )
    drives = []
    for (name, sign), factor in zip(interactions, factors, strict=True):
        since = halves[:, None] - np.asarray(arrivals[name])
        epsilon = field(pulses[name], since, frame) * np.exp(
            1j * TWO_PI_C * frame * np.asarray(arrivals[name])
        )
        mu = along(pulses[name], raising)
        drives.append((epsilon, factor, mu) if sign > 0 else (epsilon.conj(), factor, mu.conj().T))

    def times_matrix(psi, matrix):
        return (psi.reshape(-1, len(matrix)) @ matrix.T).reshape(psi.shape)

    def driven(psi, index):
        """psi[ket or bra, point, factors, initial state, state]. The bra meets the adjoint."""
        change = np.zeros_like(psi)
        for epsilon, factor, mu in drives:
            if len(on := np.flatnonzero(epsilon[index])):
                strength = (epsilon[index, on, None] * factor)[..., None, None]
                change[0, on] += 1j * strength * times_matrix(psi[0, on], mu)
                change[1, on] += 1j * strength.conj() * times_matrix(psi[1, on], mu.conj().T)
        return change

    points = drives[0][0].shape[1]
    psi = np.zeros((2, points, len(picks), len(ground), len(hamiltonian)), complex)
    psi += np.sqrt(weights)[:, None] * np.eye(len(hamiltonian))[ground]
    if yields is None:
        seen = along(pulses.get("local_oscillator", last), raising).conj().T
    else:
        seen = np.diag(np.array([0, *yields])[excitations.astype(int)])
    values = []
    for index in range(0, len(halves) - 2, 2):
        values.append((psi[1].conj() * times_matrix(psi[0], seen)).sum(axis=(2, 3)) @ picks)
        middle = times_matrix(psi, half)
        if any(epsilon[index : index + 3].any() for epsilon, *_ in drives):
            k1 = times_matrix(driven(psi, index), half)
            k2 = driven(middle + step / 2 * k1, index + 1)
            k3 = driven(middle + step / 2 * k2, index + 1)
            k4 = driven(times_matrix(middle + step * k3, half), index + 2)
            psi = times_matrix(middle + step / 6 * (k1 + 2 * k2 + 2 * k3), half) + step / 6 * k4
        else:
            psi = times_matrix(middle, half)
    times = halves[:-2:2]
    carrier = np.exp(-1j * TWO_PI_C * frame * times) if yields is None else 1
    return times, np.transpose(values) / len(picks) * carrier


def broadening(model, times, echo=0.0, dwell=0.0):
    gamma, sigma = (
        TWO_PI_C * model.lineshape.lorentzian_hwhm,
        TWO_PI_C * model.lineshape.gaussian_sigma,
    )
    return np.exp(-gamma * (np.abs(times) + dwell) - (sigma * (times - echo)) ** 2 / 2)


def heterodyne(model, interactions, arrivals, frequencies, echo=0.0, dwell=0.0, **options):
    """-i ε̃* P̃ for each point."""
    echo, dwell = np.reshape(echo, (-1, 1)), np.reshape(dwell, (-1, 1))
    later = np.arange(20_000.0)
    end = max(echo.max(), 0) + later[broadening(model, later) > 5e-6].max()
    times, polarization = observed(model, interactions, arrivals, end, **options)
    damped = polarization * broadening(model, times, echo, dwell) * (times[1] - times[0])
    emitted = damped @ np.exp(1j * TWO_PI_C * np.outer(times, frequencies))
    oscillator = model.pulses.get("local_oscillator", model.pulses[list(arrivals)[-1]])
    return -1j * field_spectrum(oscillator, frequencies).conj() * emitted / (2 * np.pi)


def transient_absorption(model, delays, frequencies, order=3, **options):
    interactions = {("pump", 1): order // 2, ("pump", -1): order // 2, ("probe", 1): 1}
    arrivals = {"pump": -np.asarray(delays), "probe": np.zeros(len(delays))}
    return heterodyne(model, interactions, arrivals, frequencies, **options).real
