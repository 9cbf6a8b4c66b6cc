"""Differentiable ultrafast spectroscopy with finite pulses, by the UF² method in JAX."""

from uf2jax._data.reading import load_data
from uf2jax._data.writing import save_spectrum
from uf2jax._errors import InputError
from uf2jax._fit.api import fit
from uf2jax._fit.instrument import Instrument
from uf2jax._fit.result import FitResult
from uf2jax._jobs.job import Job, load_job
from uf2jax._jobs.results import save_fit
from uf2jax._paths import get, replace
from uf2jax._plot.figures import plot_fit, plot_spectrum
from uf2jax._pulses.sampled import SampledField, SampledSpectrum
from uf2jax._pulses.shapes import GaussianPulse, ImpulsivePulse, SechPulse
from uf2jax._signals.kinds import LinearAbsorption, TransientAbsorption
from uf2jax._signals.lineshape import Lineshape
from uf2jax._signals.model import Model
from uf2jax._signals.plan import Plan, plan, simulate
from uf2jax._systems.aggregate import Aggregate, Mode, Site
from uf2jax._systems.eigensystem import Eigensystem

__all__ = [
    "Aggregate",
    "Eigensystem",
    "FitResult",
    "GaussianPulse",
    "ImpulsivePulse",
    "InputError",
    "Instrument",
    "Job",
    "LinearAbsorption",
    "Lineshape",
    "Mode",
    "Model",
    "Plan",
    "SampledField",
    "SampledSpectrum",
    "SechPulse",
    "Site",
    "TransientAbsorption",
    "fit",
    "get",
    "load_data",
    "load_job",
    "plan",
    "plot_fit",
    "plot_spectrum",
    "replace",
    "save_fit",
    "save_spectrum",
    "simulate",
]
