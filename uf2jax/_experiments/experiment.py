"""What any signal comes down to: pulses, the gaps between them, and a detector."""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float

from uf2jax._dynamics.uf2.wavepackets import DensityLattice, Lattice
from uf2jax._experiments.interactions import PhaseMatching, Split
from uf2jax._experiments.orientations import Orientations

Axis: TypeAlias = Float[np.ndarray, " point"]

LOCAL_OSCILLATOR = "local_oscillator"
STAND_INS = {"second_pump": "pump", "second_probe": "probe"}
"""The pulse that plays a part if the model has none of that name."""

DetectorKind: TypeAlias = Literal["spectrometer", "integrator", "fluorescence", "sampler"]
"""Resolves frequencies; sums over them; counts excitations; or reads P(t) after impulses."""


class Scan(NamedTuple):
    """An axis of the result."""

    name: str
    points: Axis

    @property
    def is_spectral(self) -> bool:
        """Whether its points are in cm⁻¹, not in fs."""
        return self.name.endswith("frequencies")


class Terms(NamedTuple):
    """Sums of overlaps, of which each makes a spectrum."""

    lattice: type[Lattice]
    """What their histories mean."""
    sums: tuple[tuple[Split, ...], ...]
    sequential: bool = False
    """Whether they are all the diagrams in which a pump acts before a probe."""


class Experiment(NamedTuple):
    matchings: tuple[PhaseMatching, ...]
    """Their signals add. All have the same pulses, in the same order."""
    gaps: tuple[Scan, ...]
    """From each pulse to the next. A spectral one is Fourier transformed."""
    detector: DetectorKind
    columns: Scan | None
    """The spectrometer's frequencies or the sampler's times."""
    real: bool
    """Whether only the real part counts."""
    yields: tuple[float, ...] = ()
    """Of fluorescence, from one excitation upwards."""
    orientation: str | Orientations = "isotropic"
    quantity: str = "heterodyne"
    rotating_wave: bool = True
    terms: Terms | None = None
    """None for the whole signal."""
    beats: Scan | None = None
    """Takes the place of the axis "delays"."""

    @property
    def pulses(self) -> tuple[str, ...]:
        return self.matchings[0].pulses

    @property
    def order(self) -> int:
        return self.matchings[0].order

    @property
    def top(self) -> int:
        """The most excitations that the signal reaches."""
        return (self.order + 1) // 2

    @property
    def has_diagrams(self) -> bool:
        return self.terms is not None and issubclass(self.terms.lattice, DensityLattice)

    @property
    def is_whole_once_parted(self) -> bool:
        """Whether no diagram is left out when the probe comes after the other pulses."""
        return self.terms is None or self.terms.sequential

    @property
    def scans(self) -> tuple[Scan, ...]:
        """The gaps and then the columns: the axes in the order in which they are computed."""
        return self.gaps if self.columns is None else (*self.gaps, self.columns)

    @property
    def label(self) -> str:
        """What the numbers are, as results record it."""
        return {"fluorescence": "fluorescence", "sampler": "response"}.get(
            self.detector, self.quantity
        )
