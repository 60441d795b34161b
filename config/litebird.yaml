# A forecast for LiteBIRD that runs on a laptop. Add the target `calibrate` to test its errors on 50 more skies.
run: litebird
nside: 64
preset: litebird

simulation: {r: 0, scan: uniform}
cca:
  estimators: [{name: adaptive}]
spectra:
  bin_edges: [2, 8, 14, 22, 32, 42, 53, 65, 80, 96, 112, 129]
  # Pure B needs a wide, soft edge, so the mask must have few islands.
  mask_threshold: 1.5
  mask_smoothing_deg: 10
  apodisation_deg: 12
  pure_b: true
calibration: {r: [0, 0.01]}
