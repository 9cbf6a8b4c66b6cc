"""Signals of a system in a solvent: its response function, integrated over the three fields."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Inexact

from uf2jax._arrays import Array, cis, dot, namespace, vmap
from uf2jax._dynamics.cumulant.pathways import Paths, Scheme, paths_of, response
from uf2jax._dynamics.cumulant.solvent import Solvent
from uf2jax._dynamics.driven_system import Apparatus, emission
from uf2jax._dynamics.structs import Branch, Patch, Tile
from uf2jax._dynamics.uf2.grid import Synthesis
from uf2jax._dynamics.uf2.propagation import Setting
from uf2jax._experiments.experiment import LOCAL_OSCILLATOR
from uf2jax._experiments.interactions import History
from uf2jax._model.lineshape import damping
from uf2jax._model.pulses import Pulse, spectrum_of


class Solute(NamedTuple):
    scheme: Scheme
    solvent: Solvent


def integrated(
    setting: Setting, solute: Solute, branch: Branch
) -> Complex[Array, "sum point column"]:
    """What is emitted at each of the branch's points."""
    xp, sums = namespace(setting.apparatus), []
    for index in range(len(branch.terms.sums)):
        total = xp.zeros((branch.rows.size + 1, setting.detector.columns), complex)
        for patch in branch.patches:
            if (paths := _paths(setting.apparatus, solute.scheme, patch, index)) is None:
                continue
            values = vmap(
                lambda tile: _emitted(setting, solute, paths, patch, tile),  # noqa: B023
                patch.tiles,
                patch.batch,
                "delays",
            )
            if xp is np:
                np.add.at(total, patch.tiles.points, values)
            else:
                total = total.at[patch.tiles.points].add(values)
        sums.append(total[:-1])
    return xp.stack(sums)


def _paths(apparatus: Apparatus, scheme: Scheme, patch: Patch, index: int) -> Paths | None:
    """Of the sum with this `index`, for all orders of a patch."""
    parts, weights = [], []
    for n, (order, sums) in enumerate(zip(patch.orders, patch.diagrams, strict=True)):
        if (paths := paths_of(scheme, sums[index])) is not None:
            parts.append(paths)
            own = _weights(paths, apparatus, scheme, order)
            weights.append(own[:, None] * np.eye(len(patch.orders))[n])
    if not parts:
        return None
    paths = Paths(*map(np.concatenate, zip(*parts, strict=True)))
    return paths._replace(weights=namespace(apparatus).concatenate(weights))


def _weights(
    paths: Paths, apparatus: Apparatus, scheme: Scheme, interactions: History
) -> Complex[Array, " path"]:
    """With their dipoles, averaged over the orientations."""
    xp, bands = namespace(apparatus), scheme.ranks[:, None] == scheme.ranks + 1
    places = bands.cumsum().reshape(bands.shape) - 1
    weights: Any = apparatus.weights_of((), *((each,) for each in interactions))
    for n, (pulse, step, _) in enumerate(interactions + emission(())):
        blocks = [x.swapaxes(1, 2).reshape(-1, x.shape[1]) for x in apparatus.medium.dipoles[pulse]]
        own = xp.concatenate(blocks)[places[*paths.dipoles[:, n].T]]
        own = own if step > 0 else own.conj()
        weights = (weights * own.reshape(*own.shape, *[1] * (weights.ndim - 2))).sum(axis=1)
    return 1j ** len(interactions) * paths.weights * weights


def _emitted(
    setting: Setting, solute: Solute, paths: Paths, patch: Patch, tile: Tile
) -> Complex[Array, "q column"]:
    xp, medium = namespace(setting.apparatus), setting.apparatus.medium
    energies = xp.concatenate([each.energies for each in medium.manifolds])
    values = response(solute.solvent, energies, paths, tile.first, tile.second, patch.last)

    last, *earlier = (_acting(setting, patch, tile, n) for n in range(len(patch.orders[0])))
    fields = math.prod(earlier, start=tile.weights[None, None, :, None] * tile.shares)
    if tile.basis is not None and len(fields) == 1:
        fields = dot(tile.basis.swapaxes(1, 2), fields[0].swapaxes(0, 1)).swapaxes(1, 2)
    elif tile.basis is not None:
        fields = tile.basis.swapaxes(1, 2)[:, None] @ fields
    fields = xp.stack([fields, fields.conj()][: len(patch.orders)], axis=-1) * last[..., None]
    fields, values = (
        fields.reshape(*fields.shape[:2], -1),
        values.reshape(len(values), -1, len(patch.last)),
    )
    if len(values) == 1:
        polarization = dot(fields, values[0])
    else:
        polarization = (fields.swapaxes(0, 1) @ values).swapaxes(0, 1)

    moments = [tile.starts[:, None, None], tile.offsets[:, None]]
    now, echoes = sum(moments) + patch.last, tile.echoes[:, None, None]
    polarization = polarization * damping(setting.lineshape, now, echoes, tile.ripple)
    if setting.detector.kind == "integrator":
        oscillator = setting.pulses[LOCAL_OSCILLATOR]
        polarization *= _field(
            patch.syntheses[setting.probe], oscillator, moments, patch.last
        ).conj()
    emitted = dot(polarization, patch.waves)
    if (detunings := setting.detector.detunings) is None:
        return emitted.sum(axis=1)
    return (emitted * cis(detunings * moments[1])).sum(axis=1) * cis(detunings * moments[0][:, 0])


def _acting(setting: Setting, patch: Patch, tile: Tile, back: int) -> Inexact[Array, "..."]:
    """The field of the interaction that comes so many before the last."""
    (name, step, _), since = patch.orders[0][-1 - back], tile.since[-1 - back]
    times = [since[:, None, None, None], tile.offsets[:, None, None]]
    if back:
        times.append(-tile.gaps)
    further = -tile.first[0, 0] if back == 2 else None
    field = _field(patch.syntheses[name], setting.pulses[name], times, further)
    return field if step > 0 else field.conj()


def _field(
    synthesis: Synthesis,
    pulse: Pulse,
    times: Sequence[Float[Array, "..."]],
    further: Float[Array, " n"] | None,
) -> Inexact[Array, "..."]:
    """At the sum of the `times`, and of `further` ones along the last axis. An impulse's area."""
    if len(synthesis.frequencies) == 1:
        return spectrum_of(pulse, synthesis.frequencies)[0]
    waves: Any = math.prod(cis(-synthesis.detunings * each[..., None]) for each in times)
    amplitudes, total = synthesis.waveform(pulse, 0.0).amplitudes, sum(times)
    if further is None:
        return dot(waves, amplitudes) * synthesis.covers(total)  # type: ignore[arg-type]
    later = amplitudes[:, None] * cis(-synthesis.detunings[:, None] * further)
    return dot(waves[..., 0, :], later) * synthesis.covers(total + further)
