"""UF² for closed systems: wavepackets in the eigenbasis, built by the operator K."""
