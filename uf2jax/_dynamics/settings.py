"""The numerical choices that the user makes, and those that a plan makes."""

import dataclasses
from dataclasses import dataclass
from typing import Any, get_args

from uf2jax import _checks as check
from uf2jax._errors import InputError, one_of
from uf2jax._hamiltonian.basis import Method
from uf2jax._planning.ensemble import MAX_MEMBERS


@dataclass(frozen=True)
class Settings:
    """See `plan`."""

    method: Method = "uf2"
    samples: int | None = None
    seed: int = 0
    memory: float = 2.0
    quanta: int | None = None
    pruning: float | None = None
    time_step: float | None = None
    pulse_window: float | None = None
    decay_time: float | None = None

    @property
    def fixes_grid(self) -> bool:
        return any([self.time_step, self.pulse_window, self.decay_time])

    def without_overrides(self) -> "Settings":
        return Settings(self.method, self.samples, self.seed, self.memory)


@dataclass(frozen=True)
class Resolution:
    """The knobs that a plan turns until the spectrum stops changing."""

    quanta: tuple[int, ...]
    population_cutoff: float
    """The thermal population that may be left out."""
    cutoff: float
    """The relative size below which fields, transitions and the polarization count as over."""
    pruning: float
    """The importance that the eigenstates left out of a large manifold may have."""
    selection: float
    """Likewise for the basis states left out of one that has more than `whole`."""
    whole: int = 1_000
    step_scale: float = 1.0


def settings_of(**options: Any) -> Settings:
    for name in options:
        one_of("argument", name, [field.name for field in dataclasses.fields(Settings)])
    given = {name: value for name, value in options.items() if value is not None}
    for name, value in given.items():
        if name == "method":
            one_of(name, value, get_args(Method))
        elif name in ("quanta", "samples", "seed"):
            given[name] = check.count(name, value)
        else:
            given[name] = float(
                (check.non_negative if name == "pruning" else check.positive)(name, value)
            )
    if not 1 <= given.get("samples", 1) <= 50 * MAX_MEMBERS:
        raise InputError(
            f"samples: must lie between 1 and {50 * MAX_MEMBERS}, got {given['samples']}."
        )
    if given.get("pruning", 0) >= 1:
        raise InputError("pruning: is the fraction that may be dropped, so it must be below 1.")
    return Settings(**given)


def tolerance_of(tolerance: float) -> float:
    value = float(check.scalar("tolerance", tolerance))
    if not 1e-10 <= value <= 0.1:
        raise InputError(f"tolerance: must lie between 1e-10 and 0.1, got {value:g}.")
    return value
