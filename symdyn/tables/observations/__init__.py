"""Named columns as observations of a model's quantities."""
