"""The way from a system's parameters to the levels that a method propagates."""

from uf2jax._arrays import Scalar
from uf2jax._systems import sites
from uf2jax._systems.aggregate import Aggregate
from uf2jax._systems.basis import Basis, System
from uf2jax._systems.levels import Levels, levels_of, merged, rotated
from uf2jax._systems.pruning import pruned
from uf2jax._systems.reach import Lines, lines_of


def solved(system: System, basis: Basis, frame: Scalar, horizon: Scalar) -> Levels:
    """The costly part. UF² diagonalizes here, and may keep a frame of its own."""
    if basis.method == "uf2" and basis.displaced:
        return levels_of(system, basis, horizon)
    assert isinstance(system, Aggregate)
    if basis.method == "split_operator":
        return sites.grid_levels(system, basis, frame)
    levels = sites.fock_levels(system, basis, frame)
    return sites.diagonalized(levels) if basis.method == "uf2" else levels


def reduced(levels: Levels, basis: Basis, frame: Scalar) -> Levels:
    """Solved levels as they are propagated."""
    if basis.method != "uf2":
        return levels
    if basis.pruning is not None:
        levels = pruned(levels, basis.top, basis.pruning)
    return rotated(levels, frame) if basis.rotating_wave else merged(levels)


def transitions(system: System, levels: Levels, basis: Basis) -> Lines:
    """Of solved levels. Without eigenstates, only those of the lone sites are known."""
    if basis.method == "uf2":
        return lines_of(levels, basis.top)
    assert isinstance(system, Aggregate)
    return sites.vertical_lines(system)
