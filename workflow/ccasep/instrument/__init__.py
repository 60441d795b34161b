"""The instrument as the data show it: polarization angles, leakage from I, offsets and noise shared by channels."""
