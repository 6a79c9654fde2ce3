"""The engine "exact": numbers from a closed form or a curve."""
