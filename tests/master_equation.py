"""Transient absorption by QuTiP's time stepping, in weak fields and with a cycled pump phase."""

import warnings

import numpy as np
from support import BOLTZMANN, TWO_PI_C
from time_stepping import field_spectrum

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import qutip

WEAK = 0.004
OPTIONS = {"atol": 1e-15, "rtol": 1e-12, "nsteps": 10**6, "max_step": 2, "method": "vern7"}


def bose(frequency, temperature):
    return 1 / np.expm1(frequency / (BOLTZMANN * temperature))


def transient_absorption(model, signal, operators, jumps=(), baths=(), end=500):
    """For Gaussian pulses at a fixed orientation. `operators` are H, μ⁺ and the excitations."""
    (hamiltonian, raising, excitations), (probe, pump) = operators, model.pulses.values()
    rotating = qutip.Qobj(TWO_PI_C * (hamiltonian - np.diag(pump.center * excitations))).to("csr")
    liouvillian = qutip.liouvillian(rotating, [qutip.Qobj(each).to("csr") for each in jumps])
    if baths:
        a_ops = [(qutip.Qobj(operator), spectrum) for operator, spectrum in baths]
        liouvillian = qutip.bloch_redfield_tensor(rotating, a_ops, sec_cutoff=-1, fock_basis=True)
    heat = BOLTZMANN * max(model.system.temperature, 1e-3)
    weights = np.exp(-hamiltonian.diagonal().real / heat) * (excitations == 0)
    start = qutip.Qobj(np.diag(weights / weights.sum()))

    def dipole(pulse):
        along = pulse.polarization / np.linalg.norm(pulse.polarization)
        return qutip.Qobj(np.tensordot(along, raising, 1)).to("csr")

    def driving(pulse, arrival, factor):
        width, detuning = pulse.fwhm / np.sqrt(4 * np.log(2)), pulse.center - pump.center

        def field(t):
            exponent = -(((t - arrival) / width) ** 2) / 2 - 1j * TWO_PI_C * detuning * (
                t - arrival
            )
            return factor * np.exp(exponent) / (width * np.sqrt(2 * np.pi))

        up, down = (
            1j * (qutip.spre(x) - qutip.spost(x)) for x in (dipole(pulse), dipole(pulse).dag())
        )
        return [[up, field], [down, lambda t: np.conj(field(t))]]

    times, rows = np.arange(-4 * probe.fwhm // 1, end, 1.0), []

    def emitted(delay, factor):
        terms = [liouvillian, *driving(probe, 0, WEAK), *driving(pump, -delay, factor)]
        first, seen = min(times[0] - 1, -delay - 4 * pump.fwhm), [dipole(probe).dag()]
        result = qutip.mesolve(terms, start, [first, *times], e_ops=seen, options=OPTIONS)
        return result.expect[0][1:]

    unpumped = emitted(0, 0)
    for delay in signal.delays:
        cycled = [emitted(delay, WEAK * phase) for phase in np.exp(2j * np.pi * np.arange(3) / 3)]
        rows.append((np.mean(cycled, axis=0) - unpumped) / WEAK**3)
    damping = np.exp(-((TWO_PI_C * model.lineshape.gaussian_sigma * times) ** 2) / 2)
    waves = np.exp(1j * TWO_PI_C * times[:, None] * (signal.frequencies - pump.center))
    spectra = np.array(rows) * damping @ waves
    return (field_spectrum(probe, signal.frequencies).conj() * spectra).imag / (2 * np.pi)
