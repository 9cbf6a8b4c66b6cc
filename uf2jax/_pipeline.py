"""The pure function from a model to its spectrum, on a layout that a plan has fixed."""

import dataclasses
from collections.abc import Mapping

import numpy as np
from jaxtyping import Complex, Float, Inexact

from uf2jax._arrays import Array, dot, namespace, vmap
from uf2jax._detection import orientational_average as rotation
from uf2jax._detection.heterodyne import pulses_of
from uf2jax._detection.time_zero import interpolate
from uf2jax._dynamics import driven_system as apparatus
from uf2jax._dynamics.cumulant.pathways import Scheme
from uf2jax._dynamics.cumulant.polarization import Solute, integrated
from uf2jax._dynamics.stepping.runge_kutta import RungeKutta
from uf2jax._dynamics.structs import Branch, Layout
from uf2jax._dynamics.uf2.doorway_window import all_at_once
from uf2jax._dynamics.uf2.propagation import Setting, one_by_one
from uf2jax._experiments.experiment import LOCAL_OSCILLATOR
from uf2jax._hamiltonian.levels import Levels
from uf2jax._model.aggregate import Aggregate
from uf2jax._model.lineshape import dephasing
from uf2jax._model.model import Model
from uf2jax._model.pulses import Pulse, polarization_of


def spectra(
    layout: Layout, model: Model, levels: Levels, time_zero: Float[Array, " #column"] | None = None
) -> Inexact[Array, "view sum *axis"]:
    """A spectrum for each sum of terms. Anisotropy has two views: parallel and perpendicular."""
    total = sum(_views(layout, branch, model, levels, time_zero) for branch in layout.branches)
    assert not isinstance(total, int)
    total = total.real if layout.real else total
    if layout.detector.kind in ("integrator", "fluorescence"):
        total = total[..., 0]
    return total.transpose(0, 1, *(2 + axis for axis in layout.order))


def finished(
    layout: Layout, views: Inexact[Array, "view sum *axis"]
) -> Inexact[Array, " sum *axis"]:
    if len(views) == 1:
        return with_beats(layout, views)[0]
    xp, total = namespace(views), views[0] + 2 * views[1]
    ratio = xp.where(total == 0, np.nan, (views[0] - views[1]) / xp.where(total == 0, 1, total))
    return with_beats(layout, ratio[None])[0]


def with_beats(
    layout: Layout, views: Inexact[Array, "view sum *axis"]
) -> Inexact[Array, "view sum *axis"]:
    return views if layout.beats is None else _transformed(layout.beats, views, 2)


def _views(
    layout: Layout, branch: Branch, model: Model, levels: Levels, time_zero: Array | None
) -> Inexact[Array, "view sum *gap column"]:
    xp, detector, names = namespace(levels), layout.detector, branch.matching.pulses
    pulses = pulses_of(model, names, detector.kind)
    views = [{name: polarization_of(pulse) for name, pulse in pulses.items()}]
    if detector.quantity == "anisotropy":
        x, y = xp.eye(3)[:2]
        views = [dict.fromkeys(names, x) | {names[-1]: e, LOCAL_OSCILLATOR: e} for e in (x, y)]
    medium = apparatus.medium_of(levels, views[0], layout.average)
    everything = branch.matching.interactions + apparatus.emission(detector.yields)
    stepper, solute = layout.stepper, None
    if levels.solvent is not None:
        assert isinstance(model.system, Aggregate)
        solute = Solute(Scheme.of(model.system, layout.basis.top), levels.solvent)
    if isinstance(stepper, RungeKutta):
        stepper = dataclasses.replace(stepper, sizes=_sizes(pulses, levels))

    def view(weights: Inexact[Array, " component"]) -> Inexact[Array, "sum *gap column"]:
        seen = apparatus.Apparatus(medium, weights, detector.yields)
        initial = levels.initial if levels.origin is None else levels.origin
        setting = Setting(seen, initial, pulses, model.lineshape, detector, stepper, names[-1])
        return _signal(setting, solute, branch, time_zero)

    if (time := model.system.rotation_time) is None or branch.delays is None:
        weights = [apparatus.weights_of(levels, each, layout.average, everything) for each in views]
        return vmap(view, xp.stack(weights), len(weights))
    assert layout.average is not None
    weights = [
        rotation.weights_by_rank(levels, each, layout.average, everything, names[-1])
        for each in views
    ]
    ranks = vmap(view, xp.concatenate(weights), 3 * len(views))
    delays = branch.delays[:, None] - (0 if time_zero is None else time_zero)
    return rotation.diffused(ranks.reshape(-1, 3, *ranks.shape[1:]), delays, time)


def _signal(
    setting: Setting,
    solute: Solute | None,
    branch: Branch,
    time_zero: Float[Array, " #column"] | None,
) -> Inexact[Array, "sum *gap column"]:
    xp = namespace(setting.apparatus)
    emitted = [xp.zeros((len(branch.terms.sums), 1, setting.detector.columns))]
    if solute is not None:
        emitted.append(integrated(setting, solute, branch))
    for route in branch.routes:
        if route.preparations is None:
            emitted.append(all_at_once(setting, route, branch.matching, time_zero)[None])
        else:
            emitted.append(one_by_one(setting, route, branch.terms))
    rows = setting.detector.signal(
        setting.pulses[LOCAL_OSCILLATOR], xp.concatenate(emitted, axis=1)
    )
    if branch.panels is not None:
        assert time_zero is not None
        return _moved(branch, rows[0].real, time_zero)[None]

    signal = rows[:, branch.rows]
    if branch.phases is not None and branch.dwells is not None:
        signal = signal * (branch.phases * dephasing(setting.lineshape, branch.dwells))[..., None]
    for axis, transform in enumerate(branch.transforms, start=1):
        signal = signal if transform is None else _transformed(transform, signal, axis)
    return signal


def _moved(
    branch: Branch, rows: Float[Array, "row column"], time_zero: Float[Array, " #column"]
) -> Float[Array, "delay column"]:
    """Each column at its own delays."""
    assert branch.panels is not None and branch.delays is not None
    delays = branch.delays[:, None] - time_zero
    early = interpolate(branch.panels, rows[branch.rows], delays)
    late = rows[-len(delays) :] if branch.routes else np.nan
    return namespace(rows).where(delays >= branch.panels[-1], late, early)


def _transformed(matrix: Complex[Array, "new old"], values: Array, axis: int) -> Array:
    xp = namespace(matrix, values)
    return xp.moveaxis(dot(matrix, xp.moveaxis(values, axis, 0)), 0, axis)


def _sizes(pulses: Mapping[str, Pulse], levels: Levels) -> dict[str, Array]:
    xp = namespace(levels)
    dipole = xp.abs(levels.raising[0]).max()
    return {name: xp.abs(pulse.amplitude) * dipole + 1e-9 for name, pulse in pulses.items()}
