"""Diagrams written by hand, as nested interactions."""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import jax
from jaxtyping import Inexact

from uf2jax import _checks as check
from uf2jax._dynamics.uf2.inspection import Wavepacket
from uf2jax._errors import InputError, one_of
from uf2jax._experiments.experiment import Experiment, Terms
from uf2jax._experiments.interactions import Interaction, Split, conjugated, excitations


@dataclass(frozen=True)
class Polarization:
    """A sum of terms ⟨bra|μ|ket⟩. Add several to get their signal in one pass."""

    _splits: tuple[Split, ...]

    def __add__(self, other: "Polarization") -> "Polarization":
        check.instance("polarization", other, Polarization)
        return Polarization(self._splits + other._splits)

    def __radd__(self, other: int) -> "Polarization":
        return self if other == 0 else NotImplemented  # lets `sum` start


class DiagramBuilder:
    """A model in the pulses of a planned signal. Make one with `Plan.experiment`.

    Each step only records an interaction. The work is done when a signal or a wavepacket's
    values are asked for, at all the signal's delays and with its averages.

    Attributes:
        psi0: The initial state.

    Example:
        >>> system = uf2jax.Aggregate([uf2jax.Site(12000, [1, 0, 0])] * 2)
        >>> pulses = {"pump": uf2jax.ImpulsivePulse(), "probe": uf2jax.ImpulsivePulse()}
        >>> model = uf2jax.Model(system, pulses, uf2jax.Lineshape(50))
        >>> uf2 = uf2jax.plan(model, uf2jax.TransientAbsorption([100], [12000])).experiment(model)
        >>> psi_a = uf2.up(uf2.psi0, "pump")
        >>> psi_ab = uf2.up(psi_a, "probe")
        >>> bool(uf2.polarization_to_signal(uf2.dipole_expectation(psi_a, psi_ab)) > 0)
        True
    """

    def __init__(
        self, psi0: Wavepacket, experiment: Experiment, signal_of: Callable[[Terms], jax.Array]
    ) -> None:
        self.psi0, self._experiment, self._signal_of = psi0, experiment, signal_of

    def up(self, psi: Wavepacket, pulse: str | int) -> Wavepacket:
        """The operator K: `psi` after it has absorbed from a pulse.

        Args:
            psi: A ket, or a bra before it is conjugated.
            pulse: Its name, or the place of an interaction in the signal: in transient
                absorption 0 and 1 are the pump and 2 is the probe.
        """
        return self._after(psi, pulse, +1)

    def down(self, psi: Wavepacket, pulse: str | int) -> Wavepacket:
        """`psi` after a pulse has stimulated it to emit. Takes the arguments of `up`."""
        return self._after(psi, pulse, -1)

    def dipole_expectation(self, bra: Wavepacket, ket: Wavepacket) -> Polarization:
        """⟨bra|μ|ket⟩, or in a fluorescence signal the overlap weighted by the yield."""
        check.instance("bra", bra, Wavepacket)
        check.instance("ket", ket, Wavepacket)
        known = [Counter(each.interactions) for each in self._experiment.matchings]
        if Counter(ket._history + conjugated(bra._history)) not in known:
            swapped = Counter(bra._history + conjugated(ket._history)) in known
            terms = (
                f"{'+-'[x.step < 0]} {x.pulse}" for x in self._experiment.matchings[0].interactions
            )
            raise InputError(
                f"bra, ket: {bra} and {ket} do not emit in this signal's direction, "
                f"{' '.join(terms)}. Going up counts + for the ket and - for the bra."
                + " Exchange the two."
                * swapped
            )
        return Polarization(((ket._history, bra._history),))

    def polarization_to_signal(self, polarization: Polarization) -> Inexact[jax.Array, "*axis"]:
        """The part of the planned signal that a polarization gives, with the same axes."""
        check.instance("polarization", polarization, Polarization)
        return self._signal_of(Terms("overlaps", (polarization._splits,)))

    def _after(self, psi: Wavepacket, pulse: str | int, step: int) -> Wavepacket:
        check.instance("psi", psi, Wavepacket)
        experiment = self._experiment
        if not isinstance(pulse, str):
            if check.count("pulse", pulse) >= experiment.order:
                raise InputError(
                    f"pulse: the interactions run from 0 to {experiment.order - 1}, not to {pulse}."
                )
            pulse = experiment.matchings[0].interactions[pulse].pulse
        one_of("pulse", pulse, experiment.pulses)
        past = (*psi._history, Interaction(pulse, step))
        if experiment.rotating_wave and not 0 <= excitations(past) <= experiment.top:
            raise InputError(
                f"psi: would have {excitations(past)} excitations, but this signal reaches from 0 "
                f"to {experiment.top}. Check the order of up and down."
            )
        return dataclasses.replace(psi, _history=past)
