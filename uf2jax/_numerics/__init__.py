"""What all theories share of the numerics: a plan's choices, fields, quadrature and interpolation."""
