"""The pure function from a model to its spectrum, on a layout that a plan has fixed."""

from collections.abc import Iterable, Mapping

import equinox as eqx
from jaxtyping import Complex, Float, Int

from uf2jax._arrays import Array, Scalar, cis, dot, namespace, vmap
from uf2jax._propagation.grid import Grid
from uf2jax._propagation.wavepackets import (
    History,
    Interaction,
    Lattice,
    Wavepacket,
    excitations,
    history,
)
from uf2jax._pulses.shapes import ImpulsivePulse, Pulse
from uf2jax._signals import factored
from uf2jax._signals.detection import Spectrometer
from uf2jax._signals.interpolation import interpolate
from uf2jax._signals.kinds import Orientation
from uf2jax._signals.lineshape import Lineshape, damping
from uf2jax._signals.model import Model
from uf2jax._signals.orientation import Geometry, geometry_of
from uf2jax._signals.polarization import polarization
from uf2jax._systems.levels import Basis, Levels, levels_of
from uf2jax._systems.manifold import evolve


class Passage(eqx.Module):
    """Delays that share a grid. A pulse that the grid does not drive has passed before it."""

    grid: Grid
    anchor: str = eqx.field(static=True)
    """The pulse that arrives at zero on the grid's clock."""
    arrivals: Mapping[str, Float[Array, " delay"]]
    """Of each pulse, on that clock."""
    ripple: Float[Array, "delay time"]
    """See `damping`."""
    waves: Complex[Array, "time frequency"]
    """exp(iωt) dt."""
    batch: int = eqx.field(static=True)
    """How many delays fit in memory at once."""
    thermal_batch: int = eqx.field(static=True)


class Layout(eqx.Module):
    """Everything about a spectrum that does not depend on the model's values."""

    basis: Basis = eqx.field(static=True)
    orientation: Orientation = eqx.field(static=True)
    frame: Scalar
    """The frequency of the rotating frame, in cm⁻¹."""
    horizon: Scalar
    """The longest time for which anything evolves."""
    spectrometer: Spectrometer
    grids: dict[str, Grid]
    """Each pulse's own."""
    passages: tuple[Passage, ...]
    """The delays that are propagated one by one."""
    separated: Passage | None
    """Those that share a doorway and a window."""
    rows: Int[Array, "*delay"]
    """Where each delay is found among a row of zeros, the passages and the separated."""
    panels: Float[Array, " edge"] | None = None
    """With a movable time zero, `rows` sample these panels and `separated` has all delays."""


def pulses_of(model: Model, names: Iterable[str]) -> dict[str, Pulse]:
    """The named pulses. Linear absorption needs no probe, and then uses an impulse."""
    return {name: model.pulses.get(name, ImpulsivePulse()) for name in names}


def spectrum(
    layout: Layout, model: Model, levels: Levels, time_zero: Float[Array, " frequency"] | None
) -> Float[Array, "*delay frequency"]:
    xp = namespace(levels)
    pulses = pulses_of(model, layout.grids)
    geometry = geometry_of(levels, pulses, layout.orientation)
    experiment = _Experiment(layout, levels, pulses, model.lineshape, geometry)

    emitted = [xp.zeros((1, len(layout.spectrometer.frequencies)))]
    emitted += [_one_by_one(experiment, passage) for passage in layout.passages]
    if layout.separated is not None:
        emitted.append(_all_at_once(experiment, layout.separated, time_zero))
    signal = layout.spectrometer.signal(pulses["probe"], xp.concatenate(emitted))
    if layout.panels is None:
        return signal[layout.rows]

    assert layout.separated is not None and time_zero is not None
    delays = -layout.separated.arrivals["pump"][:, None] - time_zero
    early = interpolate(layout.panels, signal[layout.rows], delays)
    return xp.where(delays >= layout.panels[-1], signal[-len(delays) :], early)


def diagonalized(layout: Layout, model: Model) -> Levels:
    return levels_of(model.system, layout.basis, layout.frame, layout.horizon)


class _Experiment(eqx.Module):
    layout: Layout
    levels: Levels
    pulses: Mapping[str, Pulse]
    lineshape: Lineshape
    geometry: Geometry

    def left_by(self, name: str | None, initial: Array) -> dict[History, Wavepacket]:
        """The wavepackets that one pulse leaves behind, traced back to its arrival."""
        packets: dict[History, Wavepacket] = {(): initial[..., None]}
        if name is None:
            return packets
        grid = self.layout.grids[name]
        times = namespace(grid).append(grid.times[: grid.driven], 0)
        fields = {name: grid.field(name, self.pulses[name])}
        lattice = Lattice(self.levels.manifolds, self.geometry.dipoles, times, fields, packets)
        up, down = Interaction(name, +1), Interaction(name, -1)
        pasts = [(up,), history([up, down])] if name == "pump" else [(up,)]
        return packets | {
            past: psi[..., -1:] for past in pasts if (psi := lattice[past]) is not None
        }


def _one_by_one(experiment: _Experiment, passage: Passage) -> Complex[Array, "delay frequency"]:
    """∫ P(t) exp(iωt) dt, with the wavepackets of each delay propagated on their own."""
    levels, pulses, grid = experiment.levels, experiment.pulses, passage.grid
    xp = namespace(levels)
    earlier = next((name for name in pulses if name not in grid.syntheses), None)

    def polarizations(initial: Float[Array, "ground thermal"]) -> Complex[Array, "delay time"]:
        left = experiment.left_by(earlier, initial)

        def at(arrivals: dict[str, Scalar]) -> Complex[Array, " time"]:
            before = left
            if earlier is not None:
                wait = -arrivals[earlier][None]
                before = {
                    past: evolve(levels.manifolds[excitations(past)], psi, wait)
                    for past, psi in left.items()
                }
            # What does not depend on the delay is computed once, not once for each.
            moments = arrivals | {passage.anchor: 0.0}
            fields = {
                name: grid.field(name, pulses[name], moments[name]) for name in grid.syntheses
            }
            dipoles = experiment.geometry.dipoles
            lattice = Lattice(levels.manifolds, dipoles, grid.times, fields, before)
            return polarization(lattice, experiment.geometry)

        return vmap(at, passage.arrivals, passage.batch)

    padded = xp.pad(levels.initial, [(0, 0), (0, -levels.initial.shape[1] % passage.thermal_batch)])
    groups = padded.reshape(len(padded), -1, passage.thermal_batch).swapaxes(0, 1)
    total = vmap(polarizations, groups, 1).sum(axis=0)

    probe_at = passage.arrivals["probe"][:, None]
    damped = total * damping(experiment.lineshape, grid.times - probe_at, passage.ripple)
    detunings = experiment.layout.spectrometer.detunings
    return dot(damped, passage.waves) * cis(-detunings * probe_at)


def _all_at_once(
    experiment: _Experiment, passage: Passage, time_zero: Float[Array, " frequency"] | None
) -> Complex[Array, "delay frequency"]:
    """∫ P(t) exp(iωt) dt, with the delay factored out."""
    levels, geometry, grid = experiment.levels, experiment.geometry, passage.grid
    probe = grid.field("probe", experiment.pulses["probe"])
    weights = damping(experiment.lineshape, grid.times, passage.ripple[0])
    transform = weights[:, None] * passage.waves
    # The product over delays takes whichever is fewer, times or frequencies.
    early = time_zero is not None or transform.shape[1] < transform.shape[0]
    delays = -passage.arrivals["pump"]
    readout = factored.Readout(delays, passage.batch, transform if early else None, time_zero)

    doorways = factored.doorways(experiment.left_by("pump", levels.initial), geometry)
    windows = [factored.window(levels.manifolds, n, geometry, grid.times, probe) for n in (0, 1)]
    ground, excited = map(readout, levels.manifolds, doorways, windows)
    return ground + excited if early else dot(ground + excited, transform)
