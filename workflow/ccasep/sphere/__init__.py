"""HEALPix geometry, spherical harmonics and windows."""
