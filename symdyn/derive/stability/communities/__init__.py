"""Single equilibria of large systems, in floating point."""
