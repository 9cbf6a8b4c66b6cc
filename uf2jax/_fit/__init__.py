"""Least-squares fits of a model to a measured map."""
