"""The engine "jitcdde": a system compiled to C."""
