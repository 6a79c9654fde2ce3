"""Named columns as observations of a model's quantities."""

from symdyn.tables.observations.data import Observations
from symdyn.tables.observations.gather import EachGroup, observations, observations_each

__all__ = ["EachGroup", "Observations", "observations", "observations_each"]
