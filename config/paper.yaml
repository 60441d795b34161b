# The default run at the paper's scale. docs/paper.md has its results and its cost.
run: paper
nside: 1024

# Planck's EE is mostly noise beyond l = 750, so the components need neither nside 1024 nor its band limit.
separation: {nside: 512, lmax: 800}
spectra: {lmax: 750, bin_width: 25}
variants:
  beam60:
    separation: {nside: 128, lmax: 383}
    spectra: {lmax: 250}
  beam60_redundancy:
    separation: {nside: 128, lmax: 383}
    spectra: {lmax: 250}

monte_carlo:
  noise_bias: plain
  noise_realisations: 1000
  signal_realisations: 200
  perturbed_skies: 100
  noise_per_sky: 10
  batch_size: 50
