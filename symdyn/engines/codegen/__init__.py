"""From a system's expressions to what any engine can run."""
