"""Mathematics from the equations alone, one file to a question or solving rule."""
