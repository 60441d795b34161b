"""Full-sky maps of the spectral parameters."""
