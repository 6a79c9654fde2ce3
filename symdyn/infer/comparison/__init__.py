"""Fits of the same data against each other."""
