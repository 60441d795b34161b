"""Noise and separation errors by simulation."""
