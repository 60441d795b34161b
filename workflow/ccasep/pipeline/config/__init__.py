"""The run's settings: their schema, defaults and checks."""
