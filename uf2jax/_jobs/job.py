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
from uf2jax._labels import Plain
from uf2jax._model.kinetics import Kinetics
from uf2jax._model.model import Model
from uf2jax._planning.checks import settings_of, tolerance_of
from uf2jax._planning.plan import once, plan

if TYPE_CHECKING:
    import xarray as xr

    from uf2jax._jobs.measurements import Source

_MAX_BYTES = 2**26


@dataclass(frozen=True, eq=False)
class Job:
    """A job file, checked and built. Make one with `load_job`.

    Attributes:
        model: From `[system]`, `[pulses]`, `[lineshape]` and `[[disorder]]`.
        signal: From `[signal]`.
        tolerance: From `[numerics]`.
        instrument: From `[instrument]`.
        kinetics: From `[kinetics]`. A job that has them needs no `[system]`, and then has no model.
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
        """The job's spectrum, labelled with its axes."""
        return self._simulated().labelled()

    def fit(self, data: FilePath | None = None, **options: Any) -> "uf2jax.FitResult":
        """Run the job's fit, to the file `data` if given. `options` are those of `fit`."""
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

    def _simulated(self) -> Plain:
        if self.model is None:
            raise InputError("system: is missing, and free spectra come only from a fit. Add it.")
        return once(plan(self.model, self.signal, self.tolerance, **self._overrides), self.model)

    def _sources(self, data: FilePath | None) -> dict[str, "Source"]:
        from uf2jax._jobs.measurements import sources_of

        return sources_of(self._tables, self._folder, data)

    def _shortened(self, file: Path) -> str:
        """A result is passed on, so it does not tell where on the user's disk the data were."""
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
    """Read and check a job file. The values that only a fit needs are checked by `Job.fit`."""
    with located(f"{path}: "):
        return job_of(decoded(read_bytes(path, _MAX_BYTES)), Path(path).absolute().parent)


def job_of(text: str, folder: Path) -> Job:
    """From the `text` of a job file, whose paths start in this `folder`."""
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
