"""The split-operator method: kinetic and potential energy act in turn, on a grid."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from uf2jax._arrays import Array, Scalar
from uf2jax._propagation.interactions import History, excitations
from uf2jax._propagation.medium import Wavepacket
from uf2jax._propagation.stepping import Equations, Stepper
from uf2jax._propagation.wavepackets import Packets

_OUTER = 1 / (2 - 2 ** (1 / 3))
_FRACTIONS = np.array([_OUTER, 1 - 2 * _OUTER, _OUTER])
"""Three symmetric steps of these lengths make one of fourth order (Yoshida, 1990)."""


class SplitOperator(Stepper):
    step: float = eqx.field(static=True)
    """The longest, in fs."""

    def advanced(
        self, equations: Equations, packets: Packets, times: Float[Array, " time"], longest: float
    ) -> dict[History, Wavepacket]:
        count = max(math.ceil(longest / self.step), 1)
        middles = np.arange(count)[:, None] + _FRACTIONS.cumsum() - _FRACTIONS / 2
        manifolds = equations.medium.manifolds

        @jax.checkpoint
        def interval(state: Packets, ends: Float[Array, "2"]) -> tuple[Packets, Packets]:
            step = (ends[1] - ends[0]) / count
            # A half drift ends each step and another begins the next, so the two are one.
            after = step * (_FRACTIONS + np.roll(_FRACTIONS, -1)) / 2
            drifts = [jax.vmap(manifold.drift)(after) for manifold in manifolds]
            kicks = [jax.vmap(manifold.kick)(step * _FRACTIONS / 2) for manifold in manifolds]

            def substep(state: Packets, when: tuple[Scalar, Array]) -> tuple[Packets, None]:
                time, index = when
                drift, kick = jax.tree.map(lambda each: each[index], (drifts, kicks))
                state = {past: kick[excitations(past)] * psi for past, psi in state.items()}
                state = _lit(equations, state, time, step * jnp.asarray(_FRACTIONS)[index])
                return {
                    past: drift[excitations(past)](kick[excitations(past)] * psi)
                    for past, psi in state.items()
                }, None

            def drifted(state: Packets, time: Scalar) -> Packets:
                halves = [manifold.drift(time) for manifold in manifolds]
                return {past: halves[excitations(past)](psi) for past, psi in state.items()}

            moments = (ends[0] + step * middles.ravel(), np.tile(np.arange(3), count))
            state = jax.lax.scan(substep, drifted(state, step * _OUTER / 2), moments)[0]
            return (drifted(state, -step * _OUTER / 2),) * 2

        later = jax.lax.scan(interval, packets, jnp.stack([times[:-1], times[1:]], axis=1))[1]
        return {
            past: jnp.concatenate([psi, jnp.moveaxis(later[past][..., 0], 0, -1)], axis=-1)
            for past, psi in packets.items()
        }


def _lit(equations: Equations, packets: Packets, time: Scalar, step: Scalar) -> Packets:
    """exp(i μ ε dt), whose series ends, since each term adds an interaction."""
    total, term, order = dict(packets), packets, 1
    while term := equations.driven(time, term, packets):
        term = {past: step / order * psi for past, psi in term.items()}
        total |= {past: total[past] + psi for past, psi in term.items()}
        order += 1
    return total
