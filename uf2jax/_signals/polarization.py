"""The nonlinear polarization, as overlaps of perturbative wavepackets."""

import itertools
from typing import Any

from jaxtyping import Complex

from uf2jax._arrays import Array, namespace
from uf2jax._propagation.wavepackets import Interaction, Lattice, apply_dipole, excitations, history
from uf2jax._signals.orientation import Geometry

PUMP_UP, PUMP_DOWN = Interaction("pump", +1), Interaction("pump", -1)
PROBE_UP, PROBE_DOWN = Interaction("probe", +1), Interaction("probe", -1)


def polarization(lattice: Lattice, geometry: Geometry) -> Complex[Array, " time"]:
    """e*·P(t) = Σ ⟨bra(t)| e*·μ⁻ |ket(t)⟩ in the direction of the probe.

    The sum runs over the ways to share out the interactions between ket and bra.
    """
    interactions = [x for x in (PUMP_UP, PUMP_DOWN, PROBE_UP) if x.pulse in geometry.dipoles]
    axis = {x: index for index, x in enumerate(interactions)}
    emission, state, thermal, time = range(len(axis), len(axis) + 4)
    dipoles = geometry.dipoles["probe"]
    total: Any = 0
    for on_ket in itertools.product((False, True), repeat=len(interactions)):
        ket_past = history(itertools.compress(interactions, on_ket))
        bra_past = history(x.conjugate() for x in interactions if x not in ket_past)
        if (bra := lattice[bra_past]) is None or (ket := lattice[ket_past]) is None:
            continue
        ket_axes = [axis[x] for x in ket_past]
        bra_axes = [axis[x.conjugate()] for x in bra_past]
        # The dipole acts on whichever side has fewer components.
        if len(ket_past) < len(bra_past):
            ket = apply_dipole(dipoles, excitations(ket_past), -1, ket)
            ket_axes.insert(0, emission)
        else:
            bra = apply_dipole(dipoles, excitations(bra_past), +1, bra)
            bra_axes.insert(0, emission)
        total = total + namespace(ket).einsum(
            *(geometry.weights, [*axis.values(), emission]),
            *(bra.conj(), [state, *bra_axes, thermal, time]),
            *(ket, [state, *ket_axes, thermal, time]),
            [time],
            optimize=True,
        )
    return total
