"""The event loop in Python that drives the steppers of SciPy and jitcdde."""
