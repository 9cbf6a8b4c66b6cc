"""Users give cm⁻¹, fs and K. Formulas take ħ = 1 and angular frequencies in rad/fs."""

TWO_PI_C = 1.883651567e-4
"""rad/fs per cm⁻¹."""

BOLTZMANN = 0.695034800
"""cm⁻¹ per K."""

NM_TIMES_WAVENUMBER = 1e7
"""A wavelength in nm times its frequency in cm⁻¹."""

WAVENUMBERS_PER_EV = 8065.543937
