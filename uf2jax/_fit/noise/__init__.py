"""The noise of a lab: its model, its estimation from a map, and least squares under it."""
