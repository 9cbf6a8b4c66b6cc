"""The polarization of a system in a solvent: its response function, integrated over the fields.

    P(t) = i³ ∫∫∫ R(t₁, t₂, t₃) ε(t - t₃) ε(t - t₃ - t₂) ε(t - t₃ - t₂ - t₁) dt₁ dt₂ dt₃,

summed over the orders in which the pulses can supply the three fields.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Complex, Float, Inexact

from uf2jax._arrays import Array, cis, dot, vmap
from uf2jax._dynamics.cumulant.blocks import Quadrature, QuadratureBlock, QuadratureGrid
from uf2jax._dynamics.cumulant.pathways import Paths, StateGraph, paths_of
from uf2jax._dynamics.cumulant.response import response
from uf2jax._dynamics.driven_system import DrivenSystem
from uf2jax._dynamics.fields import Synthesis
from uf2jax._dynamics.theory import LineshapeFactor
from uf2jax._experiments.experiment import LOCAL_OSCILLATOR
from uf2jax._experiments.interactions import History
from uf2jax._model.aggregate import Aggregate
from uf2jax._model.pulses import Pulse, spectrum_of


def integrated(
    driven: DrivenSystem, quadrature: Quadrature, lineshape: LineshapeFactor
) -> Complex[Array, "sum point column"]:
    """The detected polarization at each point, summed over the orders in which the fields act."""
    assert isinstance(driven.system, Aggregate)
    xp, graph, sums = driven.xp, StateGraph.of(driven.system, len(driven.medium.manifolds) - 1), []
    for index in range(quadrature.sums):
        total = xp.zeros((quadrature.points + 1, driven.detector.columns), complex)
        for grid in quadrature.grids:
            if (paths := _paths(driven, graph, grid, index)) is None:
                continue
            emitted = functools.partial(_emitted, driven, lineshape, paths, grid)
            values = vmap(emitted, grid.blocks, grid.batch, "delays")
            if xp is np:
                np.add.at(total, grid.blocks.points, values)
            else:
                total = total.at[grid.blocks.points].add(values)
        sums.append(total[:-1])
    return xp.stack(sums)


def _paths(
    driven: DrivenSystem, graph: StateGraph, grid: QuadratureGrid, index: int
) -> Paths | None:
    """The pathways of the sum with this `index`, for all orders of a grid, with their weights."""
    parts, weights = [], []
    for n, (order, sums) in enumerate(zip(grid.orders, grid.diagrams, strict=True)):
        if (paths := paths_of(graph, sums[index])) is not None:
            parts.append(paths)
            own = _weights(paths, driven, graph, order)
            weights.append(own[:, None] * np.eye(len(grid.orders))[n])
    if not parts:
        return None
    paths = Paths(*map(np.concatenate, zip(*parts, strict=True)))
    return paths._replace(weights=driven.xp.concatenate(weights))


def _weights(
    paths: Paths, driven: DrivenSystem, graph: StateGraph, interactions: History
) -> Complex[Array, " path"]:
    """The sign of each pathway times its dipoles, averaged over the orientations."""
    xp, bands = driven.xp, graph.ranks[:, None] == graph.ranks + 1
    places = bands.cumsum().reshape(bands.shape) - 1
    weights: Any = driven.weights_of((), *((each,) for each in interactions))
    for n, (pulse, step, _) in enumerate(interactions + driven.detector.emission):
        blocks = [x.swapaxes(1, 2).reshape(-1, x.shape[1]) for x in driven.medium.dipoles[pulse]]
        own = xp.concatenate(blocks)[places[*paths.dipoles[:, n].T]]
        own = own if step > 0 else own.conj()
        weights = (weights * own.reshape(*own.shape, *[1] * (weights.ndim - 2))).sum(axis=1)
    return 1j ** len(interactions) * paths.weights * weights


def _emitted(
    driven: DrivenSystem,
    lineshape: LineshapeFactor,
    paths: Paths,
    grid: QuadratureGrid,
    block: QuadratureBlock,
) -> Complex[Array, "q column"]:
    """The detected polarization at the points of one block."""
    xp, medium = driven.xp, driven.medium
    energies = xp.concatenate([each.energies for each in medium.manifolds])
    values = response(medium.levels.solvent, energies, paths, block.first, block.second, grid.last)

    last, *earlier = (_acting(driven, grid, block, n) for n in range(len(grid.orders[0])))
    fields = math.prod(earlier, start=block.weights[None, None, :, None] * block.shares)
    if block.basis is not None and len(fields) == 1:
        fields = dot(block.basis.swapaxes(1, 2), fields[0].swapaxes(0, 1)).swapaxes(1, 2)
    elif block.basis is not None:
        fields = block.basis.swapaxes(1, 2)[:, None] @ fields
    fields = xp.stack([fields, fields.conj()][: len(grid.orders)], axis=-1) * last[..., None]
    fields, values = (
        fields.reshape(*fields.shape[:2], -1),
        values.reshape(len(values), -1, len(grid.last)),
    )
    if len(values) == 1:
        polarization = dot(fields, values[0])
    else:
        polarization = (fields.swapaxes(0, 1) @ values).swapaxes(0, 1)

    moments = [block.starts[:, None, None], block.offsets[:, None]]
    now, echoes = sum(moments) + grid.last, block.echoes[:, None, None]
    polarization = polarization * lineshape(now, echoes, block.ripple)
    if driven.detector.kind == "integrator":
        oscillator = driven.pulses[LOCAL_OSCILLATOR]
        polarization *= _field(grid.syntheses[driven.probe], oscillator, moments, grid.last).conj()
    emitted = dot(polarization, grid.waves)
    if (detunings := driven.detector.detunings) is None:
        return emitted.sum(axis=1)
    return (emitted * cis(detunings * moments[1])).sum(axis=1) * cis(detunings * moments[0][:, 0])


def _acting(
    driven: DrivenSystem, grid: QuadratureGrid, block: QuadratureBlock, back: int
) -> Inexact[Array, "..."]:
    """The field of the interaction that comes so many before the last."""
    (name, step, _), since = grid.orders[0][-1 - back], block.since[-1 - back]
    times = [since[:, None, None, None], block.offsets[:, None, None]]
    if back:
        times.append(-block.gaps)
    further = -block.first[0, 0] if back == 2 else None
    field = _field(grid.syntheses[name], driven.pulses[name], times, further)
    return field if step > 0 else field.conj()


def _field(
    synthesis: Synthesis,
    pulse: Pulse,
    times: Sequence[Float[Array, "..."]],
    further: Float[Array, " n"] | None,
) -> Inexact[Array, "..."]:
    """The field at the sum of the `times`, and of `further` ones. An impulse gives its area."""
    if len(synthesis.frequencies) == 1:
        return spectrum_of(pulse, synthesis.frequencies)[0]
    waves: Any = math.prod(cis(-synthesis.detunings * each[..., None]) for each in times)
    amplitudes, total = synthesis.waveform(pulse, 0.0).amplitudes, sum(times)
    if further is None:
        return dot(waves, amplitudes) * synthesis.covers(total)  # type: ignore[arg-type]
    later = amplitudes[:, None] * cis(-synthesis.detunings[:, None] * further)
    return dot(waves[..., 0, :], later) * synthesis.covers(total + further)
