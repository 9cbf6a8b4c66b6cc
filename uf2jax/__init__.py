"""Differentiable ultrafast spectroscopy with finite pulses, by the UF² method in JAX."""

import lazy_loader as _lazy_loader

# The exports are in __init__.pyi. Each is imported when it is first used, so that a simulation
# does not wait for the libraries that fit, label and plot.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
