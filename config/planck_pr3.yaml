# Planck's 2018 polarization maps, under the Planck Legacy Archive's file names. Name their folder:
#   ./run snakemake --cores 2 --configfile config/planck_pr3.yaml --config data_folder=/path/to/maps
# This file has been run only on small stand-ins with the archive's layout, never on the real maps.
run: planck_pr3
nside: 512
preset: planck2018 # frequencies, and HFI's Gaussian beams; noise comes from the maps' covariance columns

# A channel also takes `gain`, for a calibration or a polarization efficiency, and `angle_deg`.
channels:
  - name: "030"
    map: LFI_SkyMap_030-BPassCorrected_1024_R3.00_full.fits
    bandpass: &lfi LFI_RIMO_R3.31.fits
    beam: *lfi
  - {name: "044", map: LFI_SkyMap_044-BPassCorrected_1024_R3.00_full.fits, bandpass: *lfi, beam: *lfi}
  - {name: "070", map: LFI_SkyMap_070-BPassCorrected_1024_R3.00_full.fits, bandpass: *lfi, beam: *lfi}
  - {name: "100", map: HFI_SkyMap_100_2048_R3.01_full.fits, bandpass: &hfi HFI_RIMO_R3.00.fits}
  - {name: "143", map: HFI_SkyMap_143_2048_R3.01_full.fits, bandpass: *hfi}
  - {name: "217", map: HFI_SkyMap_217_2048_R3.01_full.fits, bandpass: *hfi}
  - name: "353"
    map: HFI_SkyMap_353-psb_2048_R3.01_full.fits
    bandpass: {file: *hfi, extension: BANDPASS_PSB353} # of the polarization-sensitive bolometers, as the map is

# The per-pixel GLS, at 30 GHz's beam. Without this the maps get 70 GHz's, in several times the memory.
separation: {method: pixel}
model:
  dust: {temperature_k: 19.6}

# The covariance columns leave out Planck's correlated noise and systematics, which matter below l = 30 or
# so. For honest errors there, give each channel `noise: {simulations: "ffp10_noise_030_full_map_mc_*.fits"}`.
