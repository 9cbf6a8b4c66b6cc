"""Two axes and a matrix among arrays with names of the user's choice."""

import itertools
import re
from collections.abc import Mapping

import numpy as np

from uf2jax._data.containers import Stored
from uf2jax._data.raw import Raw, Reading
from uf2jax._data.units import AXES, Role, Units, role_of, units_in
from uf2jax._errors import InputError

_SIGNALS = ("data", "signal")


def parse(kind: str, arrays: Mapping[str, Stored], reading: Reading) -> Raw:
    shapes = {name: tuple(n for n in each.shape if n != 1) for name, each in arrays.items()}
    chosen = {role: reading.named(role, list(arrays)) for role in (*AXES, "signal")}

    def role(name: str) -> Role | None:
        given = next((each for each in chosen if chosen[each] == name), None)
        return given or role_of(_last(name)) or next(iter(units_in(f"({arrays[name].unit})")), None)

    def axes_for(signal: str) -> list[tuple[str, ...]]:
        shape = shapes[signal]
        if len(dims := arrays[signal].dims) == len(shape) and set(dims) <= arrays.keys():
            return [dims]
        fitting = [[x for x in arrays if shapes[x] == (n,) and x != signal] for n in shape]
        given = {chosen[each] for each in AXES} - {None}
        options = [x for x in itertools.product(*fitting) if len(set(x)) == len(x)]
        options = [x for x in options if given <= set(x)]
        named = [len({role(name) for name in each} & AXES.keys()) for each in options]
        return [x for x, count in zip(options, named, strict=True) if count == max(named)]

    rank = (
        len(shapes[chosen["signal"]])
        if chosen["signal"]
        else max(map(len, shapes.values()), default=0)
    )
    signals = [x for x in arrays if len(shapes[x]) == rank and chosen["signal"] in (None, x)]
    signals = [x for x in signals if rank in (1, 2) and axes_for(x)]
    signals = [x for x in signals if rank == 2 or role(x) not in AXES]
    signals = [x for x in signals if _last(x).lower() in _SIGNALS] or signals
    listed = ", ".join(f"{name} {shape}" for name, shape in itertools.islice(shapes.items(), 12))
    if not signals:
        raise InputError(f"holds {listed or 'no numbers'}, but no matrix with its two axes.")
    if len(signals) > 1:
        raise InputError(f"holds {listed}. Give `signal_name` to choose among {signals[:12]}.")
    names, *others = axes_for(signal := signals[0])
    if any(set(each) != set(names) for each in others):
        raise InputError(f"holds {listed}. Give `delay_name` and `spectral_name` to choose axes.")

    *axes, values = (_real(x, arrays[x]).reshape(shapes[x]) for x in (*names, signal))
    roles = [role(name) if role(name) in AXES else None for name in names]
    first = roles[0] or next((each for each in AXES if roles[-1] not in (None, each)), None)
    stated = Units()
    for name in (*names, signal):
        found = units_in(_last(name)) | units_in(f"({arrays[name].unit})")
        stated |= {key: x for key, x in found.items() if (key == "signal") == (name == signal)}
    first = None if len(roles) == 2 and roles[0] == roles[1] else first
    return Raw(kind, tuple(axes), values, first, stated, square=bool(others))


def _last(name: str) -> str:
    """Without the groups or structures that hold it."""
    return re.split(r"[./]", name)[-1]


def _real(name: str, array: Stored) -> np.ndarray:
    if np.iscomplexobj(values := array.read()):
        raise InputError(f"{name}: is complex, but a measured map is real. Store its real part.")
    return values.astype(float)
