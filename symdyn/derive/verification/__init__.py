"""The check of a formula against its equations, and the many-digit evaluation that it needs."""
