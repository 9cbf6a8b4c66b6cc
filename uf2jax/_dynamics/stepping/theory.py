"""The way from a system's parameters to the levels that a method propagates."""

from uf2jax._arrays import Scalar
from uf2jax._dynamics.cumulant.solvent import Bands, solvated
from uf2jax._dynamics.liouville.liouvillian import opened
from uf2jax._dynamics.stepping import hamiltonians as sites
from uf2jax._hamiltonian.basis import Basis, System
from uf2jax._hamiltonian.levels import Levels, levels_of, merged, rotated
from uf2jax._hamiltonian.pruning import pruned
from uf2jax._hamiltonian.transitions import Lines, lines_of
from uf2jax._model.aggregate import Aggregate, all_levels, is_solvated


def is_open(system: System) -> bool:
    """Whether it needs density matrices, or the cumulant."""
    levels = all_levels(system) if isinstance(system, Aggregate) else []
    widths = any(level.lorentzian_hwhm is not None for level in levels)
    return bool(system.relaxation) or widths or is_solvated(system)


def solved(system: System, basis: Basis, frame: Scalar, horizon: Scalar) -> Levels:
    """The costly part. UF² diagonalizes here, and may keep a frame of its own."""
    if basis.method == "uf2" and basis.displaced:
        levels = levels_of(system, basis, horizon)
        if isinstance(system, Aggregate) and is_solvated(system):
            return solvated(system, levels, basis, horizon)
        return levels if basis.blocks is None else opened(system, levels, basis, horizon)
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


def transitions(system: System, levels: Levels, basis: Basis, sigmas: float = 2.5) -> Lines:
    """Of solved levels. Without eigenstates, only those of the lone sites are known.

    A band that a bath has broadened reaches so many `sigmas`.
    """
    if levels.solvent is not None:
        return Bands.of(levels).lines(sigmas)
    if basis.method == "uf2":
        return lines_of(levels, basis.top)
    assert isinstance(system, Aggregate)
    return sites.vertical_lines(system)
