"""Interactions with pulses, and the phase-matching conditions that they make up."""

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from uf2jax._errors import InputError

_TERM = re.compile(r"([+-])\s*([1-9]\d{0,2})?\s*\*?\s*([^\W\d]\w*)\s*")


class Interaction(NamedTuple):
    """One factor μ·ε of the perturbation series: an arrow in a double-sided diagram."""

    pulse: str
    step: int
    """+1 acts by ε, which raises a ket or lowers a bra. -1 acts by ε*, which does the reverse."""
    on_bra: bool = False

    def conjugate(self) -> "Interaction":
        return self._replace(step=-self.step)


History: TypeAlias = tuple[Interaction, ...]
"""Interactions in order of time, or sorted if all their time orderings are summed."""

Split: TypeAlias = tuple[History, History]
"""The histories of the two wavepackets in ⟨bra|μ|ket⟩: the ket's, then the bra's."""


def history(interactions: Iterable[Interaction]) -> History:
    """The history that stands for all time orderings of these interactions."""
    return tuple(sorted(interactions))


def endings(past: History) -> Iterator[tuple[History, Interaction]]:
    """Each interaction that can have come last in an unordered history, after the rest of it."""
    for last in dict.fromkeys(past):
        index = past.index(last)
        yield past[:index] + past[index + 1 :], last


def conjugated(past: History) -> History:
    """The history with ε and ε* exchanged."""
    return tuple(each.conjugate() for each in past)


def excitations(past: History) -> int:
    """How many excitations the ket has after a history."""
    return sum(each.step for each in past if not each.on_bra)


def bra_excitations(past: History) -> int:
    """How many excitations the bra has after a history."""
    return -sum(each.step for each in past if each.on_bra)


def splits(interactions: History) -> tuple[Split, ...]:
    """All ways to share `interactions` between ket and bra. The bra gets their conjugates."""
    counts = Counter(interactions)
    shares = (
        Counter(dict(zip(counts, taken, strict=True)))
        for taken in itertools.product(*(range(count + 1) for count in counts.values()))
    )
    return tuple(
        (history(ket.elements()), history(conjugated(tuple((counts - ket).elements()))))
        for ket in shares
    )


@dataclass(frozen=True)
class PhaseMatching:
    """Which pulses act, how often and with which sign, in their nominal order of arrival."""

    interactions: History

    @classmethod
    def parse(cls, text: str) -> "PhaseMatching":
        """Read a sum of wavevectors, such as "-a + b + c" or "2 pump - 2 pump + probe"."""
        signed = text.strip() if isinstance(text, str) else ""
        signed = signed if signed.startswith(("+", "-")) else f"+{signed}"
        if _TERM.sub("", signed):
            raise InputError(
                f'{text!r:.60} is not a sum of pulses. Write one like "-a + b + c" or '
                '"2 pump - 2 pump + probe".'
            )
        return cls(
            tuple(
                Interaction(pulse, 1 if sign == "+" else -1)
                for sign, count, pulse in _TERM.findall(signed)
                for _ in range(int(count or 1))
            )
        )

    @property
    def pulses(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(each.pulse for each in self.interactions))

    @property
    def order(self) -> int:
        return len(self.interactions)

    @property
    def coherences(self) -> tuple[int, ...]:
        """The ket's excitations less the bra's, after each pulse in turn."""
        return tuple(itertools.accumulate(excitations(self.of(name)) for name in self.pulses))

    def of(self, *pulses: str) -> History:
        """The interactions with these pulses."""
        return history(each for each in self.interactions if each.pulse in pulses)
