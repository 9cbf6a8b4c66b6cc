"""UF² for open systems: K acts on density matrices, in the eigenmodes of their Liouvillian.

The commutator takes the dipole's place. It is applied to the blocks of ρ and never built, so it
costs N³.
"""

import math
from typing import ClassVar

import jax
import numpy as np
from jaxtyping import Float, Inexact

from uf2jax._arrays import Array, dot, namespace
from uf2jax._dynamics.liouville.eigenmodes import Block
from uf2jax._dynamics.medium import Medium, Wavepacket
from uf2jax._dynamics.uf2.wavepackets import Lattice, OrderedLattice
from uf2jax._experiments.interactions import History, Interaction


def coherence(past: History) -> int:
    """The ket's excitations less the bra's."""
    return sum(each.step for each in past)


class LiouvilleLattice(Lattice):
    """Each interaction acts on both sides."""

    _one_sided: ClassVar = False

    def _exists(self, past: History) -> bool:
        return coherence(past) in self._medium.sectors

    def _evolved(self, past: History, psi: Wavepacket, times: Float[Array, " time"]) -> Wavepacket:
        # The origin is at rest. Going back in time would magnify its rounding.
        return self._medium.sectors[coherence(past)].evolved(psi, times) if past else psi

    def _dipole(self, past: History, last: Interaction, psi: Wavepacket) -> Array:
        sides = (last.on_bra,) if self._one_sided else (False, True)
        return commuted(self._medium, last, coherence(past), psi, len(past), sides)


class DiagramLattice(OrderedLattice, LiouvilleLattice):
    """Each acts on the side, and in the order, that a diagram gives it."""

    _one_sided = True


def commuted(
    medium: Medium,
    interaction: Interaction,
    sector: int,
    psi: Inexact[Array, " mode *rest"],
    depth: float = math.inf,
    sides: tuple[bool, ...] = (False, True),
) -> Inexact[Array, "new direction *rest"]:
    """μρ - ρμ, for a ρ in this `sector` that has had `depth` interactions."""
    xp, (pulse, step, _), rest = namespace(medium, psi), interaction, psi.shape[1:]
    old, new = medium.sectors[sector], medium.sectors[sector + step]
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
    """In which an observable goes back through the interactions, each with its step reversed."""
    sectors = {k: sector.transposed() for k, sector in medium.sectors.items()}
    return Medium(medium.manifolds, jax.tree.map(lambda x: x.conj(), medium.dipoles), sectors)
