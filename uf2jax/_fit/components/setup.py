"""Everything that describes one data set of a fit, in one pytree that paths lead into."""

from typing import Any, TypeAlias

from uf2jax._fit.components.instrument import Instrument
from uf2jax._model.kinetics import Kinetics
from uf2jax._model.model import Model

Setup: TypeAlias = dict[str, Any]
"""A model's parts, the kinetics and the instrument, under the names that begin their paths."""

_MODEL_PARTS = ("system", "pulses", "lineshape", "disorder")


def setup_of(model: Model | None, kinetics: Kinetics | None, instrument: Instrument) -> Setup:
    """Collect the parts of a model, the kinetics and the instrument in one `Setup`."""
    parts = {} if model is None else {name: getattr(model, name) for name in _MODEL_PARTS}
    return parts | ({} if kinetics is None else {"kinetics": kinetics}) | {"instrument": instrument}


def model_of(setup: Setup) -> Model:
    """The `Model` whose parts a setup holds."""
    return Model(*(setup[name] for name in _MODEL_PARTS))
