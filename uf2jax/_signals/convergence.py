"""Finding the coarsest resolution that keeps a tolerance, by refining until nothing changes.

The trials run the real pipeline, on NumPy and at a few representative delays.
"""

import dataclasses
import warnings
from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Float

from uf2jax._signals import pipeline
from uf2jax._signals.coverage import Coverage, Overrides, Resolution, basis_of, coverage_of
from uf2jax._signals.kinds import Signal, TransientAbsorption, axes_of
from uf2jax._signals.model import Model
from uf2jax._signals.schedule import layout_of, orderings
from uf2jax._systems.aggregate import Aggregate
from uf2jax._systems.vibrations import likely_quanta

_SAMPLES = np.append(np.arange(9) * (5**0.5 - 1) / 2 % 1, 1)
"""Where to try each order of the pulses. Even spacing could fall in step with a beat."""
_SMALLEST_CUTOFF = 1e-12
_ROUNDS = 30

Spectra = Float[np.ndarray, "model *point"]


def converged(
    models: Sequence[Model], signal: Signal, tolerance: float, overrides: Overrides
) -> Coverage:
    """The coverage at which the spectrum of every model is within `tolerance`."""
    resolution = _Trials(models, signal, tolerance, overrides).converge()[0]
    return coverage_of(models, signal, resolution, overrides)


def error_of(
    coverage: Coverage, model: Model, signal: Signal, tolerance: float, overrides: Overrides
) -> float:
    """The relative error of `model`'s spectrum on a coverage that was made for another."""
    trials = _Trials([model], signal, tolerance / 2, overrides, coverage)
    best = trials.converge()[1]
    return trials.distance(trials.spectra_on(coverage), best)


class _Trials:
    def __init__(
        self,
        models: Sequence[Model],
        signal: Signal,
        tolerance: float,
        overrides: Overrides,
        sorted_by: Coverage | None = None,
    ) -> None:
        self.models, self.tolerance, self.overrides = models, tolerance, overrides
        self.first = Resolution(self._quanta(tolerance / 3), tolerance / 10, tolerance / 3)
        coverage = coverage_of(models, signal, self.first, overrides)
        self.signal, self.weights = _representative(signal, sorted_by or coverage)
        self.noise = [_rounding_noise(model, self.signal, coverage) for model in models]

    def converge(self) -> tuple[Resolution, Spectra]:
        """The resolution that suffices, and the best spectra that the trials point to."""
        resolution, spectra = self.first, self._spectra_at(self.first)
        corrections = np.zeros_like(spectra)
        # The shares leave room for the rest of a geometric series, and for unsampled delays.
        stages: list[tuple[Callable[[Resolution], Resolution], float]] = [
            (self._finer_grid, 0.2),
            (self._more_quanta, 0.35),
            (self._more_initial_states, 0.15),
        ]
        for refine, share in stages:
            for _ in range(_ROUNDS):
                if (finer := refine(resolution)) == resolution:
                    break
                better = self._spectra_at(finer)
                if (change := self.distance(spectra, better)) <= share * self.tolerance:
                    corrections += better - spectra
                    break
                resolution, spectra = finer, better
            else:
                warnings.warn(
                    f"the spectrum still changes by {change:.1g} on refinement, so a tolerance "
                    f"of {self.tolerance:g} cannot be promised. It may be next to zero.",
                    stacklevel=2,
                )
        return resolution, spectra + corrections

    def distance(self, spectra: Spectra, better: Spectra) -> float:
        """The largest relative L2 difference. Differences of mere rounding do not count."""
        return max(
            max(float(np.linalg.norm(self.weights * (a - b))) - noise, 0)
            / (float(np.linalg.norm(self.weights * b)) + noise + 1e-300)
            for a, b, noise in zip(spectra, better, self.noise, strict=True)
        )

    def spectra_on(self, coverage: Coverage) -> Spectra:
        layout = layout_of(self.signal, coverage)
        return np.stack(
            [
                pipeline.spectrum(layout, model, pipeline.diagonalized(layout, model), None)
                for model in self.models
            ]
        )

    def _spectra_at(self, resolution: Resolution) -> Spectra:
        return self.spectra_on(coverage_of(self.models, self.signal, resolution, self.overrides))

    def _quanta(self, tail: float) -> tuple[int, ...]:
        systems = [model.system for model in self.models if isinstance(model.system, Aggregate)]
        likely = [likely_quanta(system, tail) for system in systems]
        fixed = self.overrides.quanta
        return tuple(max(each) if fixed is None else fixed for each in zip(*likely, strict=True))

    def _finer_grid(self, resolution: Resolution) -> Resolution:
        if dataclasses.replace(self.overrides, quanta=None) != Overrides():
            return resolution  # the error of an expert's grid would not go away
        return dataclasses.replace(
            resolution,
            cutoff=max(resolution.cutoff / 10, _SMALLEST_CUTOFF),
            step_scale=0.85 * resolution.step_scale,
        )

    def _more_quanta(self, resolution: Resolution) -> Resolution:
        if self.overrides.quanta is not None:
            return resolution
        # A long progression converges slowly, so one more level would show too little change.
        quanta = tuple(top + 1 + top // 6 for top in resolution.quanta)
        return dataclasses.replace(resolution, quanta=quanta)

    def _more_initial_states(self, resolution: Resolution) -> Resolution:
        finer = dataclasses.replace(resolution, population_cutoff=resolution.population_cutoff / 30)
        bases = {basis_of(self.models, self.signal, each) for each in (resolution, finer)}
        return finer if len(bases) > 1 else resolution


def _representative(signal: Signal, coverage: Coverage) -> tuple[Signal, np.ndarray]:
    """A few delays of each order of the pulses, weighted by how many they stand for."""
    if not isinstance(signal, TransientAbsorption):
        return signal, np.ones(1)
    delays = np.sort(axes_of(signal)["delays"])
    ordering = orderings(coverage, delays)
    chosen, weights = [], []
    for group in (delays[ordering == each] for each in np.unique(ordering)):
        picks = np.unique((_SAMPLES * (len(group) - 1)).round().astype(int))
        chosen += list(group[picks])
        weights += [np.sqrt(len(group) / len(picks))] * len(picks)
    return dataclasses.replace(signal, delays=np.array(chosen)), np.array(weights)[:, None]


def _rounding_noise(model: Model, signal: Signal, coverage: Coverage) -> float:
    """1e-14 of the signal that resonant pulses would give if nothing cancelled."""
    layout = layout_of(signal, coverage)
    levels, pulses = pipeline.diagonalized(layout, model), pipeline.pulses_of(model, layout.grids)
    strength = np.sum(np.abs(levels.raising[0] @ levels.initial) ** 2) * np.sum(
        levels.directions**2
    )
    size = coverage.decay_time * strength ** len(pulses) * pulses["probe"].amplitude
    size *= pulses["pump"].amplitude ** 2 if "pump" in pulses else 1
    parts = [layout.spectrometer.signal(pulses["probe"], np.array([size * z])) for z in (1, 1j)]
    return 1e-14 * float(np.linalg.norm(parts))
