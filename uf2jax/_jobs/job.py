"""Job files: a model, a signal and perhaps a fit, in TOML."""

import tomllib
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import uf2jax
from uf2jax._data.text import FilePath, decoded, read_bytes
from uf2jax._errors import InputError, located
from uf2jax._fit.instrument import Instrument
from uf2jax._jobs.building import model_from, signal_from
from uf2jax._jobs.schema import JobFile
from uf2jax._kinds.signal import Signal
from uf2jax._labels import Plain
from uf2jax._signals.model import Model
from uf2jax._signals.plan import once, plan
from uf2jax._signals.settings import settings_of, tolerance_of

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, eq=False)
class Job:
    """A job file, checked and built. Make one with `load_job`.

    Attributes:
        model: From `[system]`, `[pulses]`, `[lineshape]` and `[[disorder]]`.
        signal: From `[signal]`.
        tolerance: From `[numerics]`.
        instrument: From `[instrument]`.
    """

    model: Model
    signal: Signal
    tolerance: float
    instrument: Instrument
    _tables: JobFile = field(repr=False)
    _folder: Path = field(repr=False)

    def simulate(self) -> "xr.DataArray":
        """The job's spectrum, labelled with its axes."""
        return self._simulated().labelled()

    def fit(self, data: FilePath | None = None, **options: Any) -> "uf2jax.FitResult":
        """Run the job's fit, to the file `data` if given. `options` are those of `fit`."""
        tables, file = self._tables, self._data_file(data)
        with located("data."):
            measured = uf2jax.load_data(file, **tables.data.given("path"))
        return uf2jax.fit(
            self.model,
            measured,
            {path: table.given() for path, table in tables.fit.parameters.items()},
            signal=self.signal,
            instrument=self.instrument,
            **{
                "tolerance": self.tolerance,
                **self._overrides,
                **tables.fit.given("parameters"),
                **options,
            },
        )

    def _simulated(self) -> Plain:
        return once(plan(self.model, self.signal, self.tolerance, **self._overrides), self.model)

    def _data_file(self, given: FilePath | None) -> Path:
        if given is not None:
            return Path(given)
        if self._tables.data.path is None:
            raise InputError("data.path: is missing. Add it, or give the file with --data.")
        return self._folder / self._tables.data.path.replace("\\", "/")

    @property
    def _overrides(self) -> dict[str, Any]:
        return self._tables.numerics.given("tolerance")


def load_job(path: FilePath) -> Job:
    """Read and check a job file. Its `[data]` and `[fit]` values are checked by `Job.fit`."""
    with located(f"{path}: "):
        try:
            tables = JobFile.checked(tomllib.loads(decoded(read_bytes(path))))
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"is not valid TOML: {error}.") from None
        folder = Path(path).absolute().parent
        model, signal = model_from(tables, folder), signal_from(tables.signal)
        with located("numerics."):
            tolerance = tolerance_of(tables.numerics.tolerance)
            settings_of(**tables.numerics.given("tolerance"))
        with located("instrument."):
            instrument = Instrument(**tables.instrument.given())
    return Job(model, signal, tolerance, instrument, tables, folder)
