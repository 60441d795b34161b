"""Correlated Component Analysis: spectral parameters patch by patch."""
