from ._analysis.chirp import correct_chirp
from ._data.preprocessing import preprocess
from ._data.reading import load_data
from ._data.writing import save_spectrum
from ._errors import InputError
from ._fit.api import fit
from ._fit.datasets import DataSet
from ._fit.design import optimize_pulses
from ._fit.instrument import Instrument
from ._fit.result import FitResult
from ._jobs.analysis import Analysis, analyze
from ._jobs.job import Job, load_job
from ._jobs.lasers import load_pulse
from ._jobs.peers import load_ufss, load_ultrafastultrafast
from ._jobs.results import load_fit, save_fit
from ._kinds.absorption import (
    IntegratedTransientAbsorption,
    LinearAbsorption,
    TransientAbsorption,
)
from ._kinds.beats import BeatMap
from ._kinds.orientations import Orientations
from ._kinds.signal import diagrams
from ._kinds.two_dimensional import Fluorescence2D, ResponseFunction, TwoDimensional
from ._kinds.wave_mixing import WaveMixing
from ._model.kinetics import Constraint, Kinetics, Oscillation
from ._paths import get, replace
from ._plot.diagrams import plot_diagrams
from ._plot.fits import plot_fit
from ._plot.spectra import plot_spectrum
from ._pulses.sampled import SampledField, SampledSpectrum
from ._pulses.shapes import GaussianPulse, ImpulsivePulse, SechPulse
from ._signals.disorder import Disorder
from ._signals.lineshape import Lineshape
from ._signals.model import Model
from ._signals.plan import Plan, plan, simulate
from ._systems.aggregate import Aggregate
from ._systems.chromophores import DarkState, Level, Mode, Site
from ._systems.densities import Overdamped, Underdamped
from ._systems.eigensystem import Eigensystem
from ._systems.relaxation import Damping, Decay, Dephasing, Lindblad, Redfield, Transfer

__all__ = [
    "Aggregate",
    "Analysis",
    "BeatMap",
    "Constraint",
    "Damping",
    "DarkState",
    "DataSet",
    "Decay",
    "Dephasing",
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
    "Kinetics",
    "Level",
    "Lindblad",
    "LinearAbsorption",
    "Lineshape",
    "Mode",
    "Model",
    "Orientations",
    "Oscillation",
    "Overdamped",
    "Plan",
    "Redfield",
    "ResponseFunction",
    "SampledField",
    "SampledSpectrum",
    "SechPulse",
    "Site",
    "Transfer",
    "TransientAbsorption",
    "TwoDimensional",
    "Underdamped",
    "WaveMixing",
    "analyze",
    "correct_chirp",
    "diagrams",
    "fit",
    "get",
    "load_data",
    "load_fit",
    "load_job",
    "load_pulse",
    "load_ufss",
    "load_ultrafastultrafast",
    "optimize_pulses",
    "plan",
    "plot_diagrams",
    "plot_fit",
    "plot_spectrum",
    "preprocess",
    "replace",
    "save_fit",
    "save_spectrum",
    "simulate",
]
