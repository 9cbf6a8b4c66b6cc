"""Why a fitted lifetime may not be one of the sample, as far as a single fit can tell."""

from collections.abc import Iterable, Mapping

import numpy as np

from uf2jax._fit.components.instrument import mean_time_zero, response_width
from uf2jax._fit.result import Estimate, FittedSet, Lifetime

WITHIN_RESPONSE = (
    "within the response: it is too fast to tell from the rise and the coherent artefact"
)
BEYOND_SCAN = "beyond the scan: little of this decay was measured"
UNKNOWN = "without an error: it was held fixed, or the data do not determine it"

_NEAR, _LOOSE = 3.0, 0.2
"""Up to so many times the response, a lifetime with such a relative error counts as within it."""


def flagged(estimates: Iterable[Estimate], sets: Mapping[str, FittedSet]) -> tuple[Lifetime, ...]:
    """The `estimates` of the lifetimes, each with its flag."""
    maps = [
        each for each in sets.values() if each.data.dims in (("delays", "frequencies"), ("delays",))
    ]
    shortest = min(map(_resolution, maps), default=0.0)
    longest = max(map(_last_delay, maps), default=np.inf)

    def flag(value: float, stderr: float | None) -> str | None:
        is_loose = stderr is None or stderr > _LOOSE * value
        if value < shortest * (_NEAR if is_loose else 1):
            return WITHIN_RESPONSE
        if value > longest:
            return BEYOND_SCAN
        return UNKNOWN if stderr is None else None

    return tuple(Lifetime(*each, flag(*each)) for each in estimates)


def _resolution(part: FittedSet) -> float:
    """The FWHM of the response in fs, or the step of the delays at time zero if that is longer."""
    delays = part.data.dropna("delays", how="all")["delays"].values
    width = response_width(part.instrument, part._setup.get("pulses"))
    after = delays[delays > (mean_time_zero(part.instrument, part.data) or 0)]
    return max(width, float(np.diff(after[:3]).mean()) if len(after) > 2 else 0)


def _last_delay(part: FittedSet) -> float:
    last = float(part.data.dropna("delays", how="all")["delays"].max())
    return last - (mean_time_zero(part.instrument, part.data) or 0)
