"""The whole way from a model to its spectrum. Start reading here, at `spectrum`.

It is a pure function of the model. All that does not depend on the model's values is in a
`Layout`, which a plan makes once. The same code runs under `jit`, and on NumPy for a plan's trials.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Complex, Float, Inexact, PyTree

from uf2jax._arrays import Array, Scalar, dot, namespace
from uf2jax._detection.dichroism import handed_models, wavenumbers_of
from uf2jax._detection.heterodyne import emitted, heterodyne
from uf2jax._detection.lineshape import damping
from uf2jax._detection.orientational_average import Average, anisotropy, averaged
from uf2jax._detection.populations import populations_of
from uf2jax._detection.time_zero import interpolate
from uf2jax._detection.transforms import GapAxes, transformed
from uf2jax._dynamics.driven_system import DrivenSystem, medium_of
from uf2jax._dynamics.emission import EmissionGrid
from uf2jax._dynamics.theory import Theory
from uf2jax._experiments.detector import Detector, pulses_of
from uf2jax._experiments.experiment import LOCAL_OSCILLATOR, Observable
from uf2jax._experiments.interactions import Interaction, PhaseMatching
from uf2jax._hamiltonian.basis import Basis
from uf2jax._hamiltonian.levels import Levels
from uf2jax._hamiltonian.pruning import states_to_propagate
from uf2jax._model.model import Model
from uf2jax._model.pulses import polarization_of
from uf2jax._pytrees import Module


class Contribution(Module):
    """The grids for the signal of one phase-matching condition."""

    matching: PhaseMatching = eqx.field(static=True)
    grids: PyTree
    """What the theory's `grids` gave."""
    axes: GapAxes
    delays: Float[Array, " delay"] | None
    """The gaps before the last pulse, if there is more than one pulse."""
    panels: Float[Array, " edge"] | None = None
    """If the time zero can move, the edges of the ranges of delay in which it is interpolated."""
    parted_grids: PyTree | None = None
    """What the theory's `parted_grids` gave, for the delays after those panels."""


class Layout(Module):
    """Everything about a spectrum that does not depend on the model's values."""

    theory: Theory = eqx.field(static=True)
    basis: Basis = eqx.field(static=True)
    frame: Scalar
    """The frequency of the rotating frame, in cm⁻¹."""
    horizon: Scalar
    """The longest time for which anything evolves, in fs."""
    average: Average | None
    detector: Detector
    contributions: tuple[Contribution, ...]
    order: tuple[int, ...] = eqx.field(static=True)
    """The permutation that takes the axes from the order of time to that of the result."""
    real: bool = eqx.field(static=True)
    beats: Complex[Array, "beat delay"] | None
    """The Fourier transform over the delays, in a beat map."""
    observable: Observable = eqx.field(static=True)
    emission: EmissionGrid | None
    """The times of steady-state fluorescence, which has no `contributions`."""


class Spectrum(NamedTuple):
    """One molecule's signal, and the eigensystem that it came from."""

    views: Inexact[Array, "view sum *axis"]
    """A signal for each sum of terms. Anisotropy has two views: parallel and perpendicular."""
    eigensystem: Levels
    levels: Levels
    """The part of the eigensystem that was propagated."""


def spectrum(
    layout: Layout,
    model: Model,
    time_zero: Float[Array, " #column"] | None = None,
    eigensystem: Levels | None = None,
) -> Spectrum:
    """The steps of Rose and Krich: eigensystem, K, lineshape, heterodyne."""
    theory = layout.theory

    # Diagonalize the Hamiltonian, unless a plan's trial has done so already.
    if eigensystem is None:
        eigensystem = theory.eigensystem(model.system, layout.basis, layout.frame, layout.horizon)
    levels = states_to_propagate(eigensystem, layout.basis, layout.frame)

    def signal(driven: DrivenSystem, grids: PyTree) -> Complex[Array, "sum point column"]:
        # The theory makes P(t), in UF² by one K for each interaction (`uf2/k_operator.py`). It
        # multiplies by the lineshape as it goes, and returns the Fourier transform P(ω).
        lineshape = functools.partial(damping, model.lineshape)
        polarization = theory.polarization(driven, grids, lineshape)
        return heterodyne(layout.detector, driven.pulses[LOCAL_OSCILLATOR], polarization)

    parts = [_measured(signal, layout, x, model, levels, time_zero) for x in layout.contributions]
    return Spectrum(_in_order(layout, sum(parts[1:], parts[0])), eigensystem, levels)


def observed(
    layout: Layout,
    model: Model,
    time_zero: Float[Array, " #column"] | None = None,
    eigensystem: Levels | None = None,
) -> Spectrum:
    """The `spectrum`, unless circular dichroism or fluorescence is asked for in its place."""
    if layout.observable == "emission":
        return _fluorescence(layout, model, eigensystem)
    if layout.observable != "dichroism":
        return spectrum(layout, model, time_zero, eigensystem)
    models, wavenumber = handed_models(model)
    left, right = (spectrum(layout, each) for each in models)
    factor = wavenumbers_of(layout.detector.frequencies) / wavenumber  # type: ignore[arg-type]
    return left._replace(views=factor * (left.views - right.views))


def combined(
    layout: Layout, views: Inexact[Array, "view sum *axis"]
) -> Inexact[Array, " sum *axis"]:
    """The result from the views, once those have been averaged over any disorder."""
    return with_beats(layout, views if len(views) == 1 else anisotropy(*views)[None])[0]


def with_beats(
    layout: Layout, views: Inexact[Array, "view sum *axis"]
) -> Inexact[Array, "view sum *axis"]:
    """The views, Fourier transformed over their delays if the signal is a beat map."""
    return views if layout.beats is None else transformed(layout.beats, views, 2)


def _measured(
    signal: Callable[[DrivenSystem, PyTree], Complex[Array, "sum point column"]],
    layout: Layout,
    part: Contribution,
    model: Model,
    levels: Levels,
    time_zero: Float[Array, " #column"] | None,
) -> Inexact[Array, "view sum *gap column"]:
    """The `signal` of one contribution, on the axes of its gaps and averaged over orientations."""
    xp, driven = namespace(levels), _driven(layout, part.matching.pulses, model, levels)
    shift = 0 if time_zero is None else time_zero
    waits = None if part.delays is None else part.delays[:, None] - shift

    def on_axes(driven: DrivenSystem) -> Inexact[Array, "sum *gap column"]:
        values = part.axes.arranged(signal(driven, part.grids), model.lineshape)
        if part.panels is None or waits is None:
            return values
        # Each column has its own time zero: interpolate it near zero, and compute it later on.
        early, late = interpolate(part.panels, values[0].real, waits), xp.full((), np.nan)
        if part.parted_grids is not None:
            late = signal(driven._replace(time_zero=time_zero), part.parted_grids)[0].real
        return xp.where(waits >= part.panels[-1], late, early)[None]

    if layout.observable == "populations":
        return populations_of(
            on_axes, driven, layout.average, part.matching.interactions, layout.basis
        )
    return averaged(on_axes, driven, layout.average, part.matching.interactions, waits)


def _fluorescence(layout: Layout, model: Model, eigensystem: Levels | None) -> Spectrum:
    theory, grid = layout.theory, layout.emission
    assert grid is not None
    if eigensystem is None:
        eigensystem = theory.eigensystem(model.system, layout.basis, layout.frame, layout.horizon)
    levels = states_to_propagate(eigensystem, layout.basis, layout.frame)

    def signal(driven: DrivenSystem) -> Float[Array, "1 column"]:
        correlation = theory.emission(driven, grid) * damping(model.lineshape, grid.times)
        return emitted(layout.detector, dot(correlation, grid.waves))[None]

    driven, probe = _driven(layout, ("probe",), model, levels), (Interaction("probe", 1),)
    return Spectrum(averaged(signal, driven, layout.average, probe, None), eigensystem, levels)


def _driven(layout: Layout, names: tuple[str, ...], model: Model, levels: Levels) -> DrivenSystem:
    pulses = pulses_of(model, names, layout.detector.kind)
    vectors = {name: polarization_of(pulse) for name, pulse in pulses.items()}
    medium = medium_of(levels, vectors, averaged=layout.average is not None)
    return DrivenSystem(model.system, medium, np.ones(1), pulses, names[-1], layout.detector)


def _in_order(
    layout: Layout, views: Inexact[Array, "view sum *gap column"]
) -> Inexact[Array, "view sum *axis"]:
    views = views.real if layout.real else views
    if layout.detector.kind in ("integrator", "fluorescence"):
        views = views[..., 0]
    return views.transpose(0, 1, *(2 + axis for axis in layout.order))
