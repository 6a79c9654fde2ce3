"""Users' files into tidy observations."""
