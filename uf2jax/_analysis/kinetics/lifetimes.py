"""The lifetimes that an analysis quotes, with their whole errors and their flags."""

from typing import NamedTuple

import numpy as np

from uf2jax._analysis.kinetics.errors import lower_limit, model_errors, noise_errors, scatter_of
from uf2jax._analysis.kinetics.flags import shape_flags
from uf2jax._analysis.kinetics.job import Preliminary
from uf2jax._fit.problem.bounds import Vector
from uf2jax._fit.result import Estimate, FitResult, Lifetime
from uf2jax._fit.uncertainty.lifetimes import flagged

CONSTANT = "beyond the scan: the lower limit of a component that is not seen to decay"
LOOSE = "not determined: its error is more than half of it"


class Doubts(NamedTuple):
    """What the search knows of each lifetime, beyond the standard error of the final fit."""

    lifetimes: Vector
    """The search's own lifetimes in fs, of which the last may be infinite."""
    noises: Vector
    """The relative errors from the noise, or from the scatter among scans."""
    choices: Vector
    """The relative errors from the choice of components and ranges."""
    flags: list[str | None]
    limit: float | None
    """The least lifetime of a constant in fs, if there is one."""

    @classmethod
    def of(cls, preliminary: Preliminary) -> "Doubts":
        """Repeat the search's fit with other components and ranges."""
        fitted, source = preliminary.fitted, preliminary.sources[0]
        if not len(lifetimes := fitted.decays.lifetimes):
            return cls(lifetimes, lifetimes, lifetimes, [], None)
        noises = noise_errors(fitted)
        if source.scans:
            noises = np.maximum(noises, scatter_of(fitted, source.scans, source.data))
        limit = lower_limit(fitted) if np.isinf(lifetimes[-1]) else None
        return cls(lifetimes, noises, model_errors(fitted), shape_flags(fitted), limit)


def whole_lifetimes(doubts: Doubts, result: FitResult) -> tuple[Lifetime, ...]:
    """The lifetimes of the `result` with their whole errors, and then the limit for a constant."""
    if not len(doubts.lifetimes):
        return ()
    found = []
    for n, (value, stderr) in enumerate(result.lifetimes):
        # The search and the fit estimate the noise apart. How far they differ counts too.
        moved = abs(np.log(value / doubts.lifetimes[n]))
        noise = max(doubts.noises[n], (stderr or 0) / value, moved)
        stderr = float(value * np.hypot(noise, doubts.choices[n]))
        found.append(Estimate(value, stderr if stderr < value else None))
    lifetimes = []
    for each, flag in zip(flagged(found, result.sets), doubts.flags, strict=False):
        is_loose = (each.stderr or 0) > each.value / 2
        lifetimes.append(Lifetime(*each, flag or each.flag or (LOOSE if is_loose else None)))
    if doubts.limit is not None:
        limit = max([doubts.limit, *(each.value for each in lifetimes)])
        lifetimes.append(Lifetime(limit, None, CONSTANT))
    return tuple(lifetimes)
