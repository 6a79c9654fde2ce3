"""Solutions as formulas, and the peaks, times and invariants that follow."""
