"""One trajectory, checked to be as accurate as promised."""
