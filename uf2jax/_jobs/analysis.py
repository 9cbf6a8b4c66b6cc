"""From raw maps to their kinetics and their molecule, through jobs that a user can go on with."""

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
"""By this factor in χ² shared spectra may fit worse than each map's own."""


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """The outcome of `analyze`. Its `str` is a summary.

    Attributes:
        kinetics: The fit with free spectra.
        molecule: The fit of a Hamiltonian. None if none was asked for, or none can be built.
        notes: How the molecule and the pump were chosen, and what else fits as well.
        shortfall: Why the analysis cannot be trusted, if so.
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
    """Find the kinetics of transient absorption maps, and then a molecule, with no model given.

    Args:
        data: A file or a map, or a list of those for one sample. Each has its own time zero.
        output: The folder for `report.html`, and for each stage's job and results. By default
            nothing is kept.
        kinetics_only: Leave out the molecule.
        pump: Its wavelength in nm. By default it is inferred.
        absorption: A steady-state spectrum, to which the bleach is pinned.
        progress: Show progress bars.
        reading: The options of `load_data`, for what the maps' files do not say.

    Example:
        >>> analysis = analyze("export.csv", "results", delay_unit="ps", spectral_unit="nm")
        >>> analysis.kinetics.lifetimes, analysis.molecule.model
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
    """The job of the molecule, for this `folder`. Where none can be built, that of the kinetics."""
    from uf2jax._analysis.molecule import proposal
    from uf2jax._analysis.molecule.job import molecule_job

    if proposal.obstacle(findings := Findings.of([source])):
        return kinetics_job(findings, folder)
    return molecule_job(proposal.proposal_for(findings, None, None), folder)


class _Stages:
    def __init__(self, folder: Path, kept: bool, progress: bool) -> None:
        self.folder, self.kept, self.progress = folder, kept, progress
        self.pages: dict[str, Page] = {}

    def run(
        self, findings: Findings, kinetics_only: bool, pump: float | None, absorption: Path | None
    ) -> Analysis:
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
    """A job needs a file, so data that have none are written to this `place`."""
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
    """Another job in its place may hold the user's edits, so that is kept under a new name."""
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
    """Which of the molecule's numbers the data fix."""
    own = {path: x for path, x in result.parameters.items() if not path.count("instrument.")}
    close = sum(x.stderr is not None and x.stderr < 0.1 * abs(x.value) for x in own.values())
    flagged = sum(x.stderr is None for x in own.values())
    return (
        f"Of the {len(own)} numbers of the molecule and the pump, the data fix {close} within "
        f"10 %, {len(own) - close - flagged} more loosely, and {flagged} not at all."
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
