"""Rotational diffusion between the last two pulses.

The probe and the local oscillator make a tensor with parts of rank l = 0, 1 and 2. A molecule that
turns isotropically forgets each as exp(-l(l + 1) D T), and the rotation time is 1 / 6D.
"""

import numpy as np
from jaxtyping import Float, Inexact

from uf2jax._arrays import Array, Scalar, namespace
from uf2jax._dynamics.driven_system import Average, Vectors, axes_of
from uf2jax._experiments import components
from uf2jax._experiments.experiment import LOCAL_OSCILLATOR
from uf2jax._experiments.interactions import History
from uf2jax._hamiltonian.levels import Levels


def weights_by_rank(
    levels: Levels, vectors: Vectors, average: Average, interactions: History, probe: str
) -> Inexact[Array, "3 component"]:
    xp, axes = namespace(levels), axes_of(levels, average)
    projections = {name: xp.tile(axes @ vector, (9, 1)) for name, vector in vectors.items()}
    for name, index in zip((probe, LOCAL_OSCILLATOR), np.indices((3, 3)), strict=True):
        projections[name] = xp.moveaxis(axes, 2, 0)[index.ravel()].reshape(-1, axes.shape[1])
    table = average.weights @ components.values(interactions, projections).reshape(9, len(axes), -1)

    absorbs = next(each.step > 0 for each in interactions if each.pulse == probe)
    own = vectors[probe] if absorbs else vectors[probe].conj()
    tensor = xp.outer(own, vectors[LOCAL_OSCILLATOR].conj())
    scalar, axial = xp.trace(tensor) / 3 * np.eye(3), (tensor - tensor.T) / 2
    return xp.stack([scalar, axial, tensor - scalar - axial]).reshape(3, 9) @ table


def diffused(
    ranks: Inexact[Array, "view 3 *other delay column"],
    delays: Float[Array, " delay #column"],
    time: Scalar,
) -> Inexact[Array, "view *other delay column"]:
    xp = namespace(ranks, time)
    third = xp.exp(-xp.maximum(delays, 0) / (3 * time))
    return ranks[:, 0] + ranks[:, 1] * third + ranks[:, 2] * third**3
