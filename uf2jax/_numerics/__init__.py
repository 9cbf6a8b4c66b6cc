"""The numerics that all theories share: a plan's choices, costs, fields and quadrature."""
