"""Signals of a system in a solvent: its response function, integrated over the three fields."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Inexact

from uf2jax._arrays import Array, cis, dot, namespace, vmap
from uf2jax._kinds.recipe import LOCAL_OSCILLATOR
from uf2jax._propagation.grid import Synthesis
from uf2jax._propagation.interactions import History
from uf2jax._propagation.pathways import Paths, Scheme, paths_of, response
from uf2jax._pulses.shapes import Pulse, spectrum_of
from uf2jax._signals.apparatus import Apparatus, emission
from uf2jax._signals.layout import Branch, Patch, Tile
from uf2jax._signals.lineshape import damping
from uf2jax._signals.passages import Setting
from uf2jax._systems.solvent import Solvent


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
            if (paths := paths_of(solute.scheme, patch.diagrams[index])) is None:
                continue
            paths = _weighted(paths, setting.apparatus, solute.scheme, patch.interactions)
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


def _weighted(paths: Paths, apparatus: Apparatus, scheme: Scheme, interactions: History) -> Paths:
    """By their dipoles, averaged over the orientations."""
    xp, bands = namespace(apparatus), scheme.ranks[:, None] == scheme.ranks + 1
    places = bands.cumsum().reshape(bands.shape) - 1
    weights: Any = apparatus.weights_of((), *((each,) for each in interactions))
    for n, (pulse, step, _) in enumerate(interactions + emission(())):
        blocks = [x.swapaxes(1, 2).reshape(-1, x.shape[1]) for x in apparatus.medium.dipoles[pulse]]
        own = xp.concatenate(blocks)[places[*paths.dipoles[:, n].T]]
        own = own if step > 0 else own.conj()
        weights = (weights * own.reshape(*own.shape, *[1] * (weights.ndim - 2))).sum(axis=1)
    return paths._replace(weights=1j ** len(interactions) * paths.weights * weights)


def _emitted(
    setting: Setting, solute: Solute, paths: Paths, patch: Patch, tile: Tile
) -> Complex[Array, "q column"]:
    xp, medium = namespace(setting.apparatus), setting.apparatus.medium
    energies = xp.concatenate([each.energies for each in medium.manifolds])
    values = response(solute.solvent, energies, paths, tile.first, tile.second, patch.last)

    fields = tile.weights * tile.shares
    for back, (name, step, _) in enumerate(reversed(patch.interactions)):
        since = (tile.starts - tile.arrivals[name])[:, None, None, None]
        times = [since, tile.offsets[:, None, None], -tile.gaps][: 2 + min(back, 1)]
        further = -tile.first[0, 0] if back == 2 else None
        field = _field(patch.syntheses[name], setting.pulses[name], times, further)
        fields = fields * (field if step > 0 else field.conj())
    if tile.basis is not None:
        fields = xp.moveaxis(xp.moveaxis(fields, 2, 3) @ tile.basis[:, None], 3, 2)
    fields, values = (
        x.reshape(*x.shape[:n], -1, *x.shape[n + 2 :]) for x, n in [(fields, 2), (values, 1)]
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
