"""Differentiable ultrafast spectroscopy with finite pulses, by the UF² method in JAX."""

from uf2jax._errors import InputError
from uf2jax._paths import get, replace
from uf2jax._pulses.sampled import SampledField, SampledSpectrum
from uf2jax._pulses.shapes import GaussianPulse, ImpulsivePulse, SechPulse
from uf2jax._signals.kinds import LinearAbsorption, TransientAbsorption
from uf2jax._signals.lineshape import Lineshape
from uf2jax._signals.model import Model
from uf2jax._signals.plan import Plan, plan, simulate
from uf2jax._systems.aggregate import Aggregate, Mode, Site
from uf2jax._systems.eigensystem import Eigensystem
