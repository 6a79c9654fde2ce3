"""The checks of a fit, each of which may yield a warning. `infer.diagnostics` runs them."""
