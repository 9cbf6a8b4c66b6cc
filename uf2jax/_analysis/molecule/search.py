"""The search for a site and for bands that give the spectra of the states.

A molecule is scored by the logarithm of its sum of squares, plus a penalty for each parameter. A
test of significance would not help here: on a measured map every further band is significant.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from uf2jax._analysis.molecule.bands import (
    BLEACH,
    FREE,
    USUAL,
    ZERO,
    Chromophore,
    Evidence,
    Match,
    Molecule,
    matched,
    voigts,
)

PRICE = 0.003
"""The fraction of the sum of squares that a parameter must remove to be kept."""

_GAIN_PRICE = 0.05
"""The further fraction that a negative band must remove, since nothing explains such a band."""
_MODE_PRICE = 0.05
_FIRST_LEVELS, _LADDER = 3, 7


class Found(NamedTuple):
    """The best molecule of a search, and the best of the other kind: with or without a mode."""

    best: Match
    rival: Match | None
    """The best molecule with a mode if `best` has none, and the reverse. None if not resolved."""


def molecule_for(evidence: Evidence, most: int) -> Found:
    """Search for the best molecule that has no more than `most` parameters."""
    plain, vibronic = (_grown(_first(evidence, x), most) for x in (False, True))
    if _is_resolved(vibronic) and score(vibronic) + _MODE_PRICE < score(plain):
        return Found(vibronic, plain)
    return Found(plain, vibronic if _is_resolved(vibronic) else None)


def score(match: Match) -> float:
    """The score of a molecule, which is lower for a better one.

    With the sum of squares Q, p parameters and n negative bands, it is

        ln Q + PRICE × p + _GAIN_PRICE × n.
    """
    gains = int((match.molecule.signs < 0).sum())
    return float(np.log(match.squares)) + PRICE * match.parameters + _GAIN_PRICE * gains


def _is_resolved(match: Match) -> bool:
    """Whether a strong 0-1 band stands apart from the 0-0 band, and some state shows both."""
    site, frequencies = match.molecule.site, match.evidence.maps.frequencies
    if not (site.frequency > max(2 * site.width, 450) and 0.15 < site.huang_rhys < 2.5):
        return False
    spectra, (low, high) = match.lines @ match.strengths, match.evidence.window
    sides = (site.line, site.line + site.frequency), (site.emitting, site.emitting - site.frequency)
    for transition, bands in enumerate(sides):
        places = [abs(frequencies - each).argmin() for each in bands]
        own = np.outer(match.lines[places, transition], match.strengths[transition])
        shown = (spectra[places] < own / 3).all(axis=0) & (own[0] < spectra.min() / 10)
        if low < min(bands) - site.width and max(bands) + site.width < high and shown.any():
            return True
    return False


def _first(evidence: Evidence, vibronic: bool) -> Match:
    """The best site among many starts, each with a few levels beside it."""
    states, (low, high) = evidence.maps.states, evidence.window
    roles = np.full((2, states), FREE)
    roles[BLEACH, : evidence.first + 1] = USUAL
    # Broad fixed bands stand for the excited-state absorption while the starts are compared.
    centers, widths = (
        np.linspace(low, high, _LADDER),
        np.full(_LADDER, (high - low) / _LADDER / 1.4),
    )
    ladder, covered = (
        np.column_stack([centers, widths]),
        np.pad(roles, [(0, _LADDER), (0, 0)], constant_values=FREE),
    )
    starts = []
    for sites in _sites(evidence, vibronic):
        tried = (Match(evidence, Molecule(x, ladder, np.ones(_LADDER), covered)) for x in sites)
        best = sorted(tried, key=lambda x: x.squares)[: 1 + vibronic]
        starts += [matched(evidence, each.molecule, 2e-2, 6) for each in best]
    finished = []
    for each in sorted(starts, key=lambda x: x.squares)[:3]:
        match = Match(evidence, Molecule(each.molecule.site, ladder[:0], np.ones(0), roles))
        for _ in range(_FIRST_LEVELS):
            match = Match(evidence, _with_level(match, 1))
        finished.append(matched(evidence, match.molecule, 1e-2, 12))
    return min(finished, key=lambda x: (vibronic and not _is_resolved(x), x.squares))


def _sites(evidence: Evidence, vibronic: bool) -> Iterator[list[Chromophore]]:
    """Groups of starting sites, one for each assignment of the deepest negative band.

    That band may be the bleach, bleach and emission together, the emission, or the 0-1 bleach.
    """
    peak, width = _deepest_band(evidence)
    time = float(np.clip(evidence.response / 3, 15, 60))
    modes = list(itertools.product(np.geomspace(550, 1800, 9), (0.5, 1.0), [20.0]))
    families = [(peak, n) for n in range(3 + vibronic)]
    if (
        vibronic
        and evidence.absorption is None
        and abs((dip := _sharpest_dip(evidence)) - peak) > width
    ):
        families += [(dip, 0), (dip, 3)]
    for peak, family in families:
        sites = []
        for mode, stokes in itertools.product(modes if vibronic else [(0, 0, 0)], (0.5, 1.5, 3)):
            own = min(width, mode[0] / 4.5) if vibronic else width
            shifts = 0, stokes * own / 2, stokes * own, -mode[0]
            sites.append(
                Chromophore(peak + shifts[family], 0.8 * own, own / 5, time, stokes * own, *mode)
            )
        yield sites


def _sharpest_dip(evidence: Evidence) -> float:
    """The frequency of the sharpest dip in the later states' spectra.

    It may be a bleach that lies under a broad absorption.
    """
    frequencies, maps = evidence.maps.frequencies, evidence.maps
    later = maps.spectra()[:, min(evidence.first + 1, maps.states - 1) :].sum(axis=1)
    narrow, broad = (
        np.exp(-(((frequencies[:, None] - frequencies) / x) ** 2) / 2) for x in (150, 600)
    )
    return float(
        frequencies[np.argmin(narrow @ later / narrow.sum(1) - broad @ later / broad.sum(1))]
    )


def _deepest_band(evidence: Evidence) -> tuple[float, float]:
    """The centre and standard deviation of the deepest band, or of the steady-state peak."""
    if evidence.absorption is not None:
        frequencies, depth = evidence.absorption.frequencies, evidence.absorption.values
    else:
        order = np.argsort(evidence.maps.frequencies)
        frequencies, size = evidence.maps.frequencies[order], max(len(order) // 30, 1)
        spectrum = evidence.maps.spectra()[order, evidence.first]
        depth = -np.convolve(spectrum, np.ones(size) / size, "same")
    peak, span = int(depth.argmax()), np.ptp(evidence.window)
    shallow = np.flatnonzero(depth < depth[peak] / 2)
    ends = (
        shallow[shallow < peak].max(initial=0),
        shallow[shallow > peak].min(initial=len(depth) - 1),
    )
    width = np.clip(np.ptp(frequencies[list(ends)]) / 2.4, span / 60, span / 5)
    return float(frequencies[peak]), float(width)


def _with_level(match: Match, sign: int) -> Molecule:
    """The molecule with one more level: the band on a grid that best fits the residual."""
    evidence, molecule, maps = match.evidence, match.molecule, match.evidence.maps
    (low, high), span = evidence.window, np.ptp(evidence.window)
    grid = np.array(
        [(x, span / n) for n in (4, 10, 25, 60) for x in np.linspace(low, high, min(n + 2, 40))]
    )
    lines = sign * voigts(molecule.site, grid, evidence)
    left = -match.residual[: maps.targets.size].reshape(maps.targets.shape)
    overlaps = lines.T @ (left[:, None] @ maps.factors)[:, 0]
    metrics = maps.factors.swapaxes(1, 2) @ maps.factors
    grams = np.tensordot(lines.T**2, metrics, 1) + 1e-300 * np.eye(maps.states)
    amounts = np.maximum(
        np.linalg.solve(grams * (1 + 1e-3 * np.eye(maps.states)), overlaps[..., None]), 0
    )
    gains = np.maximum(overlaps[:, None] @ amounts, 0) ** 2 / (
        amounts.swapaxes(1, 2) @ grams @ amounts + 1e-300
    )
    trials = (
        molecule._replace(
            levels=np.vstack([molecule.levels, grid[index]]),
            signs=np.append(molecule.signs, sign),
            roles=np.vstack([molecule.roles, np.full(maps.states, FREE)]),
        )
        for index in np.argsort(-gains.ravel())[:12:3]
    )
    return min(trials, key=lambda x: Match(evidence, x).squares)


def _grown(match: Match, most: int) -> Match:
    """Add levels while the score improves, and then remove the strengths that are not needed."""
    evidence, best = match.evidence, _fewer_bands(match, most)
    failures = 0
    while failures < 2 and len(match.molecule.levels) < 12:
        both = (matched(evidence, _with_level(match, sign), 5e-3, 10) for sign in (1, -1))
        match = min(both, key=score)
        fewer = _fewer_bands(match, most)
        failures = 0 if score(fewer) < score(best) else failures + 1
        best = min(best, fewer, key=score)
    return _fewer_bands(matched(evidence, best.molecule, 3e-4), most)


def _fewer_bands(match: Match, most: int) -> Match:
    """Fix the least useful strengths at zero or at the site's own, while the score improves.

    It goes on until the molecule has no more than `most` parameters.
    """
    evidence, molecule = match.evidence, match.molecule
    roles = np.where((molecule.roles == FREE) & (match.strengths == 0), ZERO, molecule.roles)
    match = Match(evidence, molecule._replace(roles=roles), match.lines)
    while len(costs := match.costs()):
        cost, transition, state, role = min(costs)
        if cost > PRICE * match.squares and match.parameters <= most:
            break
        roles = match.molecule.roles.copy()
        roles[transition, state] = role
        match = Match(evidence, molecule._replace(roles=roles), match.lines)
    used = np.r_[True, True, match.strengths[2:].any(axis=1)]
    roles = np.where((roles == FREE) & (match.strengths == 0), ZERO, roles)[used]
    kept = Molecule(molecule.site, molecule.levels[used[2:]], molecule.signs[used[2:]], roles)
    return Match(evidence, kept, match.lines[:, used])
