"""UF² for open systems: density matrices under Lindblad and Redfield relaxation."""
