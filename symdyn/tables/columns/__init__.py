"""Whole columns as numbers, times or labels, each read one way."""
