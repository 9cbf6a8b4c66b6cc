"""The pathways of a diagram as one array, for systems that have too many to list.

Its axes are the first coherence, the state during the wait, and the state that the last
interaction leads to. Each index array has only the axes on which it depends.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Complex, Int

from uf2jax._arrays import Array, dot
from uf2jax._dynamics.cumulant.response import Evolution
from uf2jax._dynamics.cumulant.solvent import SolvatedLevels
from uf2jax._experiments.driven_system import DrivenSystem
from uf2jax._experiments.interactions import History, bra_excitations, excitations
from uf2jax._hamiltonian.levels import whole_raising
from uf2jax._units import TWO_PI_C

States = Int[np.ndarray, "#first #middle #last"]


class PathArray(NamedTuple):
    """The pathways of one diagram, by their states among those of all manifolds."""

    diagram: History
    kets: list[States]
    """The ket at the start and in each of the three intervals."""
    bras: list[States]
    reached: States
    """The state to which the second interaction leads."""
    moved: Int[np.ndarray, "1 middle 1"]
    """0 without population transfer. 1 if the population that was `reached` moves on. 2 if it is
    the first interval's excited population, and returns to the ground manifold."""
    moving: bool

    @classmethod
    def of(cls, levels: SolvatedLevels, diagram: History) -> "PathArray | None":
        """None if the diagram needs a manifold that the system does not have."""
        ends = np.cumsum([0, *(len(each.energies) for each in levels.manifolds)])
        pasts = [diagram[: n + 1] for n in range(3)]
        ranks = [bra_excitations(x) if x[-1].on_bra else excitations(x) for x in pasts]
        if not all(0 <= rank < len(ends) - 1 for rank in ranks):
            return None
        excited, second, last = (np.arange(ends[rank], ends[rank + 1]) for rank in ranks)
        start, first = (
            x.reshape(-1, 1, 1) for x in np.meshgrid(levels.populated, excited, indexing="ij")
        )
        moving = levels.solvent.populations is not None and ranks[1] == (
            excitations(pasts[1]) if diagram[1].on_bra else bra_excitations(pasts[1])
        )
        kinds = np.arange(1 + moving * (2 - ranks[1]))
        moved, second = kinds.repeat(len(second))[None, :, None], np.tile(second, len(kinds))
        sides: list[list[Any]] = [[start], [start]]
        for n, new in enumerate([first, second[None, :, None], last[None, None]]):
            for on_bra, own in enumerate(sides):
                kept = np.where(moved > 0, new, own[-1]) if n == 1 else own[-1]
                own.append(new if diagram[n].on_bra == on_bra else kept)
        other = sides[not diagram[1].on_bra][1]
        reached = np.where(moved > 0, other, second[:, None])
        return cls(diagram, sides[0], sides[1], reached, moved, moving)

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*(x.shape for x in self.kets + self.bras))

    def dipoles(self, driven: DrivenSystem) -> Complex[Array, "first middle last"]:
        """The sign of each pathway times its dipoles and its Boltzmann factor."""
        xp, diagram, (a, b, c) = driven.xp, self.diagram, map(self.side, range(3))
        returned = self.moved == 2
        pairs = [
            (a[1], a[0]),
            (np.where(returned, a[1], self.reached), np.where(returned, a[0], b[1])),
            (c[3], c[2]),
            (self.kets[3], self.bras[3]),
        ]
        elements = []
        for (pulse, step, _), pair in zip(diagram + driven.detector.emission, pairs, strict=True):
            own = whole_raising(driven.medium.dipoles[pulse])[np.maximum(*pair), np.minimum(*pair)]
            elements.append(own if step > 0 else own.conj())
        weights = driven.weights_of((), *((each._replace(on_bra=False),) for each in diagram))[0]
        doorways = (dot(elements[0], weights) * elements[1][..., None, None]).sum(axis=3)[:, :, 0]
        products = xp.einsum("fmle,fmle->fml", elements[2] @ doorways, elements[3])
        sign = -1j * (-1) ** sum(each.on_bra for each in diagram) * np.where(self.moved == 2, -1, 1)
        present = (self.moved > 0) | (self.kets[2] != self.bras[2]) | (not self.moving)
        populations = (driven.medium.levels.initial**2).sum(axis=1)
        return sign * present * populations[self.kets[0]] * products

    def spanned(self, levels: SolvatedLevels) -> list[Evolution]:
        """The parts of the three intervals that are no product of a factor for each state."""
        both = zip(self.kets[1:], self.bras[1:], strict=True)
        first, second, last = (Evolution.of(levels, *pair) for pair in both)
        lifetimes = levels.solvent.rates.lifetimes
        dephasing = last.rates.real - lifetimes[self.kets[3]] - lifetimes[self.bras[3]]
        pairs = zip((first, second, last), (0, bath_shift(levels, second), dephasing), strict=True)
        return [Evolution(x.delta, x.sigma, rate + 0 * x.rates, np.zeros(1)) for x, rate in pairs]

    def side(self, interaction: int) -> list[States]:
        """The states of the side on which an interaction acts."""
        return self.bras if self.diagram[interaction].on_bra else self.kets


def bath_shift(levels: SolvatedLevels, wait: Evolution) -> Complex[Array, "*path"]:
    """iω for the shift that the relaxed bath gives. With it, Φ does not oscillate with the wait."""
    return 1j * TWO_PI_C * (wait.delta * wait.sigma) @ levels.solvent.shapes[0]
