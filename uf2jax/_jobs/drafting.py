"""A first job file for a measured map."""

import json
import math
from typing import Any

import numpy as np

from uf2jax._data import units
from uf2jax._data.raw import Reading
from uf2jax._data.reading import Loaded
from uf2jax._jobs.guessing import Guess, Range

_JOB = """\
# A first model of this map: the bleach and stimulated emission of one site with one mode.
# Every number is a rough reading of the data. Outside [data] they are in cm⁻¹ and fs.
# Run it with: uf2jax fit THIS_FILE -o result

[data]
{reading}
# This model neither relaxes nor has excited-state absorption, so the windows leave those out.
delay_window = {delay_window}
spectral_window = {spectral_window}
{background}    # subtracts the mean of the earlier spectra
# spectral_masks = [{mask}]    # leaves out scattered pump light
# noise = "estimate"    # weights each wavelength by its noise

[[system.sites]]
energy = {energy:.0f}    # vertical: the strongest bleach, plus frequency × huang_rhys
dipole = [1, 0, 0]
modes = [{{ frequency = {mode:.0f}, huang_rhys = {huang_rhys:.2f} }}]

[lineshape]
lorentzian_hwhm = {lorentzian:.0f}
gaussian_sigma = {gaussian:.0f}

[pulses.pump]
center = {line:.0f}
fwhm = {rise:.0f}    # from the rise, so it stands for the whole instrument response

[pulses.probe]
shape = "impulsive"    # white light; its chirp is the time zero below

[signal]
kind = "transient_absorption"

[instrument]
reference_wavelength = {reference:.0f}    # nm
time_zero = {time_zero}    # there, its slope per 100 nm, and its curvature
# artefact_fwhm = {rise:.0f}    # adds a coherent artefact

[fit]
# starts = 16    # searches for other minima
# loss = "huber"    # discounts outliers

[fit.parameters]    # everything else is fixed, bar the overall scale
"system.sites[0].zero_zero" = {{ min = {low:.0f}, max = {high:.0f} }}
"system.sites[0].modes[0].frequency" = {{ min = {slowest:.0f}, max = {fastest:.0f} }}
"system.sites[0].modes[0].huang_rhys" = {{ min = 0, max = 2 }}
"lineshape.lorentzian_hwhm" = {{ min = 0, max = {widest:.0f} }}
"lineshape.gaussian_sigma" = {{ min = {narrowest:.0f}, max = {widest:.0f} }}
"pulses.pump.fwhm" = {{ min = {shortest:.0f}, max = {longest:.0f} }}
"pulses.pump.center" = {{ tie = "system.sites[0].zero_zero" }}    # or it would miss the sharp line
"instrument.time_zero" = {{}}
"instrument.baseline" = {{}}
"""


def draft(path: str, reading: Reading, loaded: Loaded, guess: Guess) -> str:
    delay, spectral = loaded.units["delay"], loaded.units["spectral"]
    keys: dict[str, Any] = {"path": path, "delay_unit": delay, "spectral_unit": spectral}
    keys |= {key: value for key, value in reading._asdict().items() if value is not None}
    keys |= {"spectral_unit": "pixel"} if reading.calibration else {}
    lines = [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in keys.items()]
    for role in loaded.guessed:
        lines[list(keys).index(f"{role}_unit")] += "    # A GUESS: the file does not say. Check it!"
    before, width = guess.background_before, max(guess.width, 10)
    background = "# background_before = 0"
    if before is not None:
        background = (
            f"background_before = {units.converted(np.array(before), delay, back=True):.4g}"
        )
    assert guess.instrument.time_zero is not None
    return _JOB.format(
        reading="\n".join(lines),
        delay_window=_outwards(guess.delay_window, delay, 2),
        spectral_window=_outwards(guess.spectral_window, spectral, 3),
        background=background,
        mask=_outwards((guess.line - 150, guess.line + 150), spectral, 3),
        energy=guess.line + round(guess.mode) * round(guess.huang_rhys, 2),
        mode=guess.mode,
        huang_rhys=guess.huang_rhys,
        lorentzian=width / 6,
        gaussian=width / 3,
        line=guess.line,
        rise=guess.rise,
        reference=guess.instrument.reference_wavelength,
        time_zero=[round(each) for each in guess.instrument.time_zero.tolist()],
        low=guess.line - width,
        high=guess.line + width,
        slowest=guess.mode / 2,
        fastest=guess.mode * 1.5,
        narrowest=width / 15,
        widest=width,
        shortest=guess.rise / 4,
        longest=guess.rise * 2.5,
    )


def _outwards(window: Range, unit: str, digits: int) -> str:
    """In the file's unit, rounded outwards."""
    low, high = np.sort(units.converted(np.array(window), unit, back=True))
    step = 10.0 ** (
        math.floor(math.log10(min(max(abs(low), abs(high)), 10 * (high - low)))) - digits + 1
    )
    return (
        f"[{math.floor(low / step + 1e-9) * step:.8g}, {math.ceil(high / step - 1e-9) * step:.8g}]"
    )
