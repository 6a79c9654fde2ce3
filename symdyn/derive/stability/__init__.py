"""What equilibria, bifurcations and critical delays are worked out with."""
