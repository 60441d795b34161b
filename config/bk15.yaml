# r from the observed B modes of BICEP/Keck, WMAP and Planck, in the baseline model of BK15 (arXiv:1810.05216).
# The data are the collaboration's release for CosmoMC, from http://bicepkeck.org/. They are also the folder data/BK15 of
# https://github.com/cmbant/CosmoMC. Name the folder that holds the .dataset file:
#   ./run snakemake --cores 2 --configfile config/bk15.yaml --config data_folder=/path/to/BK15
run: bk15

cross_spectra:
  file: BK15_*.dataset # the release has BK15_dust.dataset, of whose maps those of B modes are used

likelihood:
  method: power_laws # whose default priors are BK15's; `moments` leaves the foregrounds free in every bin

# That paper's, whose lensing is 5.5% above that of Planck 2018
cosmology: {tau: 0.0925, scalar_amplitude: 2.22e-9, ombh2: 0.02203, omch2: 0.1204, h: 0.67, ns: 0.9619}
