"""The signal at any delay near zero, from its values on Chebyshev panels.

A time zero that varies with frequency asks for every frequency at its own delays. Once the
pulses have parted that is a phase, and before then it is this interpolation.
"""

from __future__ import annotations

import math

import numpy as np
from jaxtyping import Float

from uf2jax._arrays import Array, namespace
from uf2jax._dynamics.discretization import Discretization
from uf2jax._errors import InputError
from uf2jax._experiments.experiment import Experiment

_MAX_PANELS = 2_000
_DEGREE = 16
_POINTS = -np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)


def panels_of(
    experiment: Experiment, discretization: Discretization, *, until_parted: bool
) -> Float[np.ndarray, " edge"]:
    """The edges of the panels, from where the signal begins and with one at zero delay.

    They end where the pulses have parted, if the theory can move the time zero from there on.
    Otherwise they go on until the beats have died, and then grow to well past the last delay.
    """
    pump, probe = (discretization.pulse_ranges[name].span for name in experiment.pulses)
    length = _panel_length(discretization.delay_bandwidth, discretization.resolution.cutoff)
    lasting = min(discretization.decay_time, probe[1] + (discretization.dephasing_time or math.inf))
    ends, slow = [min(pump[0] - lasting, -1.0), pump[1] - probe[0]], np.zeros(0)
    if not until_parted:
        delays = experiment.gaps[0].points
        last = 1.2 * max(delays.max(), np.ptp(delays)) + 300
        ends[1] = min(ends[1] + discretization.theory.settling_time(discretization), last)
        slow = np.geomspace(ends[1], last, math.ceil(math.log(last / ends[1], 6)) + 1)[1:]
    if (count := (ends[1] - ends[0]) / length) > _MAX_PANELS:
        raise InputError(
            f"instrument.time_zero: to move it, {ends[1]:.3g} fs of beats would need {count:.3g} "
            f"panels, and the limit is {_MAX_PANELS}. Damp the modes, or fit a shorter window."
        )
    sides = [np.linspace(0, end, math.ceil(abs(end) / length) + 1) for end in ends]
    return np.unique(np.concatenate([*sides, slow]))


def _panel_length(bandwidth: float, cutoff: float) -> float:
    """The longest panel, in fs, on which frequencies up to `bandwidth` rad/fs are resolved.

    The first term dropped from the Chebyshev series of exp(ixy) is about (x/2)ⁿ / n!.
    """
    terms = _DEGREE + 1
    return 4 * (cutoff * math.factorial(terms)) ** (1 / terms) / bandwidth


def sample_points(edges: Float[np.ndarray, " edge"]) -> Float[np.ndarray, " sample"]:
    """The delays to compute. They stay just inside their panel: impulses jump at its edge."""
    fractions = (1 + _POINTS * (1 - 1e-9)) / 2
    return (edges[:-1, None] + np.diff(edges)[:, None] * fractions).ravel()


def interpolate(
    edges: Float[Array, " edge"],
    samples: Float[Array, "sample frequency"],
    delays: Float[Array, "delay frequency"],
) -> Float[Array, "delay frequency"]:
    """The signal of each frequency at its own `delays`, which are first clipped to the panels."""
    xp = namespace(samples, delays)
    to_series = np.linalg.inv(np.polynomial.chebyshev.chebvander(_POINTS, _DEGREE))
    panels = samples.reshape(len(edges) - 1, _DEGREE + 1, -1)
    series = (to_series @ panels).swapaxes(0, 1).reshape(_DEGREE + 1, -1)

    delays = xp.clip(delays, edges[0], edges[-1])
    panel = xp.searchsorted(edges[1:-1], delays, side="right")
    twice = 4 * (delays - edges[panel]) / xp.diff(edges)[panel] - 2
    places = panel * samples.shape[1] + np.arange(samples.shape[1])
    # NumPy is quicker with one term in its cache at a time, and XLA compiles one gather sooner.
    terms = (row[places] for row in series[::-1]) if xp is np else series[::-1, places]
    this, following = 0, 0  # Clenshaw's recurrence
    for term in terms:
        this, following = term + twice * this - following, this
    return this - twice / 2 * following
