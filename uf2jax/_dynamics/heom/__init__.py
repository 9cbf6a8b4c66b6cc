"""The hierarchical equations of motion, which treat harmonic baths exactly."""
