"""The channels as every later stage takes them: in standard form, corrected for the instrument, and repaired."""

from collections.abc import Iterable
from dataclasses import replace

from ccasep.channels.channel import Channel
from ccasep.pipeline.config.repairs import needs_repairs
from ccasep.pipeline.run import Run
from ccasep.pipeline.stages.instrument import calibrated_channel
from ccasep.pipeline.stages.preparation import prepare_channel
from ccasep.pipeline.stages.repairs import repair_channels
from ccasep.repair.repairs import corrected


def channels_at(
    run: Run, names: Iterable[str], nside: int, lmax: int, dataset: str = "data", *, exact_noise_to: int = 0
) -> list[Channel]:
    """Return the channels `names`, as a_lm in uK_CMB up to `lmax` with their beams, and noise variance maps at `nside`.

    `dataset` is "data" or, for a simulation, "noiseless". The data are corrected for the instrument's fitted flaws, and
    have their point sources removed and their small holes filled. Simulated noise has the power of the data's noise up
    to the multipole `exact_noise_to`. Its default of 0 allows the quickest draws.
    """
    if dataset == "data":
        channels = [calibrated_channel(run, name, nside, lmax) for name in names]
    else:
        channels = [run.result(prepare_channel, name, dataset).reduced(nside, lmax) for name in names]
    if dataset == "data" and needs_repairs(run.config):
        changes = run.result(repair_channels).corrections
        channels = [corrected(c, changes[c.name]) if c.name in changes else c for c in channels]
    return [replace(channel, noise=channel.noise.accurate_to(exact_noise_to)) for channel in channels]
