"""All the physical parameters of an experiment, as one immutable pytree."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import equinox as eqx
import jax

from uf2jax import _checks as check
from uf2jax._errors import InputError
from uf2jax._model.aggregate import Aggregate
from uf2jax._model.disorder import Disorder
from uf2jax._model.eigensystem import Eigensystem
from uf2jax._model.lineshape import Lineshape
from uf2jax._model.pulses import Pulse
from uf2jax._pytrees import Module

System: TypeAlias = Aggregate | Eigensystem


@jax.tree_util.register_pytree_with_keys_class
class Pulses(Mapping[str, Pulse]):
    """Pulses by name. Both `pulses["pump"]` and `pulses.pump` work."""

    __slots__ = ("_named",)

    def __init__(self, named: Mapping[str, Pulse]) -> None:
        self._named = dict(sorted(named.items()))

    def __getitem__(self, name: str) -> Pulse:
        return self._named[name]

    def __getattr__(self, name: str) -> Pulse:
        if name.startswith("_") or name not in self._named:
            raise AttributeError(f"there is no pulse named {name!r}")
        return self._named[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._named)

    def __len__(self) -> int:
        return len(self._named)

    def __repr__(self) -> str:
        return eqx.tree_pformat(self._named)

    def tree_flatten_with_keys(self) -> tuple[list[tuple[Any, Pulse]], tuple[str, ...]]:
        keyed = [(jax.tree_util.GetAttrKey(name), pulse) for name, pulse in self._named.items()]
        return keyed, tuple(self._named)

    @classmethod
    def tree_unflatten(cls, names: tuple[str, ...], pulses: Iterable[Pulse]) -> "Pulses":
        return cls(dict(zip(names, pulses, strict=True)))


class Model(Module):
    """A system, the pulses that meet it, and the broadening of what it emits.

    Args:
        system: An `Aggregate` or an `Eigensystem`.
        pulses: The pulses by name. Transient absorption takes "pump" and "probe". A
            "local_oscillator" detects in place of the last pulse and arrives with it.
        lineshape: The broadening of the lines. None by default.
        disorder: Static distributions of parameters, which every signal is averaged over.

    Example:
        >>> system = uf2jax.Aggregate([uf2jax.Site(12000, [1, 0, 0])])
        >>> pulses = {"pump": uf2jax.GaussianPulse(12000, 20), "probe": uf2jax.ImpulsivePulse()}
        >>> model = uf2jax.Model(system, pulses, uf2jax.Lineshape(50))
        >>> float(model.pulses["pump"].fwhm)
        20.0
    """

    system: System
    pulses: Pulses
    lineshape: Lineshape
    disorder: tuple[Disorder, ...]

    def __init__(
        self,
        system: System,
        pulses: Mapping[str, Pulse] | None = None,
        lineshape: Lineshape | None = None,
        disorder: Sequence[Disorder] = (),
    ) -> None:
        pulses = {} if pulses is None else pulses
        lineshape = Lineshape() if lineshape is None else lineshape
        check.instance("system", system, Aggregate, Eigensystem)
        check.instance("pulses", pulses, Mapping)
        check.instance("lineshape", lineshape, Lineshape)
        for name, pulse in pulses.items():
            if not (isinstance(name, str) and name.isidentifier()):
                raise InputError(f"pulses: {name!r} cannot be part of a path. Use a plain word.")
            check.instance(f"pulses.{name}", pulse, Pulse)
        self.system, self.pulses, self.lineshape = system, Pulses(pulses), lineshape
        self.disorder = check.items("disorder", disorder, Disorder)
