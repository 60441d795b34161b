"""Errors of maps and bandpowers, by simulation."""
