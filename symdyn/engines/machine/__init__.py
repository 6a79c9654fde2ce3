"""What compiling needs of the user's machine: a cache, a compiler, processes and cores."""
