"""The one record through which Python, the stepper and a model's functions share memory.

A full state `z` is the n states, then their sensitivities as n rows of k. A model's function is
`void f(double *out, double *z, double *env)`. `env` holds the time, the jump being made, the
parameters, the modes, the rates, and for each delay a full earlier state and its n rates.
"""

import ctypes

ENV_TIME, ENV_FIRING, ENV_PARAMETERS = 0, 1, 2
GUARD_SAMPLES = 8  # intervals of a step in which a watched guard is looked at
STEP_HEAD, BREAK_HEAD = 2, 3  # start and length of a stored step; time, order and step of a break
DEGREES = 5  # coefficients of a step's polynomial
FIRING_FIELDS = 4  # of a jump on a condition: see `note_firing`
MEMORY_FULL = -1

FUNCTIONS = ("rates", "start", "delays", "watched", "crossing", "jump", "jacobian", "poles", "pace")
_COUNTS = (
    "n k size parameter_count mode_count lag_count guard_count watched_count entry_count "
    "pole_count env_modes env_slopes env_lags watches_time time_count set_count max_steps "
    "past_mask first_trigger"
)
_PROGRESS = (
    "sets_done steps step_count break_count next_output worst stiff evidence overlapping idle "
    "holding fired last_trigger"
)
_GIVEN = "times parameters output outcomes"
BUFFERS = (
    "env first_modes wrt guard_modes guard_jumps entry_places z z_new stage increment previous "
    "k1 k2 k3 k4 k5 k6 k7 tolerance floor peak signed weight delay_values cursor next_break "
    "margins crossings own shift after entries matrix pivots past breaks pole_states denominators "
    "held_shift trigger_states firings"
)
INTEGERS = (*FUNCTIONS, *f"{_COUNTS} {_PROGRESS} {_GIVEN} {BUFFERS}".split())
_CLOCK = "t end next_stop last_event last_fired last_scheduled"
FLOATS = ("rtol", "atol", "birth", "depth", "size_at_start", *_CLOCK.split())


class Workspace(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_int64) for name in INTEGERS),
        *((name, ctypes.c_double) for name in FLOATS),
    )
