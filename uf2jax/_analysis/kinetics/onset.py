"""A first estimate of the time zero at each wavelength, from all wavelengths together.

Every delay is tried as the start of a few exponentials. The best start at one wavelength may be a
later feature, so the chosen polynomial is the one with the least misfit over all wavelengths.
"""

from __future__ import annotations

import numpy as np
from jaxtyping import Float

from uf2jax._analysis.kinetics.sample import Sample

_CANDIDATES = 240
_DRAWS = 3000
_EXPONENTIALS = 5


def onset_of(sample: Sample) -> Float[np.ndarray, " power"] | None:
    """The coefficients of the time zero, or None if the signal began before the first delay."""
    delays, values = sample.delays, _filled(sample)
    places = np.unique(np.linspace(1, len(delays) - 6, _CANDIDATES).astype(int))
    starts = (delays[places] + delays[places - 1]) / 2
    left = np.array([_left(sample, values, each) for each in starts])
    costs = np.log(left / left.min(axis=0))
    best, columns = starts[costs.argmin(axis=0)], np.arange(len(values))

    def total(zeros: Float[np.ndarray, "draw column"]) -> Float[np.ndarray, " draw"]:
        return sum(np.interp(zeros[:, n], starts, costs[:, n]) for n in columns) + 0 * zeros[:, 0]

    random, count = np.random.default_rng(0), min(3, max(len(columns) // 3, 1))
    powers, tried = sample.powers(count), [np.outer(starts, np.eye(count)[0])]
    clarity = np.minimum(np.median(costs, axis=0), 1) + 1e-9
    for size in range(2, count + 1):
        picks = random.choice(columns, (_DRAWS, size), p=clarity / clarity.sum())
        picks = picks[(np.diff(np.sort(picks), axis=1) > 0).all(axis=1)]
        through = np.linalg.solve(powers[picks, :size], best[picks, None])[..., 0]
        tried.append(np.pad(through, [(0, 0), (0, count - size)]))
    polynomials = np.concatenate(tried)
    # A further coefficient must gain more than it would by chance.
    scores = total(polynomials @ powers.T) + 10 / len(delays) * (polynomials != 0).sum(axis=1)
    chosen = polynomials[scores.argmin()]

    smooth = np.log(_left(sample, values, delays[0] - sample.step_at(delays[0])) / left.min(axis=0))
    gain = np.average(smooth, weights=clarity) - np.average(
        [np.interp(x, starts, costs[:, n]) for n, x in enumerate(powers @ chosen)], weights=clarity
    )
    return chosen if gain > 0.3 or starts_small(sample) else None


def _filled(sample: Sample) -> Float[np.ndarray, "column delay"]:
    """A sample's values in units of the noise, interpolated where they are missing."""
    places = np.arange(len(sample.delays))
    return np.array(
        [
            np.median(weights[weights > 0]) * np.interp(places, places[weights > 0], x[weights > 0])
            for x, weights in zip(sample.values, sample.weights, strict=True)
        ]
    )


def _left(
    sample: Sample, values: Float[np.ndarray, "column delay"], start: float
) -> Float[np.ndarray, " column"]:
    """The sum of squares left by a fit of a constant and exponentials that begin at `start`."""
    since, step = sample.delays - start, sample.step_at(start)
    count = min(_EXPONENTIALS, max(int((since > 0).sum()) // 4, 1))
    lifetimes = np.geomspace(3 * since[-1], min(4 * step, since[-1]), count)
    rise = np.clip(0.5 + since / (2 * step), 0, 1)[:, None]
    shapes = rise * np.exp(-np.maximum(since, 0)[:, None] / lifetimes)
    basis = np.linalg.qr(np.column_stack([np.ones(len(since)), shapes]))[0]
    squares = (values**2).sum(axis=1)
    return np.maximum(squares - ((values @ basis) ** 2).sum(axis=1), 1e-12 * squares + 1e-300)


def starts_small(sample: Sample) -> bool:
    """Whether the first spectrum is far weaker than the strongest, at most wavelengths."""
    peaks = np.quantile(abs(values := _filled(sample)), 0.98, axis=1)
    return bool(np.average(abs(values[:, 0]) < 0.3 * peaks, weights=np.minimum(peaks, 30)) > 0.6)
