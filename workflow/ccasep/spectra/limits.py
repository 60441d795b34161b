"""Numbers that both the estimators and the config's checks need. Light to import, since the Snakefile reads it."""

PURE_APODISATION = 240  # least width in degrees, times nside: the pixels must hold the mask's second derivatives
NOISE_DRAWS = 20  # for the channels' own spectra: their mean then adds a twentieth to the variance of a channel's noise
MASK_MARGIN = 1.25  # of the last multipole of a spectrum: a mask brings in power from this far beyond it
MOST_DENSE_POINTS = 8000  # of channels.sacc: a whole covariance of more would take over half a gigabyte
