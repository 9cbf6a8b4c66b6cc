"""The kinds of signal: which pulses act, in which diagrams, and what detects the result."""
