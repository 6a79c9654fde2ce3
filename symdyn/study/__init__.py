"""Reading and running a spec: a study's models, data and steps in one TOML file."""
