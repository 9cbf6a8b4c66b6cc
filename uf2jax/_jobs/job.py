"""Job files: a model, a signal and perhaps a fit, in TOML."""

import tomllib
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import uf2jax
from uf2jax._data.parsing.text import FilePath, decoded, read_bytes
from uf2jax._errors import InputError, located
from uf2jax._experiments.signal import Signal
from uf2jax._fit.components.instrument import Instrument
from uf2jax._jobs.building import instrument_from, kinetics_from, model_from, signal_from
from uf2jax._jobs.schema import JobFile
from uf2jax._model.kinetics import Kinetics
from uf2jax._model.model import Model
from uf2jax._planning.checks import settings_of, tolerance_of
from uf2jax._planning.plan import Plan, once, plan, warn_of_theory

if TYPE_CHECKING:
    import xarray as xr

    from uf2jax._jobs.measurements import Source

_MAX_BYTES = 2**26


@dataclass(frozen=True, eq=False)
class Job:
    """A job file, checked and built. Make one with `load_job`.

    Attributes:
        model: The model from the tables `[system]`, `[pulses]`, `[lineshape]` and `[[disorder]]`.
            It is None for a job without a `[system]`.
        signal: The signal from the table `[signal]`.
        tolerance: The relative error allowed in the signal, from the table `[numerics]`.
        instrument: The instrument from the table `[instrument]`.
        kinetics: The kinetic scheme from the table `[kinetics]`, or None. A job that has one needs
            no `[system]`.

    Example:
        >>> from pathlib import Path
        >>> text = '''
        ... system.sites = [{ energy = 12000, dipole = [1, 0, 0] }]
        ... lineshape.lorentzian_hwhm = 50
        ... signal = { kind = "linear_absorption", frequencies = [11900, 12000, 12100] }
        ... '''
        >>> _ = Path("job.toml").write_text(text)
        >>> job = uf2jax.load_job("job.toml")
        >>> print(job.model.system.sites[0].energy, job.tolerance)
        12000.0 0.001
    """

    model: Model | None
    signal: Signal
    tolerance: float
    instrument: Instrument
    _tables: JobFile = field(repr=False)
    _folder: Path = field(repr=False)
    _text: str = field(repr=False)
    kinetics: Kinetics | None = None

    def simulate(self) -> "xr.DataArray":
        """Compute the spectrum that the job describes.

        Returns:
            The spectrum, labelled with its axes in fs and cm⁻¹.

        Example:
            >>> from pathlib import Path
            >>> text = '''
            ... system.sites = [{ energy = 12000, dipole = [1, 0, 0] }]
            ... lineshape.lorentzian_hwhm = 50
            ... signal = { kind = "linear_absorption", frequencies = [11900, 12000, 12100] }
            ... '''
            >>> _ = Path("job.toml").write_text(text)
            >>> job = uf2jax.load_job("job.toml")
            >>> print(job.simulate().idxmax().item())
            12000.0
        """
        return once(self._planned()).labelled()

    def fit(self, data: FilePath | None = None, **options: Any) -> "uf2jax.FitResult":
        """Run the fit that the job describes.

        Args:
            data: A data file to fit in place of the one that the job names.
            **options: Arguments of `uf2jax.fit`, which override those of the job.

        Returns:
            The result, whose `record` holds the job's text and the checksums of its data files.

        Example:
            >>> from pathlib import Path
            >>> text = '''
            ... kinetics.lifetimes = [1000]
            ... instrument.response_fwhm = 100
            ... fit.parameters."kinetics.lifetimes" = { min = 100, max = 10000 }
            ... '''
            >>> _ = Path("job.toml").write_text(text)
            >>> delays = np.linspace(500, 5000, 40)
            >>> data = xr.DataArray(np.exp(-delays / 1500), {"delays": delays})
            >>> uf2jax.save_spectrum(data, "trace.npz")
            >>> result = uf2jax.load_job("job.toml").fit("trace.npz", progress=False)
            >>> round(result.lifetimes[0].value)
            1500
        """
        from uf2jax._jobs.measurements import measured  # brings xarray, which is slow to import

        tables = self._tables
        sets, checksums, reading = measured(self._sources(data))
        model: Any = self.kinetics if self.model is None else self.model
        result = uf2jax.fit(
            model,
            sets[""].data if "" in sets else sets,
            {path: table.given() for path, table in tables.fit.parameters.items()},
            **{
                "kinetics": None if self.model is None else self.kinetics,
                "signal": self.signal if "signal" in tables.model_fields_set else None,
                "instrument": self.instrument,
                "tolerance": self.tolerance,
                **self._overrides,
                **tables.fit.given("parameters"),
                **options,
            },
        )
        files = {self._shortened(Path(name)): value for name, value in checksums.items()}
        record = {"job": self._text, "files": files, **reading}
        return replace(result, record={**result.record, **record})

    def _planned(self) -> Plan:
        planned = plan(
            self._physics, self.signal, self.tolerance, derivatives=False, **self._overrides
        )
        warn_of_theory(planned)
        return planned

    @property
    def _physics(self) -> Model:
        if self.model is None:
            raise InputError("system: is missing, and free spectra come only from a fit. Add it.")
        return self.model

    def _sources(self, data: FilePath | None) -> dict[str, "Source"]:
        from uf2jax._jobs.measurements import sources_of

        return sources_of(self._tables, self._folder, data)

    def _shortened(self, file: Path) -> str:
        """A short path of a data file, so that a shared result does not show the user's folders."""
        inside = file.absolute().is_relative_to(self._folder)
        return (
            file.absolute().relative_to(self._folder).as_posix()
            if inside
            else "/".join(file.parts[-2:])
        )

    @property
    def _overrides(self) -> dict[str, Any]:
        return self._tables.numerics.given("tolerance")


def load_job(path: FilePath) -> Job:
    """Read and check a job file. The values that only a fit needs are checked by `Job.fit`.

    Args:
        path: The TOML file. The paths inside it are relative to its folder.

    Returns:
        The job, ready to simulate or to fit.

    Example:
        >>> from pathlib import Path
        >>> text = '''
        ... system.sites = [{ energy = 12000, dipole = [1, 0, 0] }]
        ... lineshape.lorentzian_hwhm = 50
        ... signal = { kind = "linear_absorption", frequencies = [11900, 12000, 12100] }
        ... '''
        >>> _ = Path("job.toml").write_text(text)
        >>> job = uf2jax.load_job("job.toml")
        >>> print(job.signal.frequencies)
        [11900. 12000. 12100.]
    """
    with located(f"{path}: "):
        return job_of(decoded(read_bytes(path, _MAX_BYTES)), Path(path).absolute().parent)


def job_of(text: str, folder: Path) -> Job:
    """Check and build the `text` of a job file, whose paths are relative to `folder`."""
    try:
        tables = JobFile.checked(_parsed(text))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"is not valid TOML: {error}.") from None
    model, signal = model_from(tables, folder), signal_from(tables.signal)
    with located("numerics."):
        tolerance = tolerance_of(tables.numerics.tolerance)
        settings_of(**tables.numerics.given("tolerance"))
    instrument = instrument_from(tables.instrument, folder, tables.data.delay_unit)
    return Job(model, signal, tolerance, instrument, tables, folder, text, kinetics_from(tables))


def _parsed(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:  # text pasted from a web page has no-break spaces
        return tomllib.loads(text.replace("\N{NO-BREAK SPACE}", " "))
