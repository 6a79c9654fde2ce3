"""From no start values to the best optimum."""
