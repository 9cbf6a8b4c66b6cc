"""From a raw map to the kinetics and the molecule that describe it."""
