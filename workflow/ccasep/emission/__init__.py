"""Emission laws, bandpasses and the mixing matrix."""
