"""Matplotlib figures, one kind to a file."""
