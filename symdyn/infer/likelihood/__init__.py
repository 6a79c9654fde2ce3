"""The Objective: all that a search or an interval may know of a model."""
