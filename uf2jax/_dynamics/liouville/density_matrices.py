"""UF² for open systems: K acts on density matrices, in the eigenmodes of their Liouvillian L.

    ρ'(t) = i ∫ exp(L(t - t')) ε(t') [μ⁺, ρ(t')] dt',    t' < t.

The commutator takes the dipole's place. It is applied to the blocks of ρ and never built, so it
costs N³. See Rose and Krich, J. Chem. Phys. 154, 034108 (2021).
"""

from __future__ import annotations

import dataclasses
import math
from typing import Any, ClassVar

import jax
import numpy as np
from jaxtyping import Float, Inexact

from uf2jax._arrays import Array, dot, namespace
from uf2jax._dynamics.uf2.wavepackets import Lookup, OrderedWavepackets, Wavepackets
from uf2jax._experiments.driven_system import DrivenSystem, Medium, State
from uf2jax._experiments.interactions import History, Interaction, Split
from uf2jax._hamiltonian.manifold import Block


def coherence(past: History) -> int:
    """The ket's excitations less the bra's, after a history."""
    return sum(each.step for each in past)


class DensityMatrices(Wavepackets):
    """The terms of ρ during one group of pulses. Each interaction acts on both ket and bra."""

    _one_sided: ClassVar = False

    @staticmethod
    def expectation(split: Split, states: Lookup, driven: DrivenSystem) -> Any:
        """Tr[e*·μ⁻ ρ(t)], or the fluorescence, averaged over the orientations."""
        past = split[0]
        if (rho := states.mixed(past, driven.weights_of((), past)[0].T)) is None:
            return 0
        return dot(traces(driven).ravel(), rho.reshape(-1, *rho.shape[3:]))

    def _exists(self, past: History) -> bool:
        return coherence(past) in self._medium.levels.sectors

    def _evolved(self, past: History, psi: State, times: Float[Array, " time"]) -> State:
        # The origin is at rest. Going back in time would magnify its rounding.
        return self._medium.levels.sectors[coherence(past)].evolved(psi, times) if past else psi

    def _dipole(self, past: History, last: Interaction, psi: State) -> Array:
        sides = (last.on_bra,) if self._one_sided else (False, True)
        return commuted(self._medium, last, coherence(past), psi, len(past), sides)


class OpenDiagrams(OrderedWavepackets, DensityMatrices):
    """The terms of ρ in which each interaction has the side and the place that a diagram gives."""

    _one_sided = True


def traces(driven: DrivenSystem) -> Inexact[Array, "mode emission"]:
    """The trace of the measured operator with each eigenmode of the sector that it sees."""
    sector = driven.medium.levels.sectors[0 if driven.detector.yields else 1]
    blocks = [driven.observable(ket, -1).transpose(2, 0, 1) for ket, _ in sector.blocks]
    entries = driven.xp.concatenate([x.reshape(-1, x.shape[2]) for x in blocks])
    return sector.transposed().amplitudes(entries)


def commuted(
    medium: Medium,
    interaction: Interaction,
    sector: int,
    psi: Inexact[Array, " mode *rest"],
    depth: float = math.inf,
    sides: tuple[bool, ...] = (False, True),
) -> Inexact[Array, "new direction *rest"]:
    """μρ - ρμ, for a ρ in this `sector` that has had `depth` interactions."""
    xp, (pulse, step, _), rest = namespace(medium.dipoles, psi), interaction, psi.shape[1:]
    old, new = medium.levels.sectors[sector], medium.levels.sectors[sector + step]
    sizes = [len(each.energies) for each in medium.manifolds]
    parts = xp.split(old.entries(psi), np.cumsum([sizes[m] * sizes[n] for m, n in old.blocks])[:-1])
    moved: dict[Block, list[Array]] = {block: [] for block in new.blocks}
    for (m, n), part in zip(old.blocks, parts, strict=True):
        rho = part.reshape(sizes[m], sizes[n], *rest)
        if m + n <= depth and False in sides and (m + step, n) in moved:
            moved[m + step, n].append(dot(medium.operator(pulse, m, step), rho).swapaxes(1, 2))
        if m + n <= depth and True in sides and (m, n - step) in moved:
            product = dot(medium.operator(pulse, n - step, step).T, rho.swapaxes(0, 1))
            moved[m, n - step].append(-xp.moveaxis(product, 2, 0))
    shape = (medium.dipoles[pulse][0].shape[1], *rest)
    blocks = [
        sum(each, xp.zeros((sizes[m], sizes[n], *shape), complex)).reshape(-1, *shape)
        for (m, n), each in moved.items()
    ]
    return new.amplitudes(xp.concatenate(blocks))


def transposed(medium: Medium) -> Medium:
    """The medium in which an observable goes back through the interactions, with reversed steps."""
    sectors = {k: sector.transposed() for k, sector in medium.levels.sectors.items()}
    levels = dataclasses.replace(medium.levels, sectors=sectors)
    return Medium(levels, jax.tree.map(lambda x: x.conj(), medium.dipoles))
