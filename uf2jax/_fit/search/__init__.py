"""The search for the minimum, from one start or many, with checkpoints."""
