"""Users give cm⁻¹, fs and K. Formulas take ħ = 1 and angular frequencies in rad/fs."""

TWO_PI_C = 1.883651567e-4
"""The factor 2πc from a wavenumber in cm⁻¹ to an angular frequency in rad/fs."""

BOLTZMANN = 0.695034800
"""Boltzmann's constant, in cm⁻¹ per K."""

NM_TIMES_WAVENUMBER = 1e7
"""A wavelength in nm times its frequency in cm⁻¹."""

WAVENUMBERS_PER_EV = 8065.543937
