"""A system that the user has already diagonalized."""

from __future__ import annotations

from collections.abc import Sequence

import equinox as eqx
import numpy as np
from jaxtyping import ArrayLike, Float, Inexact

from uf2jax import _checks as check
from uf2jax._arrays import Array, Scalar
from uf2jax._checks import Numbers
from uf2jax._errors import InputError, located
from uf2jax._model.relaxation import TERMS, Dephasing, Relaxation, check_operator
from uf2jax._pytrees import Module


class Eigensystem(Module):
    """A system given by its eigenstates, in manifolds with 0, 1, 2, ... excitations.

    A system without separated manifolds has one list of energies and one Hermitian dipole array,
    and needs `rotating_wave=False` in its signal.

    Args:
        energies: A list of energies for each manifold, in cm⁻¹ on one scale, with the optical gaps
            included.
        dipoles: The transition dipoles ⟨upper|μ|lower⟩ for each pair of neighbouring manifolds,
            real or complex, indexed (upper, lower, xyz).
        temperature: The temperature in K. The initial state is the Boltzmann mixture of the first
            manifold.
        relaxation: `Dephasing` terms, and `Lindblad` and `Redfield` terms whose operators are
            matrices on all the states, in order.
        secular: Whether to make the secular approximation, in which each coherence decays on its
            own. It is far cheaper.
        rotation_time: The time in fs with which rotational diffusion makes the anisotropy decay. By
            default the molecules do not rotate.

    Example:
        >>> two_levels = uf2jax.Eigensystem(energies=[[0], [12000]], dipoles=[[[[1, 0, 0]]]])
        >>> model = uf2jax.Model(two_levels, lineshape=uf2jax.Lineshape(30))
        >>> spectrum = uf2jax.simulate(model, uf2jax.LinearAbsorption([11900, 12000, 12100]))
        >>> print(spectrum.idxmax().item())
        12000.0
    """

    energies: tuple[Float[Array, " _state"], ...]
    dipoles: tuple[Inexact[Array, "_upper _lower 3"], ...]
    temperature: Scalar
    relaxation: tuple[Relaxation, ...]
    secular: bool = eqx.field(static=True)
    rotation_time: Scalar | None

    def __init__(
        self,
        energies: Sequence[Numbers],
        dipoles: Sequence[Numbers],
        temperature: ArrayLike = 0,
        *,
        relaxation: Sequence[Relaxation] = (),
        secular: bool = False,
        rotation_time: ArrayLike | None = None,
    ) -> None:
        check.instance("energies", energies, list, tuple)
        check.instance("dipoles", dipoles, list, tuple)
        if not energies:
            raise InputError("energies: is empty. Give a list for each manifold.")
        if len(dipoles) != (pairs := max(len(energies) - 1, 1)):
            raise InputError(
                f"dipoles: expected {pairs}, one array for each pair of "
                f"neighbouring manifolds, got {len(dipoles)}."
            )
        self.energies = tuple(
            check.numbers(f"energies[{n}]", values, (None,)) for n, values in enumerate(energies)
        )
        sizes = [len(values) for values in (*self.energies, self.energies[0])]
        self.dipoles = tuple(
            check.numbers(f"dipoles[{n}]", values, (sizes[n + 1], sizes[n], 3), allow_complex=True)
            for n, values in enumerate(dipoles)
        )
        self.temperature = check.non_negative("temperature", temperature)
        if len(energies) == 1 and not check.is_traced(self.dipoles):
            _check_hermitian(np.asarray(self.dipoles[0]))
        self.relaxation = check.items("relaxation", relaxation, *TERMS)
        check.instance("secular", secular, bool)
        self.secular = secular
        self.rotation_time = check.optional(check.positive, "rotation_time", rotation_time)
        for index, term in enumerate(self.relaxation):
            with located(f"relaxation[{index}]."):
                _check_term(term, np.arange(len(energies)).repeat(sizes[:-1]).tolist())


def _check_term(term: Relaxation, ranks: list[int]) -> None:
    whole = isinstance(term, Dephasing) and term.site is None
    if getattr(term, "operator", None) is None and not whole:
        raise InputError(
            "operator: is missing, and an eigensystem has no sites or modes to name instead. Use "
            "a Lindblad or Redfield term with one."
        )
    check_operator(term, ranks)


def _check_hermitian(dipoles: Inexact[np.ndarray, "state state 3"]) -> None:
    slack = 1e-6 * np.abs(dipoles).max()
    for a, b, _ in np.argwhere(np.abs(dipoles - dipoles.conj().swapaxes(0, 1)) > slack):
        raise InputError(
            f"dipoles[0]: with one manifold it must be Hermitian, but [{a}][{b}] is not the "
            f"conjugate of [{b}][{a}]. Give both, or a list of energies for each manifold."
        )
