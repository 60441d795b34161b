# The default run: the paper's experiment, simulated at low resolution. docs/config.md lists every key.
# A config of your own that has `channels` inherits nothing from this file; one without them changes it.
run: demo # results go to results/demo/
nside: 256

# WMAP's 23 GHz and Planck's seven polarized channels. With no `map`, a channel is simulated.
channels:
  - {name: "023", frequency_ghz: 23, fwhm_arcmin: 58}
  - {name: "030", frequency_ghz: 30, fwhm_arcmin: 33}
  - {name: "044", frequency_ghz: 44, fwhm_arcmin: 24}
  - {name: "070", frequency_ghz: 70, fwhm_arcmin: 14}
  - {name: "100", frequency_ghz: 100, fwhm_arcmin: 9.5}
  - {name: "143", frequency_ghz: 143, fwhm_arcmin: 7.1}
  - {name: "217", frequency_ghz: 217, fwhm_arcmin: 5}
  - {name: "353", frequency_ghz: 353, fwhm_arcmin: 5}

# Foreground maps are given at 70 GHz, as in the paper.
model:
  synchrotron: {reference_ghz: 70}
  dust: {reference_ghz: 70, temperature_k: 18}

separation:
  channels: ["070", "100", "143", "217"]
  fwhm_arcmin: 60
