"""Power spectra of the CMB."""
