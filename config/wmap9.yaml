# WMAP's nine-year intensity maps, smoothed to one degree: the archive's r9 files, or degraded copies such as r7.
# Name a folder that has one set of them:
#   ./run snakemake --cores 2 --configfile config/wmap9.yaml --config data_folder=/path/to/maps
run: wmap9
nside: 128
stokes: I
galactic_cut_deg: 20 # five bands cannot model the plane

# Smoothed files do not describe their noise. The depths are uniform, in rough proportion to the bands' sensitivities, and scaled
# together to match the fit's residuals. Each kernel is about the one that takes the band's own beam to 60'.
channels:
  - name: K
    frequency_ghz: 22.8
    fwhm_arcmin: 60
    map: wmap_band_smth_imap_r*_9yr_K_v5.fits
    frame: galactic
    noise: {depth_uk_arcmin: 300, smoothed_fwhm_arcmin: 28}
  - name: Ka
    frequency_ghz: 33.0
    fwhm_arcmin: 60
    map: wmap_band_smth_imap_r*_9yr_Ka_v5.fits
    frame: galactic
    noise: {depth_uk_arcmin: 300, smoothed_fwhm_arcmin: 45}
  - name: Q
    frequency_ghz: 40.7
    fwhm_arcmin: 60
    map: wmap_band_smth_imap_r*_9yr_Q_v5.fits
    frame: galactic
    noise: {depth_uk_arcmin: 315, smoothed_fwhm_arcmin: 52}
  - name: V
    frequency_ghz: 60.8
    fwhm_arcmin: 60
    map: wmap_band_smth_imap_r*_9yr_V_v5.fits
    frame: galactic
    noise: {depth_uk_arcmin: 375, smoothed_fwhm_arcmin: 56}
  - name: W
    frequency_ghz: 93.5
    fwhm_arcmin: 60
    map: wmap_band_smth_imap_r*_9yr_W_v5.fits
    frame: galactic
    noise: {depth_uk_arcmin: 450, smoothed_fwhm_arcmin: 58.5}

# "synchrotron" stands for all that falls with frequency, free-free and anomalous dust included, so its index
# may run from about 2.1 to 3.2. WMAP cannot fit the dust's index.
model:
  synchrotron: {reference_ghz: 22.8, beta: {min: 1.8, max: 3.8}}
  dust: {reference_ghz: 93.5, beta: 1.6, temperature_k: 19.6}

# WMAP's five years. The default is Planck 2018.
cosmology:
  ombh2: 0.02273
  omch2: 0.1099
  h: 0.719
  ns: 0.963
  tau: 0.087
  scalar_amplitude: 2.14e-9
  neutrino_mass_ev: 0

cca:
  estimators: [{name: adaptive}, {name: spherical}]
  grid: {step_deg: 6}

spectra:
  bin_edges: [2, 20, 50, 80, 110, 140, 170, 200]
