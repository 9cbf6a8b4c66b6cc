"""How the pulses' polarizations meet the dipoles, at one orientation or averaged over all.

Wavepackets carry an axis of dipole components for each interaction, and one tensor weighs
their combinations at the end. So the isotropic average is exact for any polarizations.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Inexact

from uf2jax._arrays import Array, namespace
from uf2jax._propagation.wavepackets import Dipoles
from uf2jax._pulses.shapes import Pulse, polarization_of
from uf2jax._signals.kinds import Orientation
from uf2jax._systems.levels import Levels


class Geometry(NamedTuple):
    dipoles: dict[str, Dipoles]
    """The operator that each pulse meets."""
    weights: Inexact[Array, "*component"]
    """An axis for each of e_pump and e_pump*, if there is a pump, then e_probe and e_probe*."""


def geometry_of(levels: Levels, pulses: Mapping[str, Pulse], orientation: Orientation) -> Geometry:
    xp = namespace(levels, pulses)
    vectors = {name: polarization_of(pulse) for name, pulse in pulses.items()}
    if orientation == "fixed":
        dipoles = {name: _projected(levels, vector) for name, vector in vectors.items()}
        return Geometry(dipoles, xp.ones((1,) * 2 * len(pulses)))

    dipoles = dict.fromkeys(pulses, levels.raising)
    gram = levels.directions @ levels.directions.T
    if "pump" not in pulses:
        return Geometry(dipoles, gram / 3)
    # ⟨(e₁·a)(e₂·b)(e₃·c)(e₄·d)⟩ joins the three ways to pair the fields with the three
    # ways to pair the dipoles, by the matrix (5 δ - 1) / 30.
    pump, probe = vectors["pump"], vectors["probe"]
    fields = xp.stack([xp.ones(()), _squared(pump @ probe), _squared(pump @ probe.conj())])
    pairs = gram[:, :, None, None] * gram
    pairings = xp.stack([pairs, pairs.transpose(0, 2, 1, 3), pairs.transpose(0, 2, 3, 1)])
    return Geometry(dipoles, xp.tensordot((5 * np.eye(3) - 1) / 30 @ fields, pairings, 1))


def _projected(levels: Levels, vector: Inexact[Array, "3"]) -> Dipoles:
    shares = (levels.directions @ vector)[:, None]
    return tuple((operator * shares).sum(axis=1, keepdims=True) for operator in levels.raising)


def _squared(z: Inexact[Array, ""]) -> Inexact[Array, ""]:
    return (z * z.conj()).real  # abs has no derivative at zero
