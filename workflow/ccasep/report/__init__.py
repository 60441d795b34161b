"""How a run went: its quality, validation, figures and summary."""
