"""Algebra that knows nothing of models: terms, signs, integrals and tidy formulas."""
