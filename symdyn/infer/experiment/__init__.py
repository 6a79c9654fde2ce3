"""A system, its data, and where the unknowns go in it."""
