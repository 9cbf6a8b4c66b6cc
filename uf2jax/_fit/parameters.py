"""Which parameters a fit moves, within which bounds, and which follow others."""

import graphlib
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float

from uf2jax import _checks as check
from uf2jax._arrays import Array
from uf2jax._errors import InputError, located, one_of
from uf2jax._fit.instrument import Instrument
from uf2jax._paths import get, mirror, parse, replace, spelled
from uf2jax._signals.model import Model

Setup: TypeAlias = dict[str, Any]
"""A model's parts and the instrument, under the names with which their paths begin."""

SCALE, BASELINE, TIME_ZERO = "instrument.scale", "instrument.baseline", "instrument.time_zero"

_MODEL_PARTS = ("system", "pulses", "lineshape", "disorder")
_LOWEST = {"fwhm": 1e-3, "frequency": 1e-3} | dict.fromkeys(
    ["huang_rhys", "temperature", "lorentzian_hwhm", "gaussian_sigma", "dipole_length", "sigma"],
    0.0,
)
_DERIVED_FROM = {"zero_zero": "energy"} | dict.fromkeys(
    ["dipole_length", "dipole_azimuth", "dipole_elevation"], "dipole"
)


class Free(NamedTuple):
    path: str
    low: float
    high: float


class Tie(NamedTuple):
    """path = scale × source + offset."""

    path: str
    source: str
    scale: float
    offset: float


@dataclass(frozen=True)
class Parameters:
    free: tuple[Free, ...]
    """Searched by the optimizer."""
    ties: tuple[Tie, ...]
    """Each after those that it depends on."""
    linear: tuple[str, ...]
    """Solved exactly at every step."""

    def applied(self, setup: Setup, values: Float[Array, " free"]) -> Setup:
        changes = {free.path: value for free, value in zip(self.free, values, strict=True)}
        for path, source, scale, offset in self.ties:
            changes[path] = scale * get(replace(setup, changes), source) + offset
        return replace(setup, changes)


def setup_of(model: Model, instrument: Instrument) -> Setup:
    return {**{name: getattr(model, name) for name in _MODEL_PARTS}, "instrument": instrument}


def model_of(setup: Setup) -> Model:
    return Model(*(setup[name] for name in _MODEL_PARTS))


def parameters_of(setup: Setup, requests: Mapping[str, Any]) -> Parameters:
    """Check `requests`, which maps paths to bounds or ties, against the `setup`."""
    free, ties = [], []
    linear = [SCALE] if setup["instrument"].scale is None or SCALE in requests else []
    for path, request in requests.items():
        with located(f"{path}: "):
            options = _options(request)
        if path in (SCALE, BASELINE):
            if options:
                raise InputError(
                    f"{path}: is solved exactly, so it takes no bounds or tie. Use {{}}."
                )
            linear += [BASELINE] if path == BASELINE else []
        elif "tie" in options:
            ties += _ties(setup, path, options)
        else:
            free += [_free(entry, options) for entry in _entries(setup, path)]
    _check_distinct([each.path for each in free] + [tie.path for tie in ties])
    return Parameters(tuple(free), _in_order(ties), tuple(linear))


def start_of(setup: Setup, parameters: Parameters) -> Float[np.ndarray, " free"]:
    values = [float(get(setup, free.path)) for free in parameters.free]
    for (path, low, high), value in zip(parameters.free, values, strict=True):
        if not low <= value <= high:
            raise InputError(
                f"{path}: starts at {value:g}, outside its bounds {low:g} to {high:g}. "
                "Change its value in the model, or widen the bounds."
            )
    return np.array(values)


def _options(request: Any) -> dict[str, Any]:
    if isinstance(request, tuple | list) and len(request) == 2:
        request = {"min": request[0], "max": request[1]}
    if not isinstance(request, Mapping):
        raise InputError(f"expected min and max, or a tie, got {request!r:.60}.")
    for key in request:
        one_of("key", key, ["min", "max", "tie", "scale", "offset"])
    options = {key: value for key, value in request.items() if value is not None}
    if options.keys() & ({"min", "max"} if "tie" in options else {"scale", "offset"}):
        raise InputError("takes either min and max, or a tie with its scale and offset.")
    return options


def _entries(setup: Setup, path: str) -> list[str]:
    """The paths of single numbers that `path` stands for: itself, or a vector's entries."""
    value, keys = get(setup, path), parse(path)
    if (
        not isinstance(value, np.ndarray | np.generic)
        or value.ndim > 1
        or keys[-2:-1] == ("couplings",)
    ):
        raise InputError(f"{path}: is not a number or a vector. Name a parameter inside it.")
    if np.iscomplexobj(value):
        raise InputError(f"{path}: is complex, and only real parameters can be fitted.")
    if keys[-3:-2] == ("couplings",) and keys[-1] == keys[-2]:
        raise InputError(f"{path}: the diagonal stays zero. Fit the site's energy instead.")
    return [spelled((*keys, *index)) for index in np.ndindex(value.shape)]


def _free(path: str, options: dict[str, Any]) -> Free:
    with located(f"{path}: "):
        low, high = _bound("min", options, -math.inf), _bound("max", options, math.inf)
    low = max(low, _LOWEST.get(path.rpartition(".")[2], low))
    if low >= high:
        raise InputError(f"{path}: its min, {low:g}, must lie below its max, {high:g}.")
    return Free(path, low, high)


def _bound(name: str, options: dict[str, Any], default: float) -> float:
    value = options.get(name, default)
    return default if value == default else float(check.scalar(name, value))


def _ties(setup: Setup, path: str, options: dict[str, Any]) -> list[Tie]:
    entries = _entries(setup, path)
    with located(f"{path}: tie: "):
        if options["tie"] in (SCALE, BASELINE):
            raise InputError(f"{options['tie']} is solved last, so nothing can follow it.")
        sources = _entries(setup, options["tie"])
        if len(sources) != len(entries):
            raise InputError(f"{options['tie']} has {len(sources)} entries, not {len(entries)}.")
        scale, offset = _bound("scale", options, 1.0), _bound("offset", options, 0.0)
    return [Tie(*pair, scale, offset) for pair in zip(entries, sources, strict=True)]


def _check_distinct(paths: list[str]) -> None:
    for index, path in enumerate(paths):
        for other in paths[:index]:
            if _canonical(other) == _canonical(path) or _sets(other, path) or _sets(path, other):
                raise InputError(f"{path}: sets the same thing as {other}. Keep one of them.")


def _canonical(path: str) -> str:
    return min(spelled(parse(path)), spelled(mirror(parse(path))))


def _sets(derived: str, stored: str) -> bool:
    """Whether `derived` is set by changing `stored`."""
    owner, _, name = derived.rpartition(".")
    return (
        name in _DERIVED_FROM
        and stored.startswith(f"{owner}.{_DERIVED_FROM[name]}")
        and (stored.rpartition(".")[2] not in _DERIVED_FROM)
    )


def _in_order(ties: list[Tie]) -> tuple[Tie, ...]:
    def feeds(tie: Tie, source: str) -> bool:
        """A derived source depends on the whole of its site, and a stored one on its own."""
        owner, _, name = source.rpartition(".")
        if name in _DERIVED_FROM and _canonical(tie.path) != _canonical(source):
            parts = ("energy", "modes") if name == "zero_zero" else ("dipole[",)
            return tie.path.startswith(tuple(f"{owner}.{part}" for part in parts))
        return _canonical(tie.path) == _canonical(source) or _sets(tie.path, source)

    needs = {tie: [other for other in ties if feeds(other, tie.source)] for tie in ties}
    try:
        return tuple(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        circle = " -> ".join(tie.path for tie in error.args[1])
        raise InputError(f"{circle}: these ties form a circle. Make one of them free.") from None
