"""The stage that removes the channels' point sources and fills their small holes."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.assumptions import noting
from ccasep.channels.channel import Channel, common_coverage
from ccasep.cosmology.theory import Theory
from ccasep.files.store import PathLike, array_names, read_arrays, read_columns, write_arrays
from ccasep.inputs.tables.catalogue import read_catalogue
from ccasep.pipeline.config.repairs import needs_repairs
from ccasep.pipeline.paths import Paths
from ccasep.pipeline.run import Run, stage
from ccasep.pipeline.stages.instrument import calibrated_channel
from ccasep.pipeline.stages.theory import compute_theory
from ccasep.repair.mending import Mender
from ccasep.repair.repairs import Repairs, repair
from ccasep.sphere.pixels import tangent_frame

log = logging.getLogger(__name__)

_CORRECTION = "correction_"  # starts the key of a channel's correction in repairs.npz
_SAME_SKY = 0.95  # a channel with under this fraction of the widest one's sky is repaired apart


class _StoredCorrections(Mapping[str, Array]):
    """The corrections to the channels' coefficients in a file, by channel name, each read only when it is asked for."""

    def __init__(self, path: PathLike) -> None:
        """List the channels that the file at `path` has a correction for."""
        self._path = path
        self._names = [key.removeprefix(_CORRECTION) for key in array_names(path) if key.startswith(_CORRECTION)]

    def __getitem__(self, name: str) -> Array:
        """Read what is added to the coefficients of the channel `name`: (field, lm) in uK_CMB."""
        return read_arrays(self._path, _CORRECTION + name)[_CORRECTION + name]

    def __contains__(self, name: object) -> bool:
        """Return whether the channel `name` has a correction, without reading it."""
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        """Yield the names of the channels that have a correction."""
        return iter(self._names)

    def __len__(self) -> int:
        """Return the number of channels that have a correction."""
        return len(self._names)


def write_repairs(path: PathLike, repairs: Repairs) -> None:
    """Write all of the `repairs` but their table of sources to an .npz file."""
    arrays = {key: getattr(repairs, key) for key in ("filled", "unresolved_power", "kept_tensors")}
    write_arrays(
        path, arrays | {_CORRECTION + name: alm for name, alm in repairs.corrections.items()}, deflated=["filled"]
    )


def _read_repairs(paths: Paths) -> Repairs:
    """Read the repairs from channels/repairs.npz, and the sources from point_sources.csv."""
    arrays = read_arrays(paths.repairs(), "filled", "unresolved_power", "kept_tensors")
    return Repairs(
        corrections=_StoredCorrections(paths.repairs()),
        sources=read_columns(paths.point_sources()),
        filled=arrays["filled"],
        unresolved_power=float(arrays["unresolved_power"]),
        kept_tensors=float(arrays["kept_tensors"]),
    )


def _repair_together(run: Run, channels: Sequence[Channel], *, measure_loss: bool) -> Repairs:
    """Remove the sources and fill the holes of these `channels`, on the sky that they all cover.

    Without `measure_loss`, the fraction of tensor B modes that the maps keep is not measured, and is given as one.
    """
    config = run.config
    catalogue = np.zeros((0, 3))
    if config.point_sources.catalogue:
        with noting():  # `describe_inputs` states the assumptions
            catalogue = tangent_frame(*read_catalogue(config.point_sources.catalogue))[0]
    scalar, tensor = run.result(compute_theory).parts(config.spin, config.lmax)
    fwhm_arcmin = np.array([config.channel(channel.name).fwhm_arcmin for channel in channels])
    tensor_b = tensor * (np.arange(len(tensor)) == 1)[:, None] * measure_loss
    mender = Mender(channels, fwhm_arcmin, scalar, config.seed)
    return repair(mender, catalogue, tensor_b, search=config.point_sources.find)


@stage(_read_repairs)
def repair_channels(run: Run) -> Repairs:
    """Find and remove the channels' point sources and fill their small holes, and return what that changes.

    A channel that covers less sky than the others is repaired with their help, but takes no part in their repair.
    """
    config = run.config
    channels = [calibrated_channel(run, name, config.nside, config.lmax) for name in config.channel_names]
    widest = max(channels, key=lambda channel: channel.coverage.mean())
    wide = [c for c in channels if common_coverage([c, widest]).mean() >= _SAME_SKY * widest.coverage.mean()]
    repairs = _repair_together(run, wide, measure_loss=True)
    corrections = dict(repairs.corrections)
    for channel in channels:
        if all(channel is not other for other in wide):
            shares_sky = (common_coverage([channel, *wide]) > 0.5).any()
            together = [channel, *wide] if shares_sky else [channel]
            changes = _repair_together(run, together, measure_loss=False).corrections
            corrections |= {name: alm for name, alm in changes.items() if name == channel.name}
    log.info(
        "%d sources were removed, and %.1f%% of the sphere filled",
        len(repairs.sources["lon_deg"]),
        100 * repairs.filled.mean(),
    )
    return replace(repairs, corrections=corrections)


def theory_as_repaired(run: Run) -> Theory:
    """Return the CMB's spectra as the repaired maps hold them, for a fit of r.

    The simulation that replaces sources and holes has no tensors, so the maps keep only a fraction of their B modes.
    """
    theory = run.result(compute_theory)
    if not needs_repairs(run.config):
        return theory
    return replace(theory, tensor=theory.tensor * np.array([[1], [1], [run.result(repair_channels).kept_tensors]]))
