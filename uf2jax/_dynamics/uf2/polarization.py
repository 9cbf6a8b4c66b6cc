"""What the detector sees, as overlaps of perturbative wavepackets."""

from typing import Any

from jaxtyping import Complex

from uf2jax._arrays import Array, namespace
from uf2jax._dynamics.driven_system import Apparatus
from uf2jax._dynamics.uf2.wavepackets import DensityLattice, Lookup
from uf2jax._experiments.experiment import Terms
from uf2jax._experiments.interactions import History, Split, excitations


def wanted_by(terms: Terms) -> list[History]:
    return list(dict.fromkeys(past for each in terms.sums for split in each for past in split))


def polarizations(
    terms: Terms, packets: Lookup, apparatus: Apparatus, times: int
) -> Complex[Array, "sum time"]:
    """e*·P(t) = Σ ⟨bra(t)| e*·μ⁻ |ket(t)⟩, or the fluorescence, for each sum of `terms`."""
    xp = namespace(apparatus)
    term = _trace if issubclass(terms.lattice, DensityLattice) else _overlap
    term = _expectation if apparatus.medium.sectors else term
    zero = xp.zeros(times, complex)
    return xp.stack(
        [sum((term(split, packets, apparatus) for split in each), zero) for each in terms.sums]
    )


def _overlap(split: Split, packets: Lookup, apparatus: Apparatus) -> Any:
    ket_past, bra_past = split
    if (bra := packets.get(bra_past)) is None:
        return 0
    weights = apparatus.weights_of(bra_past, ket_past)
    if not bra_past:  # this ket has the most components, and nothing else needs them
        if (ket := packets.mixed(ket_past, weights[0].T)) is None:
            return 0
        return (apparatus.observed(0, +1, bra)[:, :, 0].conj() * ket).sum(axis=(0, 1, 2))
    if (ket := packets.get(ket_past)) is None:
        return 0
    # The dipole acts on whichever side has fewer components, and the weights on the other.
    if len(ket_past) < len(bra_past):
        seen, other = apparatus.observed(excitations(ket_past), -1, ket), bra.conj()
        weights = weights.transpose(0, 2, 1)
    else:
        seen, other = apparatus.observed(excitations(bra_past), +1, bra).conj(), ket
        weights = weights.transpose(1, 2, 0)
    xp = namespace(seen)
    return (seen * xp.moveaxis(xp.tensordot(weights, other, (0, 1)), 2, 0)).sum(axis=(0, 1, 2, 3))


def _trace(split: Split, packets: Lookup, apparatus: Apparatus) -> Any:
    past = split[0]
    if (rho := packets.get(past)) is None:
        return 0
    seen = apparatus.observed(excitations(past), -1, rho).trace(axis1=0, axis2=3)
    return namespace(rho).einsum("ke,ekt->t", apparatus.weights_of((), past)[0], seen)


def _expectation(split: Split, packets: Lookup, apparatus: Apparatus) -> Any:
    """In an open system."""
    past = split[0]
    if (rho := packets.mixed(past, apparatus.weights_of((), past)[0].T)) is None:
        return 0
    return (apparatus.trace()[..., None] * rho[:, :, 0]).sum(axis=(0, 1))
