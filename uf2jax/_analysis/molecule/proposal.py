"""From a sample's kinetics to a molecule and a pump, with what a user should know of the choice."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from uf2jax._analysis.kinetics.exponentials import refined
from uf2jax._analysis.kinetics.job import Preliminary
from uf2jax._analysis.kinetics.search import with_one_fewer
from uf2jax._analysis.molecule.bands import BLEACH, EMISSION, Chromophore, Evidence, absorption_of
from uf2jax._analysis.molecule.compression import Compressed
from uf2jax._analysis.molecule.job import Proposal
from uf2jax._analysis.molecule.search import PRICE, Found, molecule_for, score
from uf2jax._analysis.molecule.steady import SteadyState
from uf2jax._data.omissions import scatter_in
from uf2jax._model.kinetics import Kinetics, usual_names
from uf2jax._units import NM_TIMES_WAVENUMBER

FEWEST_WAVELENGTHS = 12

_LONGEST_PUMP = 3_000
"""The longest response for which a molecule is built, in fs. The cost grows as its square."""
_MOST_PARAMETERS = 80
_INSTRUMENT = 7
"""The number of other parameters: a cubic time zero, two widths (pump, artefact) and a scale."""
_RESONANT = 0.05
"""The least absorption at the pump, relative to the band's peak, that counts as resonant."""


def obstacle(preliminary: Preliminary) -> str | None:
    """The reason why no molecule can be built on these kinetics, or None if one can."""
    if not len(preliminary.decays.lifetimes):
        return "no decay stands out of the noise"
    counts = [int(x.data.notnull().any("delays").sum()) for x in preliminary.sources]
    if min(counts) < FEWEST_WAVELENGTHS:
        return f"bands need {FEWEST_WAVELENGTHS} usable wavelengths, and there are {min(counts)}"
    if (fwhm := max(timing.fwhm for timing in preliminary.decays.timings)) > _LONGEST_PUMP:
        return f"a response of {fwhm / 1e3:.3g} ps is too long to be followed as a coherent pulse"
    return None


def steady_state(preliminary: Preliminary, file: Path) -> SteadyState:
    """Read the band of a steady-state spectrum that lies near the first map's frequencies."""
    frequencies = preliminary.sources[0].data["frequencies"].values
    points = sum(int(x.data.count()) for x in preliminary.sources)
    return SteadyState.of(file, (frequencies.min(), frequencies.max()), points)


def proposal_for(
    preliminary: Preliminary, pump: float | None, steady: SteadyState | None
) -> Proposal:
    """Choose a molecule and a pump for the kinetics found. `pump` is a wavelength in nm, or None.

    Near the limit on the number of parameters, a state is dropped if more bands fit better.
    """
    # The molecule is fitted without a model of the noise, so its start must suit plain weights.
    samples = [each._replace(noise=None) for each in preliminary.samples]
    plain = refined(samples, preliminary.fitted.decays, 1e-3, constant=True)
    preliminary = preliminary._replace(fitted=plain).with_lifetimes(plain.decays.lifetimes)
    states, lifetimes = len(preliminary.decays.lifetimes), preliminary.decays.lifetimes
    # What is over within the response is left to the solvent and the artefact.
    if states > 1 and preliminary.lifetime_ranges()[0] is None:
        preliminary = preliminary.with_lifetimes(lifetimes[1:])
    found = _found(preliminary, steady)
    while (
        found.best.parameters >= _budget(preliminary, steady) - 4
        and found.best.evidence.maps.states > 2
    ):
        fewer = preliminary.with_lifetimes(with_one_fewer(preliminary.fitted).decays.lifetimes)
        if not score((other := _found(fewer, steady)).best) < score(found.best):
            break
        preliminary, found = fewer, other
    center, note = _pump(preliminary, found.best.molecule.site, pump)
    notes = [note, *_notes(preliminary, found, states, steady is not None)]
    return Proposal(preliminary, found.best, center, steady, notes)


def _budget(preliminary: Preliminary, steady: SteadyState | None) -> int:
    return _MOST_PARAMETERS - _INSTRUMENT - len(preliminary.decays.lifetimes) - (steady is not None)


def _found(preliminary: Preliminary, steady: SteadyState | None) -> Found:
    lifetimes, timings = preliminary.decays.lifetimes, preliminary.decays.timings
    sets = [(x.data, preliminary.instrument(n)) for n, x in enumerate(preliminary.sources)]
    maps = Compressed.of(Kinetics(lifetimes, "sequential"), sets)
    response = min(timing.fwhm for timing in timings)
    evidence = Evidence.of(maps, steady and steady.absorption, lifetimes, response)
    return molecule_for(evidence, _budget(preliminary, steady))


def _pump(preliminary: Preliminary, site: Chromophore, given: float | None) -> tuple[float, str]:
    """The pump's centre frequency in cm⁻¹, and a note on how it was chosen."""
    raw, line = preliminary.sources[0].raw, NM_TIMES_WAVENUMBER / site.line
    if given is not None:
        center, origin = NM_TIMES_WAVENUMBER / given, "as given"
    elif (scatter := scatter_in(raw)).any():
        center, origin = float(raw["frequencies"][scatter].mean()), "as inferred from its scatter"
    else:
        return site.line, (
            f"The pump was not given and leaves no scatter, so it is inferred to lie on the site's "
            f"band, at {line:.0f} nm. Give it with --pump."
        )
    stated = f"The pump is near {NM_TIMES_WAVENUMBER / center:.0f} nm, {origin}."
    at_pump, at_line = absorption_of(site, np.array([center, site.line]), 0.0)
    if at_pump > _RESONANT * at_line:
        return center, stated
    return site.line, (
        f"{stated} The site does not absorb there, so the model pumps its band at {line:.0f} nm, "
        "as if the molecule relaxed into that at once."
    )


def _notes(preliminary: Preliminary, found: Found, states: int, pinned: bool) -> Iterator[str]:
    best, rival = found
    site, (low, high) = best.molecule.site, best.evidence.window
    if site.frequency:
        assert rival is not None
        yield (
            "The spectra resolve a progression, so the site has a mode. The best molecule without "
            f"one leaves {np.sqrt(rival.squares / best.squares):.2f} times the residual. Bands "
            f"that it needs with a negative sign: {(rival.molecule.signs < 0).sum()}."
        )
    elif rival is not None and score(rival) < score(best) + 10 * PRICE:
        yield (
            f"The site has no mode. One of {rival.molecule.site.frequency:.0f} cm⁻¹, with a "
            f"Huang-Rhys factor of {rival.molecule.site.huang_rhys:.2f}, fits about as well."
        )
    else:
        yield "No resolved progression does better than plain bands, so the site has no mode."
    if not low < site.line < high:
        yield "The bleach lies outside the window, so its energy and the Stokes shift are guesses."
    elif not pinned:
        yield (
            "Where bleach, emission and absorption overlap, other mixtures of them may fit as "
            "well. Give a steady-state spectrum with --absorption to settle the bleach's shape."
        )
    count = len(preliminary.decays.lifetimes)
    names = ["the excited state", *usual_names(count)[1:]]
    if count > 1:
        yield (
            "The data do not determine the scheme: parallel decays of a mixture, or another order "
            "of the steps, fit as well with other spectra."
        )
    bleaches, emissions = best.strengths[[BLEACH, EMISSION]]
    for n in np.flatnonzero(bleaches[1:] < 0.9 * bleaches[:-1])[:1]:
        yield (
            f"The bleach weakens from {names[n]} to {names[n + 1]}. A branch from {names[n]} to "
            "the ground state fits exactly as well."
        )
    for n in np.flatnonzero((emissions[1:] > 0) & (emissions[:-1] > 0))[:1]:
        yield (
            f"Both {names[n]} and {names[n + 1]} emit, so that step may be solvation or cooling "
            "within one electronic state."
        )
    if gains := int((best.molecule.signs < 0).sum()):
        yield (
            f"{gains} of the bands are negative. They are a bleach or an emission that one site "
            "cannot give, such as that of a second chromophore."
        )
    if count < states:
        yield (
            f"The molecule keeps {count} of the {states} lifetimes. The others are shorter than "
            "the instrument response, or improve the fit too little."
        )
    if len(preliminary.decays.beats):
        yield "The beats of the kinetics are not in this model, and stay in its residual."
