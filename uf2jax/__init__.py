"""Differentiable ultrafast spectroscopy with finite pulses, by the UF² method in JAX."""

import os as _os

import lazy_loader as _lazy_loader

# After each eigensystem, OpenBLAS's threads would wait busily for 2²⁸ cycles, on the cores that XLA
# needs next. That can double the time of a call. OpenBLAS reads this when SciPy or NumPy loads it.
_os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "18")

# The exports are in __init__.pyi. Each is imported when it is first used, so that a simulation
# does not wait for the libraries that fit, label and plot.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
