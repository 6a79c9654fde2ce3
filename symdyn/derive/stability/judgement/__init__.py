"""From the linear part of an equilibrium, and its higher terms, to its stability."""
