"""Molecular systems: parameters, Hamiltonians and their eigenstates."""
