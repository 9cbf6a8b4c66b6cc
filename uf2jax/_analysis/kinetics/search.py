"""The search for a map's time zero, response, lifetimes and beats.

A component is kept only if it lowers the misfit by more than chance would.
"""

from collections.abc import Sequence

import numpy as np

from uf2jax._analysis.kinetics.beats import beats_in
from uf2jax._analysis.kinetics.exponentials import (
    Decays,
    Fitted,
    Limits,
    Timing,
    is_significant,
    refined,
)
from uf2jax._analysis.kinetics.onset import onset_of, starts_small
from uf2jax._analysis.kinetics.sample import Sample

_MOST_LIFETIMES = 6
_CROWDED_WORTH = 0.1
_NO_BEATS = np.zeros((0, 2))


def decays_of(samples: Sequence[Sample], beats: bool = True) -> Decays:
    """Find the timings, lifetimes and beats of the samples. Pure noise gives no lifetimes."""
    timings = list(map(_timing, samples))
    fitted = _searched(samples, timings)
    for index, sample in enumerate(samples):
        # What looks like a rise on a background may be a decay that began before the first delay.
        if timings[index].seen and not starts_small(sample):
            others = [_unseen(sample) if n == index else x for n, x in enumerate(timings)]
            if not is_significant(other := _searched(samples, others), fitted, 4 / len(samples)):
                fitted, timings = other, others
    if not len(fitted.decays.lifetimes):
        return fitted.decays
    if beats and len(found := beats_in(fitted)):
        fitted = _pruned(refined(samples, fitted.decays._replace(beats=found), 1e-3, timed=True))
    decays = fitted.decays
    return decays._replace(lifetimes=np.sort(decays.lifetimes))


def with_one_fewer(samples: Sequence[Sample], decays: Decays) -> Decays:
    """The decays without their least useful lifetime, after the others are refined."""
    fewer = _fewer(samples, decays).decays
    return fewer._replace(lifetimes=np.sort(fewer.lifetimes))


def _searched(samples: Sequence[Sample], timings: Sequence[Timing]) -> Fitted:
    fitted = _with_lifetimes(Fitted(samples, Decays(np.zeros(0), _NO_BEATS, tuple(timings))), False)
    if not len(fitted.decays.lifetimes):
        return fitted
    fitted = _with_lifetimes(refined(samples, fitted.decays, 1e-3, timed=True), True)
    fitted = _without_idle_artefacts(_pruned(_without_flashes(fitted)))
    return refined(samples, fitted.decays, 1e-4, timed=True)


def _unseen(sample: Sample) -> Timing:
    step = sample.step_at(first := sample.delays[0])
    return Timing(np.array([min(0, first - step)]), step / 4, seen=False)


def _timing(sample: Sample) -> Timing:
    """Fit a map's time zero and response, with a series of lifetimes that fits any smooth decay."""
    delays = sample.delays
    if (onset := onset_of(sample)) is None:
        return _unseen(sample)
    step = sample.step_at(onset[0])
    onset = np.pad(onset, (0, int(len(sample.values) >= 16)))
    rungs = min(5, max(int((delays > onset[0]).sum()) // 5, 1))

    def ladder(timing: Timing) -> Decays:
        span = max(delays[-1] - onset[0], 4 * timing.fwhm)
        return Decays(np.geomspace(2 * span, 2 * timing.fwhm, rungs), _NO_BEATS, (timing,))

    widths = (Timing(onset, x, True, False, True) for x in step * 2.0 ** np.arange(6))
    narrow = [x for x in widths if x.fwhm <= max(np.ptp(delays) / 8, step)]
    fitted = min((Fitted([sample], ladder(x)) for x in narrow), key=lambda x: x.squares)
    fitted = refined([sample], fitted.decays, 1e-2, timed=True)
    (timing,) = fitted.decays.timings
    before = (fitted.parts[0].times < -timing.fwhm).sum(axis=1)
    timing = timing._replace(background=bool(np.quantile(before, 0.2) >= 2))
    plain = Fitted([sample], fitted.decays._replace(timings=(timing,)))
    widened = plain.decays._replace(timings=(timing._replace(artefact=True),))
    fitted = refined([sample], widened, 1e-2, timed=True)
    return fitted.decays.timings[0] if is_significant(plain, fitted, 3) else timing


def _with_lifetimes(fitted: Fitted, timed: bool) -> Fitted:
    """Add the most useful lifetime again and again, while each lowers the misfit enough."""
    samples = fitted.samples
    most = min(_MOST_LIFETIMES, max(max(len(x.delays) for x in samples) // 5, 1))
    while len(fitted.decays.lifetimes) < most:
        limits = Limits.of(samples, fitted.decays.timings)
        tried = np.geomspace(*limits, 16)[1:-1]
        gains = np.zeros(len(tried))
        for part in fitted.parts:
            shapes = part.unexplained(part.decays(1 / tried))
            norms = (shapes**2).sum(axis=1) + 1e-9 * part.sample.weights.max(axis=1)[:, None] ** 2
            gains += ((part.residual[:, None] @ shapes)[:, 0] ** 2 / norms).sum(axis=0)
        lifetimes = np.append(fitted.decays.lifetimes, tried[gains.argmax()])
        more = refined(samples, fitted.decays._replace(lifetimes=lifetimes), 3e-3, timed=timed)
        if not is_significant(fitted, more, 1):
            break
        fitted = more
    return fitted


def _without_flashes(fitted: Fitted) -> Fitted:
    """Search again without the lifetimes near the response's width, and keep the better fit.

    Such lifetimes can make up for a wrong time zero, and then keep it from being corrected.
    """
    decays = fitted.decays
    slow = decays.lifetimes > 2 * min(timing.fwhm for timing in decays.timings)
    if slow.all() or not slow.any():
        return fitted
    timings = tuple(x._replace(artefact=x.seen) for x in decays.timings)
    plain = Decays(decays.lifetimes[slow], decays.beats, timings)
    afresh = _with_lifetimes(refined(fitted.samples, plain, 1e-3, timed=True), True)
    return fitted if is_significant(afresh, fitted, 1) else afresh


def _without_idle_artefacts(fitted: Fitted) -> Fitted:
    """Remove each artefact that does not lower the misfit enough, since it blurs the time zero."""
    for index, timing in enumerate(fitted.decays.timings):
        if timing.artefact:
            timings = list(fitted.decays.timings)
            timings[index] = timing._replace(artefact=False)
            plain = refined(
                fitted.samples, fitted.decays._replace(timings=tuple(timings)), 1e-3, timed=True
            )
            fitted = fitted if is_significant(plain, fitted, 3 / len(timings)) else plain
    return fitted


def _pruned(fitted: Fitted) -> Fitted:
    """Remove the lifetimes that only imitated a beat or made up for a poor time zero.

    If two lifetimes are about to merge, keeping both needs a far larger gain than usual.
    """
    while len(fitted.decays.lifetimes) > 1:
        fewer = _fewer(fitted.samples, fitted.decays)
        if (
            is_significant(fewer, fitted, 1, _CROWDED_WORTH)
            if fitted.crowded
            else is_significant(fewer, fitted, 1)
        ):
            break
        fitted = fewer
    return fitted


def _fewer(samples: Sequence[Sample], decays: Decays) -> Fitted:
    """The fit without the lifetime that is needed least, once the others have adjusted."""
    each = (np.delete(decays.lifetimes, n) for n in range(len(decays.lifetimes)))
    trials = (refined(samples, decays._replace(lifetimes=x), 1e-2, steps=2) for x in each)
    return refined(samples, min(trials, key=lambda x: x.squares).decays, 1e-3, timed=True)
