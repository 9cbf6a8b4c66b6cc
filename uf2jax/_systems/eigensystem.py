"""A system that the user has already diagonalized."""

from collections.abc import Sequence

import equinox as eqx
from jaxtyping import ArrayLike, Float, Inexact

from uf2jax import _checks as check
from uf2jax._arrays import Array, Scalar
from uf2jax._checks import Numbers
from uf2jax._errors import InputError


class Eigensystem(eqx.Module):
    """Energies and transition dipoles of the manifolds with 0, 1, 2, ... excitations.

    Args:
        energies: A list for each manifold, in cm⁻¹ on one scale, optical gaps included.
        dipoles: ⟨upper|μ|lower⟩ for each pair of neighbouring manifolds, real or complex,
            indexed (upper, lower, xyz).
        temperature: In K. The initial state is the Boltzmann mixture of the first manifold.

    Example:
        A two-level system is `Eigensystem([[0], [12000]], [[[[1, 0, 0]]]])`.
    """

    energies: tuple[Float[Array, " _state"], ...]
    dipoles: tuple[Inexact[Array, "_upper _lower 3"], ...]
    temperature: Scalar

    def __init__(
        self, energies: Sequence[Numbers], dipoles: Sequence[Numbers], temperature: ArrayLike = 0
    ) -> None:
        check.instance("energies", energies, list, tuple)
        check.instance("dipoles", dipoles, list, tuple)
        if len(energies) < 2:
            raise InputError("energies: give a list for each of at least two manifolds.")
        if len(dipoles) != len(energies) - 1:
            raise InputError(
                f"dipoles: expected {len(energies) - 1}, one array for each pair of "
                f"neighbouring manifolds, got {len(dipoles)}."
            )
        self.energies = tuple(
            check.numbers(f"energies[{n}]", values, (None,)) for n, values in enumerate(energies)
        )
        sizes = [len(values) for values in self.energies]
        self.dipoles = tuple(
            check.numbers(f"dipoles[{n}]", values, (sizes[n + 1], sizes[n], 3), allow_complex=True)
            for n, values in enumerate(dipoles)
        )
        self.temperature = check.non_negative("temperature", temperature)
