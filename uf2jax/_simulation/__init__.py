"""Calculations that take several spectra, or something other than a spectrum."""
