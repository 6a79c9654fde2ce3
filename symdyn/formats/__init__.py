"""The files that symdyn writes for its own later use."""
