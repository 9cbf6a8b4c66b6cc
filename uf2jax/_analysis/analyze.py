"""The automatic analysis of raw maps, which writes and fits jobs that a user can then edit."""

import itertools
import json
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from uf2jax import _checks as check
from uf2jax._analysis.findings import Finding, findings_of, rotation
from uf2jax._analysis.kinetics.anisotropy import anisotropy_of
from uf2jax._analysis.kinetics.job import Preliminary, kinetics_job
from uf2jax._analysis.kinetics.lifetimes import whole_lifetimes
from uf2jax._analysis.outcome import Analysis, precision_of
from uf2jax._analysis.scans import repeats_in
from uf2jax._analysis.source import Source
from uf2jax._checks import Numbers
from uf2jax._data.parsing.raw import Reading
from uf2jax._data.parsing.text import FilePath
from uf2jax._data.reading import read
from uf2jax._data.writing import check_kept, check_writable, save_spectrum, write_together
from uf2jax._errors import InputError, one_of
from uf2jax._fit.result import FitResult
from uf2jax._jobs.job import job_of
from uf2jax._jobs.report import Page, analysis_report
from uf2jax._jobs.results import REPORT, write_fit
from uf2jax._plot.noise import plot_anisotropy
from uf2jax._plot.panels import png_of

JOB, KINETICS, MODEL = "job.toml", "kinetics", "model"
FINDINGS, ANISOTROPY = "findings.json", "anisotropy.npz"

_MOST_LIFETIMES = 10
_BEATS = (
    "The beats were found outside the pulses' overlap. The fit takes all delays, so their damping "
    "times and spectra also hold what the artefact's three shapes leave."
)
_SHARING = 1.1
"""Shared spectra are kept if they raise χ² by less than this factor over each map's own."""


def analyze(
    data: FilePath | xr.DataArray | Sequence[FilePath | xr.DataArray],
    output: FilePath | None = None,
    *,
    kinetics_only: bool = False,
    pump: float | None = None,
    absorption: FilePath | xr.DataArray | None = None,
    delay_window: Numbers | None = None,
    spectral_window: Numbers | None = None,
    spectral_masks: Sequence[Numbers] = (),
    solvent: FilePath | xr.DataArray | None = None,
    perpendicular: FilePath | xr.DataArray | None = None,
    lifetimes: int | None = None,
    progress: bool = True,
    **reading: Any,
) -> Analysis:
    """Analyze raw transient absorption maps without a starting model.

    The first stage fits the chirp, the instrument response, the noise, lifetimes and beats, with
    free spectra. The second stage builds a molecule that gives those spectra, and fits it.

    Args:
        data: A file or a map, or a list of those for one sample. Each has its own time zero.
            Three or more repeated scans are aligned and averaged, and a bad one is left out.
        output: The folder for `report.html`, `findings.json`, and each stage's job and results. By
            default nothing is kept.
        kinetics_only: Whether to stop after the first stage.
        pump: The wavelength of the pump, in nm. By default it is inferred from the data.
        absorption: A steady-state absorption spectrum, which fixes the shape of the bleach.
        delay_window: The two ends of the delays to keep. All ranges are in the file's units, which
            for an array are fs and cm⁻¹.
        spectral_window: The two ends of the spectral range to keep.
        spectral_masks: Spectral ranges to leave out, each given by its two ends.
        solvent: A map of the solvent alone, to subtract.
        perpendicular: The map with perpendicular polarizations, if `data` had parallel ones. The
            signal at the magic angle is then analyzed, and the anisotropy and its decay are added.
        lifetimes: The number of components, with any constant. By default the evidence decides.
        progress: Whether to show progress bars.
        **reading: Options of `load_data`, for what the files do not say.

    Returns:
        The fits of both stages, with the findings, and notes on how far the data determine them.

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
    if lifetimes is not None and not 1 <= check.count("lifetimes", lifetimes) <= _MOST_LIFETIMES:
        raise InputError(f"lifetimes: must lie between 1 and {_MOST_LIFETIMES}, got {lifetimes}.")
    given: list[Any] = list(data) if isinstance(data, list | tuple) else [data]
    if not given:
        raise InputError("data: is an empty list. Name at least one file.")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch if output is None else output).absolute()
        for each in (folder, folder / KINETICS, folder / MODEL):
            check_writable(each, REPORT)
        files = [_file(x, folder / f"map{n + 1}.npz") for n, x in enumerate(given)]
        others = {"absorption": absorption, "solvent": solvent, "perpendicular": perpendicular}
        named = {key: _file(x, folder / f"{key}.npz") for key, x in others.items() if x is not None}
        inputs, steady = [*files, *named.values()], named.pop("absorption", None)
        check_kept(
            inputs,
            [
                folder / REPORT,
                folder / FINDINGS,
                folder / ANISOTROPY,
                *(x for y in (KINETICS, MODEL) for x in folder.glob(f"{y}/*")),
            ],
        )
        if len({each.resolve() for each in files}) < len(files):
            raise InputError("data: names one file twice, which would halve its errors' variance.")
        windows = {"delay_window": delay_window, "spectral_window": spectral_window}
        masks = {"spectral_masks": spectral_masks if len(spectral_masks) else None}
        sources, notes = _sources(files, Reading(**reading), windows | masks | named)
        if lifetimes and 2 * lifetimes > (count := max(len(each.data) for each in sources)):
            raise InputError(f"lifetimes: {count} delays cannot fix {lifetimes}. Ask for fewer.")
        stages = _Stages(folder, output is not None, progress, notes)
        return stages.run(Preliminary.of(sources, lifetimes), kinetics_only, pump, steady)


def _sources(
    files: Sequence[Path], reading: Reading, steps: dict[str, Any]
) -> tuple[list[Source], Sequence[str]]:
    """The maps to analyze, and notes on any repeated scans."""
    loaded = [read(file, reading) for file in files]
    if repeats := repeats_in(files, loaded):
        first = loaded[files.index(repeats.files[0])]
        return [Source.of(repeats.files, reading, first, repeats.scans, **steps)], repeats.notes
    if "perpendicular" in steps and files[1:]:
        raise InputError("perpendicular: belongs to one map, or to three or more repeated scans.")
    sources = [Source.of([x], reading, y, **steps) for x, y in zip(files, loaded, strict=True)]
    if len({source.data.dims for source in sources}) > 1:
        raise InputError("data: holds both maps and single traces. Write a job for those.")
    return sources, ()


def drafted(source: Source, folder: Path) -> str:
    """The text of a molecule's job in `folder`, or of the kinetics' if no molecule can be built."""
    from uf2jax._analysis.molecule import proposal
    from uf2jax._analysis.molecule.job import molecule_job

    if proposal.obstacle(preliminary := Preliminary.of([source])):
        return kinetics_job(preliminary, folder)
    return molecule_job(proposal.proposal_for(preliminary, None, None), folder)


class _Stages:
    """The two stages of an analysis, which write their jobs and results into one folder."""

    def __init__(self, folder: Path, kept: bool, progress: bool, notes: Sequence[str]) -> None:
        self.folder, self.kept, self.progress, self.notes = folder, kept, progress, notes
        self.pages: dict[str, Page] = {}
        self.anisotropy_figure: bytes | None = None

    def run(
        self,
        preliminary: Preliminary,
        kinetics_only: bool,
        pump: float | None,
        absorption: Path | None,
    ) -> Analysis:
        """Fit the kinetics and then, if it is wanted and possible, the molecule."""
        if kinetics_only:
            return self._written(self._kinetics(preliminary))
        from uf2jax._analysis.molecule import (
            proposal,  # brings SciPy's optimizers, which are slow to import
        )
        from uf2jax._analysis.molecule.job import molecule_job

        obstacle = proposal.obstacle(preliminary)
        steady = (
            None
            if obstacle or absorption is None
            else proposal.steady_state(preliminary, absorption)
        )
        analysis = self._kinetics(preliminary)
        if obstacle:
            none = Finding("no_molecule", f"There is no molecule: {obstacle}.")
            return self._written(_found(_noted(analysis, none.text), none))
        self._written(analysis)  # the next stage may be interrupted
        proposed = proposal.proposal_for(preliminary, pump, steady)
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
        notes = (*analysis.notes, precision_of(molecule))
        return self._written(replace(analysis, molecule=molecule, notes=notes, shortfall=shortfall))

    def _kinetics(self, preliminary: Preliminary) -> Analysis:
        result = self._kinetic_fit(preliminary)
        result = replace(result, lifetimes=whole_lifetimes(preliminary, result))
        self._keep(KINETICS, result)
        notes = (*self.notes, *[_BEATS] * bool(len(preliminary.decays.beats)))
        shortfall = None if result.converged else result.message
        analysis = Analysis(result, None, notes, shortfall, tuple(findings_of(preliminary, result)))
        return self._with_anisotropy(analysis, preliminary)

    def _kinetic_fit(self, preliminary: Preliminary) -> FitResult:
        result = self._fitted(KINETICS, lambda folder: kinetics_job(preliminary, folder))
        if not len(preliminary.decays.lifetimes):
            return replace(result, converged=False, message="no decay stands out of the noise")
        if not preliminary.can_share:
            return result
        shared = self._fitted(KINETICS, lambda folder: kinetics_job(preliminary, folder, True))
        return shared if _chi_squared(shared) < _SHARING * _chi_squared(result) else result

    def _with_anisotropy(self, analysis: Analysis, preliminary: Preliminary) -> Analysis:
        source = preliminary.sources[0]
        if source.difference is None or not len(preliminary.decays.lifetimes):
            return analysis
        found = anisotropy_of(source.data, source.difference, preliminary.fitted)
        if self.kept:
            save_spectrum(found.values, self.folder / ANISOTROPY)
            self.anisotropy_figure = png_of(plot_anisotropy(found.values, found.decay))
        analysis = replace(analysis, anisotropy=found.values)
        if found.rotation is None:
            return _noted(analysis, "The anisotropy is not seen to decay within the scan.")
        return _found(analysis, rotation(found.rotation))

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
            entries = json.dumps([x._asdict() for x in analysis.findings], indent=2) + "\n"
            texts = [each.text for each in analysis.findings]
            notes = [each for each in analysis.notes if each not in texts]
            page = analysis_report(
                self.pages, texts, notes, analysis.shortfall, self.anisotropy_figure
            )
            contents = {REPORT: page, FINDINGS: entries.encode()}
            write_together(
                self.folder,
                {name: partial(Path.write_bytes, data=x) for name, x in contents.items()},
            )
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


def _found(analysis: Analysis, finding: Finding) -> Analysis:
    return replace(analysis, findings=(*analysis.findings, finding))


def _chi_squared(result: FitResult) -> float:
    return sum((x.chi_squared or 0) * int(x.data.count()) for x in result.sets.values())
