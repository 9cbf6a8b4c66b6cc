"""A first estimate of the time zero, from a map that is averaged down to a few wavelengths."""
