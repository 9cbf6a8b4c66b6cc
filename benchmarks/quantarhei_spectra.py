"""The peer's side of `against_quantarhei.py`: `quantarhei_spectra.py TASK.json OUT.npy`.

This runs in quantarhei's environment, and does not import uf2jax. Energies are in cm⁻¹ and times
in fs. The spectra have uf2jax's signs and constant factors.
"""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
import quantarhei as qr
from quantarhei.spectroscopy.responses import NonLinearResponse
from scipy.interpolate import CubicSpline

RAD_PER_FS = qr.convert(1.0, "1/cm", "int")
Task = dict[str, Any]


def axis_to(end: float, step: float) -> qr.TimeAxis:
    return qr.TimeAxis(0.0, round(end / step) + 1, float(step))


def aggregate_of(task: Task, axis: qr.TimeAxis, excitations: int) -> qr.Aggregate:
    with qr.energy_units("1/cm"):
        bath = qr.CorrelationFunction(
            axis,
            {
                "ftype": "OverdampedBrownian",
                "reorg": task["reorganization"],
                "cortime": task["correlation_time"],
                "T": task["temperature"],
                "matsubara": task["matsubara"],
            },
        )
        sites = [qr.Molecule([0.0, energy]) for energy in task["energies"]]
        for site, dipole in zip(sites, task["dipoles"], strict=True):
            site.set_dipole(0, 1, dipole)
            site.set_transition_environment((0, 1), bath)
        aggregate = qr.Aggregate(sites)
        for m, n in zip(*np.triu_indices(len(sites), 1), strict=True):
            aggregate.set_resonance_coupling(m, n, task["couplings"][m][n])
    aggregate.build(mult=excitations)
    return aggregate


def absorption(task: Task) -> np.ndarray:
    """The aggregate is built once, and each molecule brings only its Hamiltonian."""
    count = 2 * round(task["length"] / task["step"] / 2)
    axis = qr.TimeAxis(0.0, count, float(task["step"]))
    aggregate = aggregate_of(task, axis, 1)
    mean, bath = aggregate.get_Hamiltonian().data, aggregate.get_SystemBathInteraction()
    total = np.zeros(count)
    for shifts in RAD_PER_FS * np.array(task["shifts"]):
        hamiltonian = qr.Hamiltonian(data=mean + np.diag([0, *shifts]))
        calculator = qr.AbsSpectrumCalculator(
            axis,
            aggregate,
            rate_matrix=qr.qm.RedfieldRateMatrix(hamiltonian, bath),
            effective_hamiltonian=hamiltonian,
        )
        calculator.bootstrap()
        spectrum = calculator.calculate(raw=True)
        total += spectrum.data
    if task.get("own_axis"):
        grid = spectrum.axis.data
    else:
        # The calculator transforms 2N - 2 points, but labels them as if there were 2N, and two
        # points too low. That error falls only as 1/N, so the right labels allow shorter times.
        grid = calculator.rwa + (np.arange(count) - count // 2 + 2) * np.pi / axis.max
    omega = RAD_PER_FS * np.array(task["frequencies"])
    # The peer leaves out the isotropic 1/3, and its transform is twice the one-sided one.
    return omega * CubicSpline(grid, total)(omega) / (6 * len(task["shifts"]))


def mend_bath_weights(aggregate: qr.Aggregate) -> None:
    """Give each pair of eigenstates the overlap of their excitations, which scales their g(t).

    With two-exciton states, version 0.0.70 takes that overlap from the rows of its eigenvector
    matrix, although the eigenstates are the columns. Its own way is also the slower one.
    """
    shares = (aggregate.SS**2).T[1:] @ np.array(aggregate.elsigs)
    weights = (shares @ shares.T)[..., None]
    aggregate.get_weighted_participation = lambda: weights


def two_dimensional(task: Task) -> np.ndarray:
    """The sum of the task's diagrams, at the job's delays only, and at its own frequencies."""
    spacing = np.gcd.reduce(np.array(task["delays"], int))
    times, delays = axis_to(task["length"], task["step"]), axis_to(max(task["delays"]), spacing)
    bath_axis = axis_to(2 * times.max + delays.max, times.step / task["substeps"])
    aggregate = aggregate_of(task, bath_axis, 2)
    rates = aggregate.get_RateMatrix("Redfield").data * task.get("rate_factor", 1)
    lab = qr.LabSetup()
    lab.set_pulse_polarizations([[1, 0, 0]] * 3, [1, 0, 0])
    calculator = qr.TwoDResponseCalculator(times, delays, times, aggregate, rate_matrix=rates)
    calculator.bootstrap(lab=lab)  # this tabulates the lineshape functions
    if not task.get("own_weights"):
        mend_bath_weights(aggregate)

    weights = times.step * np.where(times.data == 0, 0.5, 1)
    frame = aggregate.get_RWA_suggestion()
    first, last = (
        weights * np.exp(1j * np.outer(RAD_PER_FS * np.array(x) - frame, times.data))
        for x in (task["excitation_frequencies"], task["frequencies"])
    )
    if task["diagrams"] is None:  # the calculator's own choice
        calculator.calculate_one(0)
        responses = calculator.resp_fcions
    else:
        responses = [
            NonLinearResponse(lab, aggregate, name, times, delays, times, rate_matrix=rates)
            for name in task["diagrams"]
        ]

    def spectrum(response: NonLinearResponse, delay: float) -> np.ndarray:
        excitation = first.conj() if response.rtype == "R" else first
        return -(excitation @ response.calculate_matrix(delay).T @ last.T).real / (2 * np.pi) ** 1.5

    return np.array([sum(spectrum(x, delay) for x in responses) for delay in task["delays"]])


if __name__ == "__main__":
    given = json.loads(Path(sys.argv[1]).read_text())
    np.save(sys.argv[2], (two_dimensional if "delays" in given else absorption)(given))
