"""Pseudo-C_l bandpowers and their errors."""
