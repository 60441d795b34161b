"""Cosmological parameters from bandpowers."""
