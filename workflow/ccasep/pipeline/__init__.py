"""The stages wired together, and the config, commands and jobs that drive them."""
