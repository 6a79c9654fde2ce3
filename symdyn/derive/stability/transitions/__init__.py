"""Where equilibria meet or start to oscillate as a parameter varies."""
