"""A whole theory in one file: linear absorption as a sum over states, by plain quadrature.

P(t) = i Σ_a |e·μ_a|² exp(-iω_a t)   after an impulse, from a ground state at rest.
"""

from uf2jax._detection.readout import SampledPolarization, decay_readout
from uf2jax._dynamics.theory import Theory, refuse
from uf2jax._experiments.interactions import Interaction


class SumOverStates(Theory):
    method = "sum_over_states"

    def check(self, model, experiment, settings):
        obstacles = {"nonlinear signals": experiment.order > 1, "pulses": model.pulses}
        refuse(obstacles, 'method: "sum_over_states" cannot treat {}. Use "uf2".')

    def grids(self, experiment, matching, discretization, arrivals):
        return decay_readout(experiment, discretization, discretization.decay_time)

    def polarization(self, driven, readout, detect):
        times, xp = readout.times, driven.xp
        ground, excited = driven.medium.manifolds
        dipoles = driven.medium.operator("probe", 0, +1)[..., 0]
        weights = driven.weights_of((), (Interaction("probe", +1),))[0]
        strengths = xp.einsum("ad,ae,de->a", dipoles, dipoles.conj(), weights)
        frequencies = excited.energies - ground.energies[0]
        in_time = 1j * strengths @ xp.exp(-1j * frequencies[:, None] * times)
        return detect(SampledPolarization(in_time, readout))[None, None]
