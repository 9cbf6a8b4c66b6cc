"""The automatic analysis of raw maps, which writes and fits jobs that a user can then edit."""

import itertools
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from uf2jax import _checks as check
from uf2jax._analysis.kinetics.job import Findings, kinetics_job
from uf2jax._analysis.source import Source
from uf2jax._data.parsing.raw import Reading
from uf2jax._data.parsing.text import FilePath
from uf2jax._data.reading import read
from uf2jax._data.writing import check_kept, check_writable, save_spectrum, write_together
from uf2jax._errors import InputError, one_of
from uf2jax._fit.result import FitResult, with_error
from uf2jax._jobs.job import job_of
from uf2jax._jobs.report import Page, analysis_report
from uf2jax._jobs.results import REPORT, write_fit
from uf2jax._plot.panels import with_unit

JOB, KINETICS, MODEL = "job.toml", "kinetics", "model"

_BEATS = (
    "The beats were found outside the pulses' overlap. The fit takes all delays, so their damping "
    "times and spectra also hold what the artefact's three shapes leave."
)
_SHARING = 1.1
"""Shared spectra are kept if they raise χ² by less than this factor over each map's own."""


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """The outcome of `analyze`. Printing it gives a summary.

    Attributes:
        kinetics: The fit of lifetimes, with spectra that are free at each wavelength.
        molecule: The fit of a Hamiltonian. It is None if none was asked for, or none can be built.
        notes: How the molecule and the pump were chosen, and what else fits as well.
        shortfall: The reason why the analysis cannot be trusted, or None if there is no such
            reason.

    Example:
        >>> delays = np.linspace(-1000, 8000, 91)
        >>> rise = (1 + np.tanh(delays / 100)) / 2
        >>> noise = np.random.default_rng(0).normal(0, 0.01, 91)
        >>> data = xr.DataArray(rise * np.exp(-delays / 2000) + noise, {"delays": delays})
        >>> analysis = uf2jax.analyze(data, kinetics_only=True, progress=False)
        >>> analysis.kinetics.converged, analysis.molecule, analysis.shortfall
        (True, None, None)
    """

    kinetics: FitResult
    molecule: FitResult | None = None
    notes: tuple[str, ...] = ()
    shortfall: str | None = None

    def __repr__(self) -> str:
        lines = _summary("Kinetics", self.kinetics)
        lines += _summary("Molecule", self.molecule) if self.molecule else []
        lines += [f"Note: {note}" for note in self.notes]
        return "\n".join(lines + [f"NOT to be trusted: {self.shortfall}."] * bool(self.shortfall))


def analyze(
    data: FilePath | xr.DataArray | Sequence[FilePath | xr.DataArray],
    output: FilePath | None = None,
    *,
    kinetics_only: bool = False,
    pump: float | None = None,
    absorption: FilePath | xr.DataArray | None = None,
    progress: bool = True,
    **reading: Any,
) -> Analysis:
    """Analyze raw transient absorption maps without a starting model.

    The first stage fits the chirp, the instrument response, lifetimes and beats, with free spectra.
    The second stage builds a molecule that gives those spectra, and fits it to the maps.

    Args:
        data: A file or a map, or a list of those for one sample. Each has its own time zero.
        output: The folder for `report.html`, and for each stage's job and results. By default
            nothing is kept.
        kinetics_only: Whether to stop after the first stage.
        pump: The wavelength of the pump, in nm. By default it is inferred from the data.
        absorption: A steady-state absorption spectrum, which fixes the shape of the bleach.
        progress: Whether to show progress bars.
        **reading: Options of `load_data`, for what the files do not say.

    Returns:
        The fits of both stages, with notes on how far the data determine them.

    Example:
        >>> delays = np.linspace(-1000, 8000, 91)
        >>> rise = (1 + np.tanh(delays / 100)) / 2
        >>> noise = np.random.default_rng(0).normal(0, 0.01, 91)
        >>> data = xr.DataArray(rise * np.exp(-delays / 2000) + noise, {"delays": delays})
        >>> analysis = uf2jax.analyze(data, kinetics_only=True, progress=False)
        >>> round(analysis.kinetics.lifetimes[0].value, -2)
        2000.0

        Both stages for a file, with a report in the folder `results`:

        >>> uf2jax.analyze("export.csv", "results", delay_unit="ps")  # doctest: +SKIP
    """
    for name in reading:
        one_of("argument", name, Reading._fields)
    if pump is not None and not 100 <= (pump := float(check.positive("pump", pump))) <= 30_000:
        raise InputError(f"pump: is its wavelength in nm, so {pump:g} cannot be right.")
    if kinetics_only and (pump is not None or absorption is not None):
        raise InputError(
            "pump and absorption are for the molecule, which kinetics_only leaves out."
        )
    given: list[Any] = list(data) if isinstance(data, list | tuple) else [data]
    if not given:
        raise InputError("data: is an empty list. Name at least one file.")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch if output is None else output).absolute()
        for each in (folder, folder / KINETICS, folder / MODEL):
            check_writable(each, REPORT)
        files = [_file(x, folder / f"map{n + 1}.npz") for n, x in enumerate(given)]
        steady = None if absorption is None else _file(absorption, folder / "absorption.npz")
        inputs = files + ([steady] if steady else [])
        check_kept(
            inputs,
            [folder / REPORT, *(x for y in (KINETICS, MODEL) for x in folder.glob(f"{y}/*"))],
        )
        if len({each.resolve() for each in files}) < len(files):
            raise InputError("data: names one file twice, which would halve its errors' variance.")
        options = Reading(**reading)
        sources = [Source.of(file, options, read(file, options)) for file in files]
        if len({source.data.dims for source in sources}) > 1:
            raise InputError("data: holds both maps and single traces. Write a job for those.")
        stages = _Stages(folder, output is not None, progress)
        return stages.run(Findings.of(sources), kinetics_only, pump, steady)


def drafted(source: Source, folder: Path) -> str:
    """The text of a molecule's job in `folder`, or of the kinetics' if no molecule can be built."""
    from uf2jax._analysis.molecule import proposal
    from uf2jax._analysis.molecule.job import molecule_job

    if proposal.obstacle(findings := Findings.of([source])):
        return kinetics_job(findings, folder)
    return molecule_job(proposal.proposal_for(findings, None, None), folder)


class _Stages:
    """The two stages of an analysis, which write their jobs and results into one folder."""

    def __init__(self, folder: Path, kept: bool, progress: bool) -> None:
        self.folder, self.kept, self.progress = folder, kept, progress
        self.pages: dict[str, Page] = {}

    def run(
        self, findings: Findings, kinetics_only: bool, pump: float | None, absorption: Path | None
    ) -> Analysis:
        """Fit the kinetics and then, if it is wanted and possible, the molecule."""
        if kinetics_only:
            return self._written(self._kinetics(findings))
        from uf2jax._analysis.molecule import (
            proposal,  # brings SciPy's optimizers, which are slow to import
        )
        from uf2jax._analysis.molecule.job import molecule_job

        obstacle = proposal.obstacle(findings)
        steady = (
            None if obstacle or absorption is None else proposal.steady_state(findings, absorption)
        )
        analysis = self._kinetics(findings)
        if obstacle:
            return self._written(_noted(analysis, f"There is no molecule: {obstacle}."))
        self._written(analysis)  # the next stage may be interrupted
        proposed = proposal.proposal_for(findings, pump, steady)
        analysis = _noted(analysis, *proposed.notes)
        try:
            molecule = self._fitted(MODEL, lambda folder: molecule_job(proposed, folder))
        except InputError as error:
            reason = f"the molecule in {MODEL}/{JOB} cannot be fitted: {str(error).rstrip('.')}"
            return self._written(replace(analysis, shortfall=reason))
        self._keep(MODEL, molecule)
        shortfall = analysis.shortfall or (
            None if molecule.converged else f"for the molecule, {molecule.message}"
        )
        notes = (*analysis.notes, _precision(molecule))
        return self._written(Analysis(analysis.kinetics, molecule, notes, shortfall))

    def _kinetics(self, findings: Findings) -> Analysis:
        result = self._fitted(KINETICS, lambda folder: kinetics_job(findings, folder))
        if findings.can_share and len(findings.decays.lifetimes):
            shared = self._fitted(KINETICS, lambda folder: kinetics_job(findings, folder, True))
            result = shared if _chi_squared(shared) < _SHARING * _chi_squared(result) else result
        if not len(findings.decays.lifetimes):
            result = replace(result, converged=False, message="no decay stands out of the noise")
        self._keep(KINETICS, result)
        notes = (_BEATS,) * bool(len(findings.decays.beats))
        return Analysis(result, None, notes, None if result.converged else result.message)

    def _fitted(self, name: str, text_for: Callable[[Path], str]) -> FitResult:
        (folder := self.folder / name).mkdir(parents=True, exist_ok=True)
        text = text_for(folder)
        try:
            return job_of(text, folder).fit(progress=self.progress)
        except BaseException:
            _write_job(folder, text)
            raise

    def _keep(self, name: str, result: FitResult) -> None:
        if self.kept:
            _write_job(self.folder / name, result.record["job"])
            self.pages[name] = Page.of(result)
            write_fit(self.pages[name], self.folder / name)

    def _written(self, analysis: Analysis) -> Analysis:
        if self.kept:
            page = analysis_report(self.pages, analysis.notes, analysis.shortfall)
            write_together(self.folder, {REPORT: lambda path: path.write_bytes(page)})
        return analysis


def _file(given: FilePath | xr.DataArray, place: Path) -> Path:
    """The file for a job to read. Data that are given as an array are first written to `place`."""
    if not isinstance(given, xr.DataArray):
        check.instance("data", given, str, Path)
        return Path(given)
    if not place.exists() or not _holds(place, given):
        save_spectrum(given, place := _unused(place))
    return place


def _holds(file: Path, data: xr.DataArray) -> bool:
    try:
        return read(file, Reading()).data.equals(data)
    except InputError:
        return False


def _write_job(folder: Path, text: str) -> None:
    """Write a job file. A different job in its place may hold edits, so it is renamed first."""
    file, content = folder / JOB, text.encode(errors="replace")
    if file.is_file() and file.read_bytes() != content:
        file.rename(_unused(file))
    write_together(folder, {JOB: lambda path: path.write_bytes(content)})


def _unused(file: Path) -> Path:
    others = (file.with_suffix(f".{n}{file.suffix}") for n in itertools.count(1))
    return next(each for each in itertools.chain([file], others) if not each.exists())


def _noted(analysis: Analysis, *notes: str) -> Analysis:
    return replace(analysis, notes=(*analysis.notes, *notes))


def _precision(result: FitResult) -> str:
    """A sentence that says how many of the molecule's parameters the data determine."""
    own = {path: x for path, x in result.parameters.items() if not path.count("instrument.")}
    close = sum(x.stderr is not None and x.stderr < 0.1 * abs(x.value) for x in own.values())
    flagged = sum(x.stderr is None for x in own.values())
    return (
        f"Of the {len(own)} numbers of the molecule and the pump, the data determine {close} "
        f"within 10 %, {len(own) - close - flagged} more loosely, and {flagged} not at all. The "
        "other parameters describe the instrument."
    )


def _chi_squared(result: FitResult) -> float:
    return sum((x.chi_squared or 0) * int(x.data.count()) for x in result.sets.values())


def _summary(title: str, result: FitResult) -> list[str]:
    maps = [x for x in result.sets.values() if "delays" in x.data.dims]
    noise = np.sqrt(np.mean([x.chi_squared or np.nan for x in maps]))
    rms = ", ".join(with_unit(x.rms, x.data.attrs.get("units")) for x in maps)
    lifetimes = (type(x)(x.value / 1e3, x.stderr and x.stderr / 1e3) for x in result.lifetimes)
    lines = [
        f"{title}: R² = {result.r_squared:.4f}, residual rms = {rms} "
        f"({noise:.2f} times the noise), {len(result.parameters)} parameters",
        f"  Lifetimes in ps: {', '.join(map(with_error, lifetimes))}",
    ]
    for label, ending in [("Beats in cm⁻¹", "].frequency"), ("Huang-Rhys factor", ".huang_rhys")]:
        if found := [
            with_error(x) for path, x in result.parameters.items() if path.endswith(ending)
        ]:
            label = "Mode in cm⁻¹" if title == "Molecule" and "frequency" in ending else label
            lines.append(f"  {label}: {', '.join(found)}")
    return lines
