"""Differentiable ultrafast spectroscopy with finite pulses, by the UF² method in JAX."""

from uf2jax._data.reading import load_data
from uf2jax._data.writing import save_spectrum
from uf2jax._errors import InputError
from uf2jax._fit.api import fit
from uf2jax._fit.instrument import Instrument
from uf2jax._fit.result import FitResult
from uf2jax._jobs.job import Job, load_job
from uf2jax._jobs.peers import load_ufss, load_ultrafastultrafast
from uf2jax._jobs.results import save_fit
from uf2jax._kinds.absorption import (
    IntegratedTransientAbsorption,
    LinearAbsorption,
    TransientAbsorption,
)
from uf2jax._kinds.beats import BeatMap
from uf2jax._kinds.orientations import Orientations
from uf2jax._kinds.signal import diagrams
from uf2jax._kinds.two_dimensional import Fluorescence2D, ResponseFunction, TwoDimensional
from uf2jax._kinds.wave_mixing import WaveMixing
from uf2jax._paths import get, replace
from uf2jax._plot.diagrams import plot_diagrams
from uf2jax._plot.fits import plot_fit
from uf2jax._plot.spectra import plot_spectrum
from uf2jax._pulses.sampled import SampledField, SampledSpectrum
from uf2jax._pulses.shapes import GaussianPulse, ImpulsivePulse, SechPulse
from uf2jax._signals.disorder import Disorder
from uf2jax._signals.lineshape import Lineshape
from uf2jax._signals.model import Model
from uf2jax._signals.plan import Plan, plan, simulate
from uf2jax._systems.aggregate import Aggregate, Mode, Site
from uf2jax._systems.eigensystem import Eigensystem

__all__ = [
    "Aggregate",
    "BeatMap",
    "Disorder",
    "Eigensystem",
    "FitResult",
    "Fluorescence2D",
    "GaussianPulse",
    "ImpulsivePulse",
    "InputError",
    "Instrument",
    "IntegratedTransientAbsorption",
    "Job",
    "LinearAbsorption",
    "Lineshape",
    "Mode",
    "Model",
    "Orientations",
    "Plan",
    "ResponseFunction",
    "SampledField",
    "SampledSpectrum",
    "SechPulse",
    "Site",
    "TransientAbsorption",
    "TwoDimensional",
    "WaveMixing",
    "diagrams",
    "fit",
    "get",
    "load_data",
    "load_job",
    "load_ufss",
    "load_ultrafastultrafast",
    "plan",
    "plot_diagrams",
    "plot_fit",
    "plot_spectrum",
    "replace",
    "save_fit",
    "save_spectrum",
    "simulate",
]
