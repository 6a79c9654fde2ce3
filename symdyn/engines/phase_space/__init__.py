"""Rates, solutions and equilibria over a range of states or parameters."""
