"""The linear spectra that are measured beside absorption: circular dichroism and fluorescence."""

from dataclasses import dataclass

from uf2jax._errors import InputError
from uf2jax._experiments.experiment import Experiment
from uf2jax._experiments.signals.absorption import LinearAbsorption


@dataclass(frozen=True, eq=False)
class CircularDichroism(LinearAbsorption):
    """The absorption of left-handed less that of right-handed light, in an isotropic sample.

    It has the units of `LinearAbsorption`, so their ratio is ΔA/A. Every site needs a `position`.
    An exciton with the amplitudes c on sites at r, at the wavenumber ν in cm⁻¹, adds its band with

        4R = 2πν Σ_(s,t) c_s c_t (r_s - r_t)·(μ_s × μ_t)

    in place of its squared dipole. The sites' own chirality is left out.

    Args:
        frequencies: The detection frequencies, in cm⁻¹. A fit takes them from its data.
        orientation: Must be "isotropic".
        quantity: "heterodyne" or "absorbance", as for `LinearAbsorption`.
        part: Has no use here.
        rotating_wave: Must be true.

    Example:
        >>> below = uf2jax.Site(12000, [1, 0, 0], position=[0, 0, 0])
        >>> above = uf2jax.Site(12000, [1, 1, 0], position=[0, 0, 10])
        >>> dimer = uf2jax.Aggregate([below, above], [[0, 100], [100, 0]])
        >>> model = uf2jax.Model(dimer, lineshape=uf2jax.Lineshape(30))
        >>> couplet = uf2jax.simulate(model, uf2jax.CircularDichroism([11900, 12100]))
        >>> print(np.sign(couplet.values))  # a right-handed twist is positive on the red side
        [ 1. -1.]
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_plain(self)
        if self.orientation != "isotropic":
            raise InputError(
                "orientation: circular dichroism is for isotropic samples. Leave it out."
            )

    def _pulse_sequence(self) -> Experiment:
        return super()._pulse_sequence()._replace(observable="dichroism")


@dataclass(frozen=True, eq=False)
class SteadyStateFluorescence(LinearAbsorption):
    """The emission of the singly excited states, once they and their baths are in equilibrium.

    With their thermal state ρ, its lineshape is

        F(ω) = Re ∫ Tr[μ⁻(t) ρ μ⁺] exp(iωt) dt / 2π.

    It has the same area as the `LinearAbsorption` of a transition with the same dipole. It does not
    depend on how the sample was excited. Rate terms widen its lines but do not change ρ, and dark
    states take no part.

    Args:
        frequencies: The detection frequencies, in cm⁻¹. A fit takes them from its data.
        orientation: "isotropic", "fixed" or an `Orientations`. The polarizer is that of the probe.
        quantity: "heterodyne" for F, "photons_per_frequency" for ω³F, or "photons_per_wavelength"
            for ω⁵F, which a corrected fluorimeter records. By default a simulation gives the first
            and a fit uses the last.
        part: Has no use here.
        rotating_wave: Must be true.

    Example:
        >>> site = uf2jax.Site(19000, [1, 0, 0], bath=[uf2jax.Overdamped(300, 1000)])
        >>> model = uf2jax.Model(uf2jax.Aggregate([site], temperature=295))
        >>> signal = uf2jax.SteadyStateFluorescence(np.linspace(18000, 20000, 21))
        >>> print(uf2jax.simulate(model, signal).idxmax().item())  # twice 300 cm⁻¹ lower
        18400.0
    """

    _fitted_quantity = "photons_per_wavelength"
    _quantities = ("heterodyne", "photons_per_frequency", "photons_per_wavelength")

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_plain(self)

    def _pulse_sequence(self) -> Experiment:
        return super()._pulse_sequence()._replace(observable="emission")


def _check_plain(signal: LinearAbsorption) -> None:
    for name, given in {
        "part": signal.part is not None,
        "rotating_wave": not signal.rotating_wave,
    }.items():
        if given:
            raise InputError(f"{name}: does not apply to {type(signal).__name__}. Leave it out.")
