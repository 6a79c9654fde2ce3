"""One Numba-compiled stepper for ODEs and delays, which carries sensitivities along."""
