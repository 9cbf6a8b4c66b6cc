"""The signals that can be asked for, and the recipes that they come down to."""
