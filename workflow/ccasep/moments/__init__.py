"""Moment CCA: from the cross-spectra of the channels to the CMB, on a Galaxy whose SEDs vary."""
