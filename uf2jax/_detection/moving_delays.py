"""The signal at delays that are chosen after the plan was made, from Chebyshev panels.

`Plan.at` asks for any delays, and a chirped probe for different ones at each frequency. Once the
pulses have parted, a theory may give those directly. Otherwise the signal is computed at fixed
delays, and interpolated between them.
"""

from __future__ import annotations

import math

import equinox as eqx
import numpy as np
from jaxtyping import Float, Inexact

from uf2jax._arrays import Array, namespace
from uf2jax._errors import InputError
from uf2jax._experiments.driven_system import Delays
from uf2jax._experiments.experiment import Axis, Experiment
from uf2jax._model.pulses import Interval
from uf2jax._numerics.discretization import Discretization
from uf2jax._numerics.interpolation import panel_length, series_matrix, summed_series
from uf2jax._pytrees import Module
from uf2jax._units import TWO_PI_C

_MAX_PANELS = 2_000
_DEGREE = 16
_NODES = -np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)
_GROWTH = 6
"""The ratio of a panel's last delay to its first, once nothing oscillates."""


class Panels(Module):
    """Neighbouring ranges of the delay, in each of which one polynomial follows the signal."""

    edges: Float[Array, " edge"]
    gap: int = eqx.field(static=True)
    """Which of the experiment's gaps is the delay."""

    @property
    def samples(self) -> Axis:
        """The delays to compute. They stay just inside their panel: impulses jump at its edge."""
        edges, fractions = np.asarray(self.edges), (1 + _NODES * (1 - 1e-9)) / 2
        return (edges[:-1, None] + np.diff(edges)[:, None] * fractions).ravel()

    def interpolated(
        self, signal: Inexact[Array, "sum *gap column"], delays: Float[Array, " delay #column"]
    ) -> Inexact[Array, "sum *gap column"]:
        """From the `signal` at the samples to that at other `delays`, clipped to the panels."""
        xp, edges = namespace(signal, delays), self.edges
        signal = xp.moveaxis(signal, 1 + self.gap, 0)
        by_panel = signal.reshape(len(edges) - 1, _DEGREE + 1, -1)
        series = (series_matrix(_NODES) @ by_panel).swapaxes(0, 1).reshape(_DEGREE + 1, -1)

        # Unlike `clip`, this keeps the whole derivative at a delay that lies on the outer edge.
        delays = xp.where(
            delays < edges[0], edges[0], xp.where(delays > edges[-1], edges[-1], delays)
        )
        panel = xp.searchsorted(edges[1:-1], delays, side="right")
        x = 2 * (delays - edges[panel]) / xp.diff(edges)[panel] - 1
        places = panel * by_panel.shape[2] + np.arange(by_panel.shape[2])
        # NumPy is quicker with one term in its cache at a time, and XLA compiles one gather sooner.
        terms = (row[places] for row in series[::-1]) if xp is np else series[::-1, places]
        values = summed_series(terms, x).reshape(len(delays), *signal.shape[1:])
        return xp.moveaxis(values, 0, 1 + self.gap)

    def after(self, delays: Delays) -> Delays:
        """The delays, with any within the panels moved to where a decay cannot overflow."""
        if delays.time_zero is not None:  # then the theory sees to that, column by column
            return delays
        end = self.edges[-1]
        return Delays(namespace(delays).where(delays.values < end, end, delays.values))


def parting_delay(experiment: Experiment, discretization: Discretization) -> float:
    """The delay beyond which the pulses before it have passed when the next one comes."""
    gap, names = delay_gap(experiment), experiment.pulses
    return max(discretization.partings[a, b] for a in names[: gap + 1] for b in names[gap + 1 :])


def delay_gap(experiment: Experiment) -> int:
    """The index of the gap that is the delay or the waiting time."""
    names = [each.name for each in experiment.gaps]
    return names.index("delays") if "delays" in names else len(names) - 1


def panels_of(
    experiment: Experiment, discretization: Discretization, reach: Interval, *, until_parted: bool
) -> Panels:
    """Panels for the delays within `reach`. One edge is at zero, where the signal may jump.

    They end where the pulses have parted, if the theory takes over from there. Otherwise they
    resolve the beats until those have died, and then grow.
    """
    first, last = reach
    if len(experiment.gaps) == 1:
        first = max(first, min(_onset(experiment, discretization), last - 1))
    parting = even_end = parting_delay(experiment, discretization)
    if not until_parted:
        even_end += (discretization.settling_time or (lambda: math.inf))()
    beats_end = even_end = min(even_end, last)
    if discretization.beats is not None:
        even_end = min(2 * parting, last)
    length = panel_length(
        len(_NODES), discretization.delay_bandwidth, discretization.resolution.cutoff
    )
    if (count := (even_end - first) / length) > _MAX_PANELS:
        raise InputError(
            f"delays: to move them, {even_end - first:.3g} fs of beats would need {count:.3g} "
            f"panels, and the limit is {_MAX_PANELS}. Damp the modes, or use a shorter window."
        )

    jumps = np.clip([first, *_crossings(experiment, discretization), even_end], first, even_end)
    knots = np.unique(jumps) if first < even_end else np.array([first])
    parts = [knots]
    for start, stop in zip(knots, knots[1:], strict=False):
        parts.append(np.linspace(start, stop, math.ceil((stop - start) / length) + 1))
    end = knots[-1]
    while (beats := discretization.beats) is not None and end < beats_end:
        bandwidth = min(TWO_PI_C * beats.after(end - parting), discretization.delay_bandwidth)
        longest = panel_length(len(_NODES), bandwidth, discretization.resolution.cutoff)
        end = min(end + min(longest, max(end, length)), beats_end)
        parts.append(np.array([end]))
    if not until_parted and end < last:
        parts.append(np.geomspace(end, last, math.ceil(math.log(last / end, _GROWTH)) + 1))
    return Panels(np.unique(np.concatenate(parts)), delay_gap(experiment))


def _onset(experiment: Experiment, discretization: Discretization) -> float:
    """The delay before which a pump comes too late to change what the probe has caused."""
    pump, probe = (discretization.pulse_ranges[name].span for name in experiment.pulses)
    lasting = probe[1] + (discretization.dephasing_time or math.inf)
    return min(pump[0] - min(discretization.decay_time, lasting), -1.0)


def _crossings(experiment: Experiment, discretization: Discretization) -> list[float]:
    """The delays at which two pulses pass each other: zero, and more between impulses."""
    if any(each.band is not None for each in discretization.pulse_ranges.values()):
        return [0.0]
    others = (x for x in experiment.gaps if not x.is_spectral and x.name != "delays")
    return [0.0, *(-time for each in others for time in each.points)]
