"""The algebra of closed forms: building, tidying, verifying and evaluating them."""
