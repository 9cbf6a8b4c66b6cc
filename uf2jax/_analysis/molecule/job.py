"""The job for the molecule that a search has found."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from uf2jax._analysis.kinetics.job import (
    WHOLE_AXES,
    Preliminary,
    data_table,
    fixed_lifetime,
    instrument_table,
    timing_parameters,
)
from uf2jax._analysis.molecule.bands import BLEACH, EMISSION, FREE, TEMPERATURE, Match
from uf2jax._analysis.molecule.steady import SteadyState
from uf2jax._analysis.source import set_names
from uf2jax._analysis.text import free, job, number, pair, remark, value
from uf2jax._model.kinetics import usual_names

_SITE = "system.sites[0]"
_COOLING = 50
"""The mode's cooling time, in fs.

The bands were found for a relaxed mode, and beats would make the simulation ten times slower.
"""


class Proposal(NamedTuple):
    """The molecule and the pump that the fit of the second stage starts from."""

    preliminary: Preliminary
    match: Match
    pump: float
    """The centre frequency of the pump, in cm⁻¹."""
    steady: SteadyState | None
    notes: Sequence[str]
    """What the user should know of how the molecule and the pump were chosen."""


def molecule_job(proposal: Proposal, folder: Path) -> str:
    """The text of the molecule's job, to be saved in `folder`."""
    preliminary, match, pump, steady, notes = proposal
    names = set_names(len(preliminary.sources))
    names = ["map"] if steady and names == [""] else names
    head = remark(
        "A molecule for this sample: one site in a solvent, which relaxes through a chain of "
        "states. Outside the data's table, times are in fs and energies in cm⁻¹. Edit it, and run: "
        "uf2jax fit THIS_FILE -o FOLDER"
    )
    head += [line for note in notes for line in ["#", *remark(note)]]
    system, parameters = _system(match, preliminary)
    tables = []
    for index, name in enumerate(names):
        instrument = preliminary.instrument(index)
        if index:
            tables.append(
                [
                    f"[sets.{name}.changes]",
                    pair("pulses.pump.fwhm", number(instrument.response_fwhm)),
                ]
            )
        tables += [
            data_table(preliminary, index, name, folder),
            instrument_table(preliminary, index, name, instrument),
        ]
        parameters += timing_parameters(preliminary, index, name, instrument, "pulses.pump.fwhm")
    pulses = [
        "[pulses]",
        pair(
            "pump",
            number({"center": pump, "fwhm": preliminary.decays.timings[0].fwhm}),
            "its FWHM stands for the whole response",
        ),
        pair("probe", '{ shape = "impulsive" }', "white light, whose chirp is the time zero"),
    ]
    settings = [
        "[signal]",
        'kind = "transient_absorption"',
        pair("part", '"sequential"', "the artefact stands for the other orders of the pulses"),
        "",
        "[numerics]",
        "tolerance = 0.03",
        "",
        "[fit]",
        WHOLE_AXES,
        pair("least_gain", "100", "in χ²; lower it to follow flat valleys to their end"),
    ]
    tables += [steady.lines(folder)] if steady else []
    return job(head, *tables, system, pulses, settings, ["[fit.parameters]", *parameters])


def _system(match: Match, preliminary: Preliminary) -> tuple[list[str], list[str]]:
    """The lines of the molecule's tables in a job, and its lines in `[fit.parameters]`."""
    (site, levels, signs, roles), lifetimes = match.molecule, preliminary.decays.lifetimes
    states: list[Any] = [0, *usual_names(len(lifetimes))[1:]]
    # Where the window shows neither bleach nor emission, the strongest band sets the scale.
    scale = max(match.scale, 0.02 * match.strengths.max())
    strengths = np.where(roles == FREE, match.strengths / scale, 1.0 * (roles > 0))
    strengths[2:] *= signs[:, None]
    fitted = roles == FREE
    if match.scale < scale:
        fitted[np.unravel_index(match.strengths.argmax(), roles.shape)] = False

    shifted = bool(site.emission_shift > site.width / 50 and strengths[EMISSION].any())
    steps = [
        {"kind": "transfer", "source": x, "target": y}
        for x, y in zip(states, states[1:], strict=False)
    ]
    steps.append({"kind": "decay", "source": states[-1]})
    bath = [
        {
            "kind": "overdamped",
            "reorganization": site.reorganization,
            "correlation_time": site.correlation_time,
        }
    ]
    if site.frequency:
        mode = dict(zip(site._fields[-3:], site[-3:], strict=True))
        bath.insert(0, {"kind": "underdamped", **mode, "cooling_time": _COOLING})
    dark = [
        {"name": name}
        | ({"bleach": strengths[BLEACH, n]} if strengths[BLEACH, n] != 1 else {})
        | ({"emission": strengths[EMISSION, n]} if strengths[EMISSION, n] else {})
        for n, name in list(enumerate(states))[1:]
    ]
    order = np.argsort(levels[:, 0])
    upper = [
        {
            "energy": levels[n, 0],
            "dipole": [1, 0, 0],
            "gaussian_sigma": levels[n, 1],
            "strengths": [float(value(x, 3)) for x in strengths[2 + n]],
        }
        for n in order
    ]
    tables = [
        "[system]",
        pair("temperature", number(TEMPERATURE), "K; assumed"),
        *_listed(
            "relaxation", [x | {"time": time} for x, time in zip(steps, lifetimes, strict=True)]
        ),
        "",
        "[[system.sites]]",
        pair("energy", number(site.energy), "vertical"),
        "dipole = [1, 0, 0]",
        *[pair("emission", number(strengths[EMISSION, 0]))] * bool(strengths[EMISSION, 0] != 1),
        *[pair("emission_shift", number(site.emission_shift), "beyond the bath's")] * shifted,
        *_listed("bath", bath, "without its cooling_time the mode beats" * bool(site.frequency)),
        *_listed("dark", dark, "with the factors of the site's bleach and emission in each"),
        *_listed(
            "upper",
            upper,
            f"with their strengths in {', '.join(['the excited state', *states[1:]])}",
        ),
        "",
        "[lineshape]",
        pair("gaussian_sigma", number(site.sigma), "a static width of every band"),
    ]

    ranges, solvent = match.evidence.ranges(match.molecule), f"{_SITE}.bath[{len(bath) - 1}]"
    parameters = [
        free(f"system.relaxation[{n}].time", lifetimes[n], *ends)
        if ends
        else fixed_lifetime(lifetimes[n])
        for n, ends in enumerate(preliminary.lifetime_ranges())
    ]
    parameters.append(
        free(
            f"{_SITE}.energy",
            site.energy,
            site.energy - 2 * site.width,
            site.energy + 2 * site.width,
        )
    )
    paths = ["lineshape.gaussian_sigma", f"{solvent}.reorganization", f"{solvent}.correlation_time"]
    parameters += [_near(*each) for each in zip(paths, site[1:], ranges[1:], strict=False)]
    if shifted:
        ends = np.maximum(site.emission_shift + np.array([-1, 1]) * site.width, 0)
        parameters.append(free(f"{_SITE}.emission_shift", site.emission_shift, *ends))
    if site.frequency:
        own = zip(site._fields[5:], site[5:], ranges[5:], strict=False)
        parameters += [_near(f"{_SITE}.bath[0].{key}", x, ends) for key, x, ends in own]
    for transition, state in np.argwhere(fitted[:2]):
        owner = f"{_SITE}.dark[{state - 1}]" if state else _SITE
        parameters.append(free(f"{owner}.{'emission' if transition else 'bleach'}", 0, 0))
    for place, n in enumerate(order):
        (energy, sigma), owner = levels[n], f"{_SITE}.upper[{place}]"
        width = float(np.hypot(sigma, site.sigma))
        parameters += [
            free(f"{owner}.energy", energy, max(energy - width, energy / 2), energy + width),
            _near(f"{owner}.gaussian_sigma", sigma, ranges[-1]),
        ]
        ends = (0, np.inf) if signs[n] > 0 else (-np.inf, 0)
        indices = [""] if fitted[2 + n].all() else [f"[{x}]" for x in np.flatnonzero(fitted[2 + n])]
        parameters += [free(f"{owner}.strengths{x}", 0, *ends) for x in indices]
    return tables, parameters


def _listed(key: str, tables: Sequence[Any], comment: str | None = None) -> list[str]:
    return [pair(key, "[", comment), *(f"    {number(x)}," for x in tables), "]"] if tables else []


def _near(path: str, start: float, limits: np.ndarray) -> str:
    """The line that frees a parameter near `start`, or a comment if that is at its `limits`."""
    if not 1.02 * limits[0] < start < limits[1] / 1.02:
        return f"# {path} is at the limit of its sensible range, so it stays fixed."
    return free(path, start, max(start / 1.6, limits[0]), min(start * 1.6, limits[1]))
