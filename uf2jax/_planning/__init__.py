"""From a tolerance to bases and grids, and the `Plan` that keeps them."""
