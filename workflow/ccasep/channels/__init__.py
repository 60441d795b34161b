"""Frequency maps, brought to one standard form."""
