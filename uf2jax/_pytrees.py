"""The base class of the package's immutable pytrees."""

import equinox as eqx


class Module(eqx.Module):
    """An Equinox module whose methods are ordinary bound methods, and not pytrees of their own.

    Equinox builds a new module at each use of a method. That took a third of a call on NumPy.
    """

    __getattribute__ = object.__getattribute__
