"""From what a user declares, in SymPy or in text, to a checked System."""
