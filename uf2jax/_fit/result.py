"""What a fit found."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from uf2jax._data.noise import NOISE
from uf2jax._fit.components import associated
from uf2jax._fit.components.instrument import Instrument
from uf2jax._fit.components.setup import Setup, setup_of
from uf2jax._model.kinetics import Kinetics
from uf2jax._model.model import Model

ERRORS = {
    "sandwich": "sandwich estimates, which allow for correlated residuals",
    "independent": "for independent residuals, so lower limits for a measured map",
}


class Estimate(NamedTuple):
    value: float
    stderr: float | None
    """None if the parameter is flagged."""


class Minimum(NamedTuple):
    values: Mapping[str, float]
    misfit: float
    """The share of the variance that is left, with the weights that the starts were compared on."""
    starts: int
    """How many ended here."""
    converged: bool


class Profile(NamedTuple):
    """The least χ² with one parameter held, above that of the fit and scaled as its error is."""

    values: list[float]
    chi_squared: list[float]
    low: float | None
    """Where χ² has risen by 1. None if it does not, as far as it was followed."""
    high: float | None


class Posterior(NamedTuple):
    """Draws by NUTS, with their diagnostics."""

    draws: xr.DataArray
    """By chain, draw and parameter."""
    r_hat: Mapping[str, float]
    effective_draws: Mapping[str, float]
    divergences: int
    temperature: float
    """What the log likelihood was divided by, to allow for correlated residuals."""


@dataclass(frozen=True, eq=False)
class FittedSet:
    """One data set of a fit. `FitResult` describes the attributes."""

    model: Model | None
    instrument: Instrument
    data: xr.DataArray
    fitted: xr.DataArray
    kinetics: Kinetics | None = None
    amplitudes: xr.DataArray | None = None
    """Of all the components that are free at each wavelength."""

    @functools.cached_property
    def spectra(self) -> xr.DataArray | None:
        if self.kinetics is None:
            return associated.state_spectra(self._setup, self.fitted)
        return associated.species_spectra(self._setup, self.amplitudes)

    @property
    def decay_spectra(self) -> xr.DataArray | None:
        return associated.decay_spectra(self._setup, self.amplitudes)

    @property
    def oscillation_spectra(self) -> xr.DataArray | None:
        return associated.oscillation_spectra(self._setup, self.amplitudes)

    @property
    def populations(self) -> xr.DataArray | None:
        return associated.populations_of(self._setup, self.data)

    @property
    def _setup(self) -> Setup:
        return setup_of(self.model, self.kinetics, self.instrument)

    @property
    def residual(self) -> xr.DataArray:
        return self.data.copy(data=self.data.values - self.fitted.values)

    @property
    def rms(self) -> float:
        return float(np.sqrt(np.nanmean(np.abs(self.residual.values) ** 2)))

    @property
    def r_squared(self) -> float:
        return r_squared_of([(self.data.values, self.fitted.values)])

    @property
    def chi_squared(self) -> float | None:
        """The mean square of the residual over the noise, if the data have one."""
        if NOISE not in self.data.coords:
            return None
        return float(np.nanmean(np.abs(self.residual.values / self.data[NOISE].values) ** 2))


@dataclass(frozen=True, eq=False, repr=False)
class FitResult:
    """The outcome of `fit`. Its `str` is a table of the parameters.

    Attributes:
        parameters: The `value` and `stderr` of each free, linear and tied parameter, by path.
        flags: "at_bound" or "undetermined", for those that have no `stderr`.
        errors: Which kind the errors are: "sandwich" or "independent".
        covariance: Of the parameters, NaN for those that are flagged. `correlation` follows.
        sets: By name, each with its own `model`, `kinetics`, `instrument`, `data`, `fitted`,
            `residual`, `rms`, `r_squared`, `chi_squared`, `spectra`, `decay_spectra`,
            `oscillation_spectra` and `populations`. The only set of a plain fit is called "data".
        converged: Whether a minimum was reached that explains the data. If not, `message` says why.
        message: How the fit ended.
        steps: How many the optimizers took.
        warnings: What to know before trusting the numbers.
        minima: The distinct ones that several starts found, the best first.
        profiles: By path, those that were asked for.
        posterior: If draws were asked for.
        record: What the result came from: the job, checksums, settings and package versions.
        lifetimes: In fs and ascending, the inverse eigenvalues of the rates of the kinetics or
            of a lone site. One that is fixed or that the data do not determine has no `stderr`.
    """

    parameters: Mapping[str, Estimate]
    flags: Mapping[str, str]
    errors: str
    covariance: xr.DataArray
    sets: Mapping[str, FittedSet]
    converged: bool
    message: str
    steps: int
    warnings: tuple[str, ...]
    minima: tuple[Minimum, ...] = ()
    profiles: Mapping[str, Profile] = field(default_factory=dict)
    posterior: Posterior | None = None
    record: Mapping[str, Any] = field(default_factory=dict)
    lifetimes: tuple[Estimate, ...] = ()

    @property
    def model(self) -> Model:
        """With the fitted values. Like all down to `residual`, it is that of the first set."""
        if self._first.model is None:
            raise AttributeError("this fit has no Hamiltonian, and so no model. See `kinetics`.")
        return self._first.model

    @property
    def kinetics(self) -> Kinetics | None:
        return self._first.kinetics

    @property
    def spectra(self) -> xr.DataArray | None:
        """For a population of 1, of the kinetics' species or else of a lone site's states."""
        return self._first.spectra

    @property
    def decay_spectra(self) -> xr.DataArray | None:
        """The amplitude of each lifetime's exponential. None where two lifetimes coincide."""
        return self._first.decay_spectra

    @property
    def oscillation_spectra(self) -> xr.DataArray | None:
        """Complex: each beat is |S| exp(-t / time) cos(ωt + arg S)."""
        return self._first.oscillation_spectra

    @property
    def populations(self) -> xr.DataArray | None:
        """Of the species and of a lone site's states, against the delay since time zero."""
        return self._first.populations

    @property
    def instrument(self) -> Instrument:
        return self._first.instrument

    @property
    def data(self) -> xr.DataArray:
        """The points that were fitted."""
        return self._first.data

    @property
    def fitted(self) -> xr.DataArray:
        """The model on the data's axes, as the instrument sees it."""
        return self._first.fitted

    @property
    def residual(self) -> xr.DataArray:
        """Data minus model."""
        return self._first.residual

    @property
    def rms(self) -> float:
        """Of all the residuals, unweighted and in the data's unit."""
        return float(np.sqrt(self._mean([each.rms**2 for each in self.sets.values()])))

    @property
    def r_squared(self) -> float:
        """Unweighted. For several sets the mean of theirs, by their numbers of points."""
        return r_squared_of([(x.data.values, x.fitted.values) for x in self.sets.values()])

    @property
    def correlation(self) -> xr.DataArray:
        errors = np.sqrt(self.covariance.values.diagonal())
        errors = np.where(errors > 0, errors, np.nan)
        return self.covariance / np.outer(errors, errors)

    @property
    def _first(self) -> FittedSet:
        return next(iter(self.sets.values()))

    @property
    def _unit(self) -> str | None:
        units = {each.data.attrs.get("units") for each in self.sets.values()}
        return units.pop() if len(units) == 1 else None

    def _mean(self, values: list[float]) -> float:
        return float(np.average(values, weights=[x.data.count() for x in self.sets.values()]))

    def __repr__(self) -> str:
        rms = f"{self.rms:.4g} {self._unit or ''}".strip()
        state = "converged" if self.converged else f"NOT converged ({self.message})"
        lines = [f"Fit {state}: R² = {self.r_squared:.4f}, residual rms = {rms}"]
        width = max(map(len, self.parameters), default=0)
        for path, (value, stderr) in self.parameters.items():
            error = (
                f"  {self.flags[path].replace('_', ' ')}" if stderr is None else f" ± {stderr:.2g}"
            )
            lines.append(f"  {path:{width}}  {value:12.6g}{error}")
        if self.lifetimes:
            lines.append(f"Lifetimes in fs: {', '.join(map(with_error, self.lifetimes))}")
        lines.append(f"Standard errors are {ERRORS[self.errors]}.")
        if self.minima:
            found = ", ".join(f"{x.misfit:.3g} ({x.starts})" for x in self.minima)
            lines.append(f"Minima by weighted misfit (and the starts that ended there): {found}")
        return "\n".join([*lines, *(f"Warning: {warning}" for warning in self.warnings)])


def r_squared_of(sets: Sequence[tuple[Any, Any]]) -> float:
    """For the data and the fitted map of each set: 1 - Σ residual² / Σ (data - mean)²."""
    each = [1 - np.nanmean(abs(data - fitted) ** 2) / np.nanvar(data) for data, fitted in sets]
    return float(np.average(each, weights=[np.isfinite(data).sum() for data, _ in sets]))


def with_error(estimate: Estimate) -> str:
    return f"{estimate.value:.4g}" + (
        "" if estimate.stderr is None else f" ± {estimate.stderr:.2g}"
    )


def covariance_matrix(values: np.ndarray, paths: list[str]) -> xr.DataArray:
    return xr.DataArray(values, {"parameter": paths, "other": paths})
