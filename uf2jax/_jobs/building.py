"""From the tables of a job file to a model and a signal."""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from uf2jax import _checks as check
from uf2jax._errors import InputError, located, one_of
from uf2jax._jobs.schema import JobFile, PulseTable, SignalTable, SiteTable, SystemTable
from uf2jax._pulses.sampled import SampledField, SampledSpectrum
from uf2jax._pulses.shapes import GaussianPulse, ImpulsivePulse, Pulse, SechPulse
from uf2jax._signals.kinds import LinearAbsorption, Signal, TransientAbsorption
from uf2jax._signals.lineshape import Lineshape
from uf2jax._signals.model import Model
from uf2jax._systems.aggregate import Aggregate, Mode, Site
from uf2jax._systems.eigensystem import Eigensystem
from uf2jax._systems.levels import System

_Built = TypeVar("_Built")

_SHAPES: dict[str, Callable[..., Pulse]] = {
    "gaussian": GaussianPulse,
    "sech": SechPulse,
    "impulsive": ImpulsivePulse,
    "sampled_field": SampledField,
    "sampled_spectrum": SampledSpectrum,
}
_KINDS: dict[str, tuple[type[Signal], int]] = {
    "transient_absorption": (TransientAbsorption, 3),
    "linear_absorption": (LinearAbsorption, 1),
}


def model_from(job: JobFile) -> Model:
    with located("system."):
        system = _system(job.system)
    with located("lineshape."):
        lineshape = Lineshape(**job.lineshape.given())
    return Model(
        system, {name: _pulse(name, table) for name, table in job.pulses.items()}, lineshape
    )


def signal_from(table: SignalTable) -> Signal:
    with located("signal."):
        one_of("kind", table.kind, _KINDS)
        kind, order = _KINDS[table.kind]
        if table.order not in (None, order):
            raise InputError(f"order: {table.kind} is computed at order {order} only.")
        return _built(kind, table.given("kind", "order"), table.kind)


def _system(table: SystemTable) -> System:
    keys = table.given()
    if "sites" not in keys and keys.keys() & {"energies", "dipoles"}:
        return _built(Eigensystem, keys, "a bare eigensystem")
    if table.sites is not None:
        keys["sites"] = [_site(index, site) for index, site in enumerate(table.sites)]
    return _built(Aggregate, keys, "a system of sites")


def _site(index: int, table: SiteTable) -> Site:
    with located(f"sites[{index}]."):
        modes = []
        for number, mode in enumerate(table.modes):
            with located(f"modes[{number}]."):
                modes.append(Mode(**mode.given()))
        return Site(table.energy, table.dipole, modes)


def _pulse(name: str, table: PulseTable) -> Pulse:
    with located(f"pulses.{name}."):
        one_of("shape", table.shape, _SHAPES)
        keys = table.given("shape")
        for samples in ("field", "spectrum"):
            if samples in keys and (imag := keys.pop(f"{samples}_imag", None)) is not None:
                imag = check.numbers(f"{samples}_imag", imag, (len(keys[samples]),))
                keys[samples] = np.array(keys[samples]) + 1j * imag
        return _built(_SHAPES[table.shape], keys, f'shape = "{table.shape}"')


def _built(kind: Callable[..., _Built], keys: dict[str, Any], description: str) -> _Built:
    """`kind(**keys)`, with a message for a key that this kind lacks or needs."""
    _, *arguments = inspect.signature(kind.__init__).parameters.values()
    for key in sorted(keys.keys() - {argument.name for argument in arguments}):
        raise InputError(f"{key}: does not apply to {description}. Remove it.")
    for argument in arguments:
        if argument.default is argument.empty and argument.name not in keys:
            raise InputError(f"{argument.name}: is missing, and {description} needs it.")
    return kind(**keys)
