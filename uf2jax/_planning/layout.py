"""From an experiment and its discretization to the `Layout` that the pipeline runs on."""

import math

import numpy as np

from uf2jax._detection.orientational_average import average_of
from uf2jax._detection.time_zero import panels_of, sample_points
from uf2jax._detection.transforms import GapAxes, sampling_of
from uf2jax._dynamics.discretization import Discretization, horizon_of
from uf2jax._errors import InputError
from uf2jax._experiments.arrivals import arrivals_of
from uf2jax._experiments.detector import detector_of
from uf2jax._experiments.experiment import Experiment
from uf2jax._experiments.interactions import PhaseMatching
from uf2jax._experiments.signals.beats import beat_kernel
from uf2jax._labels import in_order
from uf2jax._pipeline import Contribution, Layout

MAX_POINTS = 10**8


def layout_of(
    experiment: Experiment, discretization: Discretization, *, movable_zero: bool = False
) -> Layout:
    """The grids for an experiment. With `movable_zero` they serve any time zero."""
    build = _with_movable_zero if movable_zero else _contribution
    axes, beats = dict(experiment.scans), experiment.beats
    theory, emits = discretization.theory, experiment.observable == "emission"
    return Layout(
        theory,
        discretization.basis,
        np.array(discretization.frame, float),
        np.array(horizon_of(experiment, discretization)),
        average_of(experiment),
        detector_of(experiment, discretization.frame),
        tuple(
            build(experiment, each, discretization) for each in experiment.matchings if not emits
        ),
        tuple(list(axes).index(name) for name in in_order(axes)),
        experiment.real,
        None if beats is None else beat_kernel(axes["delays"], beats.points),
        experiment.observable,
        theory.emission_grid(experiment, discretization) if emits else None,
    )


def _contribution(
    experiment: Experiment, matching: PhaseMatching, discretization: Discretization
) -> Contribution:
    indices, columns = range(len(experiment.gaps)), experiment.columns
    samplings = [sampling_of(experiment, matching, index, discretization) for index in indices]
    gaps = [each.times for each in samplings]
    if (count := math.prod(map(len, gaps)) * (len(columns.points) if columns else 1)) > MAX_POINTS:
        raise InputError(
            f"signal: takes {count:.3g} points in time, and the limit is {MAX_POINTS:.0e}. Ask "
            "for fewer delays or a narrower range of frequencies, or broaden the lineshape."
        )
    arrivals = arrivals_of(experiment.pulses, gaps)
    return Contribution(
        matching,
        discretization.theory.grids(experiment, matching, discretization, arrivals),
        GapAxes.of(matching, samplings, discretization.frame),
        experiment.gaps[-1].points if experiment.gaps else None,
    )


def _with_movable_zero(
    experiment: Experiment, matching: PhaseMatching, discretization: Discretization
) -> Contribution:
    theory, delays, pulses = discretization.theory, experiment.gaps[0].points, experiment.pulses
    parted = theory.parted_grids(
        experiment, matching, discretization, arrivals_of(pulses, [delays])
    )
    panels = panels_of(experiment, discretization, until_parted=parted is not None)
    samples = sample_points(panels)
    grids = theory.grids(experiment, matching, discretization, arrivals_of(pulses, [samples]))
    axes = GapAxes(samples.shape, None, None, ())
    return Contribution(matching, grids, axes, delays, panels, parted)
