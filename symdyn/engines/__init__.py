"""Numbers from the equations: one engine to a file, behind the contract in `contract`."""
