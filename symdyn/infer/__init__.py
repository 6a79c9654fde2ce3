"""Likelihoods, the search for the optimum, intervals and comparison."""
