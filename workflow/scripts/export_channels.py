"""The channels' cross-spectra, with bandpasses, beams, windows and covariance, as a SACC file."""

from typing import TYPE_CHECKING

from ccasep.pipeline.jobs.job import job
from ccasep.pipeline.config.derived import resolution_of
from ccasep.pipeline.stages.coupling import invert_coupling
from ccasep.pipeline.stages.experiments import main_channels
from ccasep.pipeline.stages.mask import make_mask
from ccasep.pipeline.stages.moments import cross_channels
from ccasep.spectra.channel_export import write_channel_sacc

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with job(snakemake) as run:
    write_channel_sacc(
        snakemake.output[0],
        run.result(cross_channels),
        main_channels(run),
        run.result(invert_coupling),
        transfer=resolution_of(run.config).response(run.config.spin),
        mask=run.result(make_mask).weights,
    )
