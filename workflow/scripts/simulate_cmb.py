"""The true CMB, without a beam."""

from typing import TYPE_CHECKING

from ccasep.cosmology.theory import Theory
from ccasep.files.products import stokes_columns, write_maps
from ccasep.pipeline.jobs.logs import logged
from ccasep.simulation.sky import draw_cmb
from ccasep.sphere.harmonics import synthesise

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    settings = snakemake.params.settings
    spectra = Theory.load(snakemake.input.theory).total(settings["r"], settings["spin"], settings["lmax"])
    stokes = synthesise(draw_cmb(spectra, settings["seed"]), settings["nside"])
    write_maps(snakemake.output[0], stokes_columns(stokes, "uK_CMB"))
