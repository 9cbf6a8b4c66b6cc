"""The truncated vibrational basis and its Franck-Condon overlaps."""

import functools

import numpy as np
import scipy.linalg
import scipy.special
from jaxtyping import Float, Int

from uf2jax._arrays import Array, Scalar, cis, namespace
from uf2jax._errors import InputError
from uf2jax._systems.aggregate import Aggregate, all_modes
from uf2jax._units import BOLTZMANN

MAX_STATES = 8_000
"""The largest manifold that is diagonalized as a dense matrix."""


def likely_quanta(aggregate: Aggregate, tail: float) -> tuple[int, ...]:
    """For each mode, the level above which heat and one absorption leave less than `tail`."""
    levels = np.arange(400)
    quanta = []
    for mode in all_modes(aggregate):
        mean = max(float(mode.huang_rhys), 1e-3)
        poisson = np.exp(levels * np.log(mean) - mean - scipy.special.gammaln(levels + 1))
        thermal = boltzmann(levels * mode.frequency, aggregate.temperature)
        above = 1 - np.cumsum(np.convolve(poisson, thermal))
        quanta.append(max(1, int(np.count_nonzero(above > tail))))
    return tuple(quanta)


def boltzmann(energies: Float[Array, " state"], temperature: Scalar) -> Float[Array, " state"]:
    """Thermal populations of levels given in cm⁻¹."""
    xp = namespace(energies, temperature)
    # The floor keeps 0 K finite, gradient included, and shares it among degenerate levels.
    thermal_energy = BOLTZMANN * xp.maximum(temperature, 1e-4)
    weights = xp.exp(-(energies - energies.min()) / thermal_energy)
    return weights / weights.sum()


@functools.lru_cache(maxsize=32)
def occupations(quanta: tuple[int, ...]) -> Int[np.ndarray, "state mode"]:
    """The vibrational states v with Σ v / `quanta` ≤ 1.

    For equal modes that is a limit on the total number of quanta.
    """
    states = np.zeros((1, 0), int)
    for count, top in enumerate(quanta, start=1):
        levels = np.tile(np.arange(top + 1), len(states))
        states = np.column_stack([np.repeat(states, top + 1, axis=0), levels])
        states = states[(states / np.maximum(quanta[:count], 1)).sum(axis=1) <= 1 + 1e-9]
        if len(states) > MAX_STATES:
            raise InputError(
                f"system: up to {list(quanta)} quanta in its modes make more than {MAX_STATES} "
                "vibrational states. Use fewer modes, a lower temperature or a looser tolerance."
            )
    return states


def franck_condon(huang_rhys: Scalar, top: int) -> Float[Array, "displaced undisplaced"]:
    """⟨m| exp(√S (b† - b)) |n⟩ for levels up to `top`.

    The displacement is a phase in the eigenbasis of the momentum. Unlike the Laguerre
    series, that sum loses no digits at high levels.
    """
    xp = namespace(huang_rhys)
    momenta, vectors = _momentum_basis(top)
    # Signals are smooth in S but √S is not: the offset keeps the gradient right at S = 0.
    displacement = xp.sqrt(huang_rhys + xp.finfo(huang_rhys.dtype).eps)
    return ((cis(-displacement * momenta) * vectors) @ vectors.conj().T).real


def _momentum_basis(top: int) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues of i(b† - b) in an ample basis, and the first rows of its eigenvectors."""
    size = 3 * top + 30
    momenta, vectors = scipy.linalg.eigh_tridiagonal(np.zeros(size), np.sqrt(np.arange(1, size)))
    return momenta, 1j ** np.arange(top + 1)[:, None] * vectors[: top + 1]
