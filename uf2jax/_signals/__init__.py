"""Spectroscopic signals, and the plans that compute them to a tolerance."""
