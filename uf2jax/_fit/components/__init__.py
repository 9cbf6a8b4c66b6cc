"""The parts of a fitted map beside the signal: instrument, kinetics and free spectra."""
