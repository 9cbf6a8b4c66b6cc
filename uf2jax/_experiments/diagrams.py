"""Double-sided Feynman diagrams, and all those that a phase-matching condition allows."""

import functools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from uf2jax._errors import InputError
from uf2jax._experiments.interactions import (
    History,
    Interaction,
    bra_excitations,
    endings,
    excitations,
)

GROUPS = ("bleach", "emission", "excited_state_absorption")
_MAX_DIAGRAMS = 200_000


@dataclass(frozen=True, repr=False)
class Diagram:
    """One time ordering of the interactions with ket and bra. `diagrams` lists them.

    Attributes:
        interactions: From the first to the last, each with its `pulse`, its `step` (+1 for ε
            and -1 for ε*) and whether it is `on_bra`.
    """

    interactions: History

    @property
    def states(self) -> tuple[tuple[int, int], ...]:
        """The excitations of ket and bra, at the start and after each interaction."""
        pasts = (self.interactions[:end] for end in range(len(self.interactions) + 1))
        return tuple((excitations(past), bra_excitations(past)) for past in pasts)

    @property
    def group(self) -> str:
        """What the last interaction does: "bleach", "emission" or "excited_state_absorption".

        It bleaches if it finds the ground state, and stimulates emission if it takes an excited
        population down. The rest, double-quantum coherences too, is excited-state absorption.
        """
        # In fluorescence one more interaction stands where the emitted field would.
        states = self.states[:-1] if len(set(self.states[-1])) == 1 else self.states
        (ket, bra), reached = states[-2], max(states[-1])
        if ket == bra == 0:
            return "bleach"
        return "emission" if ket == bra == reached else "excited_state_absorption"

    def __repr__(self) -> str:
        words = (
            f"{each.pulse} {'raises' if (each.step > 0) != each.on_bra else 'lowers'} "
            f"{'bra' if each.on_bra else 'ket'}"
            for each in self.interactions
        )
        return f"Diagram({', '.join(words)})"


class _State(NamedTuple):
    left: tuple[History, ...]
    """The interactions still to come. Those of one group may come in any order."""
    ket: int = 0
    bra: int = 0


class Diagrams:
    """The diagrams of some interactions in the rotating-wave approximation, to count or to list.

    Args:
        groups: The interactions. Each group has finished before the next one begins.
        top: The most excitations of ket and bra, or None for no limit.
    """

    def __init__(self, groups: Iterable[History], top: int | None) -> None:
        self._start, self._top = _State(tuple(groups)), math.inf if top is None else top
        self._count = functools.cache(self._count_from)

    def count(self) -> int:
        """The number of diagrams, found without listing them."""
        return self._count(self._start)

    def listed(self) -> list[Diagram]:
        """Every diagram. Raises if there are too many."""
        if self.count() > _MAX_DIAGRAMS:
            raise InputError(
                f"order: gives {self.count():.3g} diagrams, and at most {_MAX_DIAGRAMS} are "
                "listed. The total signal does not need the list."
            )
        return [Diagram(past) for past in self._futures(self._start)]

    def _moves(self, state: _State) -> Iterator[tuple[Interaction, _State]]:
        for rest, each in endings(state.left[0]) if state.left else ():
            left = (rest, *state.left[1:]) if rest else state.left[1:]
            for on_bra, after in [
                (False, _State(left, state.ket + each.step, state.bra)),
                (True, _State(left, state.ket, state.bra - each.step)),
            ]:
                if 0 <= after.ket <= self._top and 0 <= after.bra <= self._top:
                    yield each._replace(on_bra=on_bra), after

    def _count_from(self, state: _State) -> int:
        if not state.left:
            return int(state.ket > 0)  # the ground state neither emits nor fluoresces
        return sum(self._count(after) for _, after in self._moves(state))

    def _futures(self, state: _State) -> Iterator[History]:
        if not state.left:
            yield ()
        for each, after in self._moves(state):
            if self._count(after):
                yield from ((each, *rest) for rest in self._futures(after))
