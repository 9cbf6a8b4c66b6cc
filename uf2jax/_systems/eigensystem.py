"""A system that the user has already diagonalized."""

from collections.abc import Sequence

import equinox as eqx
import numpy as np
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

    A system without separated manifolds has one list of energies and one Hermitian dipole
    array, and needs `rotating_wave=False` in its signal.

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


def _check_hermitian(dipoles: Inexact[np.ndarray, "state state 3"]) -> None:
    slack = 1e-6 * np.abs(dipoles).max()
    for a, b, _ in np.argwhere(np.abs(dipoles - dipoles.conj().swapaxes(0, 1)) > slack):
        raise InputError(
            f"dipoles[0]: with one manifold it must be Hermitian, but [{a}][{b}] is not the "
            f"conjugate of [{b}][{a}]. Give both, or a list of energies for each manifold."
        )
