"""The theories that give a polarization. `theory` has their interface, and each has a folder."""
