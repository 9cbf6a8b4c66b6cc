"""From a system's parameters to its eigenstates and dipoles, manifold by manifold."""
