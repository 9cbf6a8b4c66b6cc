"""A whole theory in one file: linear absorption as a sum over states, by plain quadrature.

P(t) = i Σ_a |e·μ_a|² exp(-iω_a t)   after an impulse, from a ground state at rest.
"""

import numpy as np

from uf2jax._dynamics.quadrature import gauss_legendre
from uf2jax._dynamics.theory import Theory, refuse
from uf2jax._experiments.interactions import Interaction


class SumOverStates(Theory):
    method = "sum_over_states"

    def check(self, model, experiment, settings):
        obstacles = {"nonlinear signals": experiment.order > 1, "pulses": model.pulses}
        refuse(obstacles, 'method: "sum_over_states" cannot treat {}. Use "uf2".')

    def grids(self, experiment, matching, discretization, arrivals):
        end = discretization.decay_time
        return gauss_legendre(0, end, int(np.ceil(2 * end / discretization.decay_step)))

    def polarization(self, driven, grids, lineshape):
        (times, steps), xp = grids, driven.xp
        ground, excited = driven.medium.manifolds
        dipoles = driven.medium.operator("probe", 0, +1)[..., 0]
        weights = driven.weights_of((), (Interaction("probe", +1),))[0]
        strengths = xp.einsum("ad,ae,de->a", dipoles, dipoles.conj(), weights)
        frequencies = excited.energies - ground.energies[0]
        in_time = 1j * strengths @ xp.exp(-1j * frequencies[:, None] * times)
        waves = steps[:, None] * xp.exp(1j * times[:, None] * driven.detector.detunings)
        return ((in_time * lineshape(times)) @ waves)[None, None]
