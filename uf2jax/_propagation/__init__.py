"""Time grids, the K operator and the perturbative wavepackets that it builds."""
