"""Peaks and crossing times at given values."""
