"""A simulated sky and its observation."""
