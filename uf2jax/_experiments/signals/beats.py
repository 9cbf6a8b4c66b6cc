"""Beat maps: a signal resolved by the frequency at which it oscillates with the delay."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
from jaxtyping import Complex

from uf2jax import _checks as check
from uf2jax._checks import Numbers
from uf2jax._errors import InputError
from uf2jax._experiments.experiment import Axis, Experiment, Scan
from uf2jax._experiments.interactions import PhaseMatching
from uf2jax._experiments.signal import Measurement, Signal, axis
from uf2jax._labels import in_order, labelled
from uf2jax._units import TWO_PI_C

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, eq=False)
class BeatMap(Signal):
    """The Fourier transform of a signal over its delays T, which shows its quantum beats.

    With a Hann window w over the range of the delays, and the signal's mean S̄ under that window,

        B(ω) = ∫ w(T) [S(T) - S̄] exp(iωT) dT / ∫ w(T) dT.

    A term a exp(-iωT) gives a at the beat frequency ω, so A cos(ωT - φ) gives A exp(iφ)/2.

    Args:
        signal: Any signal with an axis of `delays`, which may be uneven.
        beat_frequencies: The frequencies ω, in cm⁻¹. In the result they take the place of the
            delays.

    Example:
        >>> site = uf2jax.Site(12000, [1, 0, 0], [uf2jax.Mode(200, 0.2)])
        >>> pulses = {"pump": uf2jax.ImpulsivePulse(), "probe": uf2jax.ImpulsivePulse()}
        >>> model = uf2jax.Model(uf2jax.Aggregate([site]), pulses, uf2jax.Lineshape(50))
        >>> signal = uf2jax.TransientAbsorption(np.arange(20, 1000, 20), [11800])
        >>> beats = uf2jax.simulate(model, uf2jax.BeatMap(signal, [100, 200, 300]))
        >>> print(abs(beats).idxmax("beat_frequencies").item())
        200.0
    """

    signal: Measurement
    beat_frequencies: Numbers | None = None

    def __post_init__(self) -> None:
        check.instance("signal", self.signal, Measurement)
        if not isinstance(getattr(self.signal, "delays", None), np.ndarray):
            raise InputError(
                "delays: is missing. A beat map is a transform over them, also in a fit."
            )
        vars(self)["beat_frequencies"] = axis("beat_frequencies", self.beat_frequencies)
        if self.beat_frequencies is not None:
            beat_kernel(self._delays, self._beats().points)

    def of(self, data: "xr.DataArray") -> "xr.DataArray":
        """Transform measured data into a beat map, to plot or to fit.

        Args:
            data: A measured map or trace, at the same delays as this signal.

        Returns:
            The complex beat map, with the axis `beat_frequencies` in place of `delays`.

        Example:
            >>> delays = np.arange(0.0, 2000, 10)
            >>> omega = 200 * 1.88365e-4  # 200 cm⁻¹ in rad/fs
            >>> data = xr.DataArray(np.cos(omega * delays), {"delays": delays})
            >>> beats = uf2jax.BeatMap(uf2jax.IntegratedTransientAbsorption(delays), [100, 200])
            >>> print(abs(beats.of(data)).values.round(2))
            [0.  0.5]
        """
        import xarray as xr

        check.instance("data", data, xr.DataArray)
        delays = np.asarray(data.coords.get("delays", []))
        if not np.array_equal(np.sort(delays), np.sort(self._delays)):
            raise InputError('data: their delays are not the signal\'s. Give it data["delays"].')
        beats = self._beats()
        kernel = beat_kernel(delays, beats.points)
        data = data.transpose("delays", ...)
        axes = {
            beats.name: beats.points,
            **{str(name): data[name].values for name in data.dims[1:]},
        }
        result = labelled(np.tensordot(kernel, data.values, 1), axes)
        return result.transpose(*in_order(axes)).assign_attrs(data.attrs)

    @property
    def _delays(self) -> Axis:
        return self.signal._scan("delays").points

    def _beats(self) -> Scan:
        if self.beat_frequencies is None:
            raise InputError("signal.beat_frequencies: is missing. A fit takes it from its data.")
        return Scan("beat_frequencies", np.asarray(self.beat_frequencies))

    def _matchings(self) -> tuple[PhaseMatching, ...]:
        return self.signal._matchings()

    def _experiment(self) -> Experiment:
        return self.signal._experiment()._replace(beats=self._beats())

    def _for_data(self, axes: Mapping[str, Axis]) -> Self:
        if "beat_frequencies" not in axes:
            raise InputError("data: are not a beat map. Transform them with BeatMap.of first.")
        others = {name: axes[name] for name in axes.keys() - {"beat_frequencies"}}
        signal = self.signal._for_data({**others, "delays": self._delays})
        return dataclasses.replace(self, signal=signal, beat_frequencies=axes["beat_frequencies"])


def beat_kernel(delays: Axis, frequencies: Axis) -> Complex[np.ndarray, "beat delay"]:
    """The matrix that takes a signal at `delays` to its beat amplitudes at `frequencies`.

    With weights w that are a Hann window times the delay step, and that sum to 1,

        B(ω) = Σ_T w(T) [S(T) - S̄] exp(iωT),    S̄ = Σ_T w(T) S(T).
    """
    distinct, which, repeats = np.unique(delays, return_inverse=True, return_counts=True)
    if len(distinct) < 4:
        raise InputError(
            f"delays: a beat map needs at least 4 different ones, got {len(distinct)}."
        )
    steps = np.diff(distinct)
    if (fastest := np.abs(frequencies).max()) > (
        limit := np.pi / (TWO_PI_C * np.median(steps))
    ) * 1.001:
        raise InputError(
            f"beat_frequencies: delays {np.median(steps):.3g} fs apart resolve up to {limit:.0f} "
            f"cm⁻¹, not {fastest:.0f}. Ask for lower ones, or use closer delays."
        )
    window = np.sin(np.pi * (distinct - distinct[0]) / np.ptp(distinct)) ** 2
    weights = (window * np.gradient(distinct) / repeats)[which]
    weights = weights / weights.sum()
    kernel = np.exp(1j * TWO_PI_C * frequencies[:, None] * delays) * weights
    return kernel - kernel.sum(axis=1, keepdims=True) * weights
