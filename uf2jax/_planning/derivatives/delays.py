"""The experiment for which `Plan.at` is planned: the plan's own, at all delays within its range."""

from __future__ import annotations

import numpy as np

from uf2jax._detection.moving_delays import delay_gap, parting_delay
from uf2jax._errors import InputError
from uf2jax._experiments.experiment import Experiment
from uf2jax._model.pulses import Interval
from uf2jax._numerics.discretization import Discretization, hull

_SAMPLES = 24
"""How many delays stand for the whole range, and how many for the overlap of the pulses."""


def range_of_delays(experiment: Experiment) -> Interval:
    """The first and the last of an experiment's delays, if the signal can be had between them."""
    if experiment.beats is not None or all(gap.name != "delays" for gap in experiment.gaps):
        raise InputError("delays: this signal has no axis `delays`. Call the plan itself.")
    gap = delay_gap(experiment)
    if any(each.coherences[gap] for each in experiment.matchings):
        raise InputError(
            "delays: the double-quantum signal oscillates with them at an optical frequency, and "
            "is not interpolated. Give the delays to the signal, and call the plan itself."
        )
    return hull([experiment.gaps[gap].points])


def at_all_delays(experiment: Experiment, discretization: Discretization) -> Experiment:
    """The experiment with enough delays to stand for all between its first and its last."""
    first, last = range_of_delays(experiment)
    overlap = parting_delay(experiment, discretization) * np.linspace(-1, 1, _SAMPLES)
    gaps, gap = list(experiment.gaps), delay_gap(experiment)
    points = [gaps[gap].points, np.linspace(first, last, _SAMPLES), np.clip(overlap, first, last)]
    gaps[gap] = gaps[gap]._replace(points=np.unique(np.concatenate(points)))
    return experiment._replace(gaps=tuple(gaps))
