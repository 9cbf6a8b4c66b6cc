"""Laser pulses, each defined by its spectrum."""
