"""The characteristic roots of a linear system in numbers, and where they cross the axis."""
