"""Comparisons with a simulation's truth. Nothing here feeds an estimate."""
