"""How right a default plan's derivatives are: `derivatives.py [THEORY ...]`.

Each derivative is compared with differences of a plan whose tolerance is 10 or 100 times tighter.
SEEDS sets the number of random models of each theory. If BOTH is set, plans with
`derivatives=False` are measured too.
"""

import os
import sys
import time
import warnings
from pathlib import Path

import jax

import uf2jax

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import random_models as models  # noqa: E402


def report(name: str, model: uf2jax.Model, signal: object, tight: float = 1e-5) -> None:
    """Prints the worst derivative of a plan."""
    converged = uf2jax.plan(model, signal, tight, memory=8)
    truth, figures = models.true_slopes(model, converged, 2), []
    for derivatives in (True, False) if os.environ.get("BOTH") else (True,):
        start = time.perf_counter()
        plan = uf2jax.plan(model, signal, derivatives=derivatives)
        seconds = time.perf_counter() - start
        errors = models.derivative_errors(models.differenced(plan, model)[1], truth)
        path = max(errors, key=errors.get)
        figures.append(f"{errors[path]:.1e} by {path}, planned in {seconds:.1f} s")
    print(f"{name}, {len(errors)} parameters: {'; values only '.join(figures)}", flush=True)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    warnings.filterwarnings("ignore", "this system is outside the range")
    for study in sys.argv[1:] or models.THEORIES:
        for seed in range(int(os.environ.get("SEEDS", 5))):
            tight = 1e-5 if study in ("eigensystem", "disorder") else 1e-4
            report(f"{study} {seed}", *models.random_case(study, seed), tight)
