"""Every theory and kind of signal still gives the spectra and the gradients of the release."""

import numpy as np
import pytest
from frozen.cases import CASES, RELEASED, computed, planned
from support import distance

QUICK = ["bare/rephasing", "lindblad/mixing", "cumulant/linear"]


@pytest.fixture(scope="module")
def released():
    with np.load(RELEASED) as arrays:
        return dict(arrays)


@pytest.mark.parametrize("case", [case for case in CASES if "-" not in case])
def test_spectrum(case, released):
    model, plan = planned(case)
    assert distance(plan._engine.computed(model)[0][0], released[f"{case}/spectrum"]) < 1e-9


@pytest.mark.parametrize(
    "case", [pytest.param(x, marks=[pytest.mark.long] * (x not in QUICK)) for x in CASES]
)
def test_compiled_spectrum_and_gradient(case, released):
    spectrum, gradient = computed(case)
    assert distance(spectrum, released[f"{case}/spectrum"]) < 1e-9
    assert distance(gradient, released[f"{case}/gradient"]) < 1e-9
