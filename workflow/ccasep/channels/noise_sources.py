"""A channel's noise covariance, from whichever source its settings name."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.errors import InputError
from ccasep.base.stokes import inverse_covariance, pack
from ccasep.base.units import ARCMIN, parse_unit
from ccasep.channels.settings import ChannelSettings, Noise
from ccasep.channels.sources import StokesSource, find_column, frame_of, read_scalar, require_column, scalar_source
from ccasep.emission.bandpass import Band
from ccasep.files.healpix import Table, open_map, open_table
from ccasep.sphere.pixels import npix, pixel_area

_HITS = ("N_OBS", "NOBS", "HITS", "HIT", "N_HITS", "NHITS")
_VARIANCE = ("VARIANCE", "VAR", "COV")


@dataclass(frozen=True)
class NoiseSource:
    description: str
    read: Callable[[], Array]  # packed covariance of each of the map's pixels, uK_CMB^2, COSMO, its frame


def _packed(rows: Array, stokes: int) -> Array:
    """From one variance, (QQ, UU) or (QQ, QU, UU)."""
    return rows if stokes == 1 or len(rows) == 3 else np.array([rows[0], np.zeros_like(rows[0]), rows[-1]])


def depth_covariance(noise: Noise, nside: int, spin: int, frame: str = "galactic") -> Array:
    """From a depth, spread by a hit map if there is one; NaN where that has no hits."""
    variance = np.full(npix(nside), ((noise.depth_uk_arcmin or 0) * ARCMIN) ** 2 / pixel_area(nside), np.float32)
    if noise.hits:
        hits = read_scalar(noise.hits, nside, frame, _HITS)
        if not (hits > 0).any():
            raise InputError(f"{noise.hits.map} has no positive hits.")
        variance *= hits[hits > 0].mean() / np.where(hits > 0, hits, np.nan)
    return _packed(variance[None], 2 if spin else 1)


def _own_table(noise: Noise, source: StokesSource, settings: ChannelSettings) -> Table:
    if not noise.file:
        return source.tables[0]
    table = open_map(noise.file, settings.ordering)
    if table.nside != source.nside or frame_of(table, settings.frame, [], source.frame) != source.frame:
        raise InputError(f"{table.path} must have the nside and frame of the map, since it describes its pixels.")
    return table


def _signs(table: Table, count: int, source: StokesSource, settings: ChannelSettings) -> Array:
    """IAU's U, and so its QU, has the opposite sign."""
    iau = (settings.convention or table.keyword("POLCCONV") or source.convention) == "IAU"
    return np.array([1, -1, 1] if iau and count == 3 else [1] * count, np.float32)[:, None]


def _from_counts(source: StokesSource, settings: ChannelSettings) -> NoiseSource:
    """WMAP's N_OBS, or for polarization the weight matrix in the file's second table."""
    noise, stokes = settings.noise, len(source.columns)
    table, names = _own_table(noise, source, settings), noise.columns
    for candidate in (table, open_table(table.path, settings.ordering, number=1)) if stokes == 2 else ():
        for weights in [names] if names else (["QQ", "QU", "UU"], ["M11", "M12", "M22"]):
            if candidate and all(find_column(candidate, [name]) for name in weights):
                table, names = candidate, weights
    columns = [
        require_column(table, options, "noise.columns") for options in ([[n] for n in names] if names else [_HITS])
    ]

    def read() -> Array:
        counts = _packed(table.read(columns) * _signs(table, len(columns), source, settings), stokes)
        with np.errstate(all="ignore"):
            return pack(inverse_covariance(counts)) * np.float32(((noise.sigma0 or 0) * source.factors[0]) ** 2)

    return NoiseSource(f"sigma0 = {noise.sigma0:g} {source.units[0]} over {', '.join(columns)} of {table.path}", read)


def _covariance_columns(table: Table, source: StokesSource, noise: Noise) -> list[tuple[Table, str]]:
    if noise.columns:
        if len(noise.columns) > 2 * len(source.columns) - 1:
            raise InputError("noise.columns names more columns than the covariance has.")
        return [(table, require_column(table, [name], "noise.columns")) for name in noise.columns]
    pairs = ["II"] if len(source.columns) == 1 else ["QQ", "QU", "UU"]
    # Without a suffix these are WMAP's weights, unless the user called the file a covariance.
    forms = ["{}_COV", "COV_{}", "{}_VAR", *["{}"] * bool(noise.file)]
    found = [find_column(table, [form.format(pair) for form in forms]) for pair in pairs]
    if found[0] and found[-1]:
        return [(table, column) for column in found if column]
    if noise.file and len(table.columns) == 1:
        return [(table, table.columns[0])]
    tables = [table] if noise.file else source.tables
    own = [find_column(t, [*_VARIANCE, f"{p}_COV"]) for t, p in zip(tables, pairs[::2], strict=False)]
    if all(own):
        return [(t, column) for t, column in zip(tables, own, strict=True) if column]
    raise InputError(
        f"{table.path} has no {pairs[0]}_COV among its columns ({', '.join(table.columns)}). "
        "Set one of noise.columns, noise.file, noise.sigma0, noise.depth_uk_arcmin or noise.simulations."
    )


def _from_covariance(source: StokesSource, settings: ChannelSettings, band: Band) -> NoiseSource:
    noise = settings.noise
    columns = _covariance_columns(_own_table(noise, source, settings), source, noise)
    table, first = columns[0]
    # A unit given for the map corrects its file's header, and so its covariance columns too.
    names = [noise.unit, None if noise.file else settings.unit, table.units[first], source.units[0]]
    name, unit = next((name, unit) for name in names if (unit := parse_unit(name)))
    factors = _signs(table, len(columns), source, settings) * np.float32(band.uk_cmb_per(unit) ** 2)

    def read() -> Array:
        if table is columns[-1][0]:
            rows = table.read([column for _, column in columns])
        else:
            rows = np.concatenate([own.read([column]) for own, column in columns])
        rows *= factors
        return _packed(rows, len(source.columns))

    return NoiseSource(f"{', '.join(column for _, column in columns)} of {table.path}, in {name}", read)


def noise_source(source: StokesSource, settings: ChannelSettings, band: Band) -> NoiseSource:
    """For any source but simulations. Reads headers only."""
    noise = settings.noise
    if noise.depth_uk_arcmin:
        spread = f", spread by {scalar_source(noise.hits, _HITS)[0].path}" if noise.hits else ", uniform"
        description = f"{noise.depth_uk_arcmin:g} uK_CMB arcmin{spread}"
        return NoiseSource(
            description, lambda: depth_covariance(noise, source.nside, 2 * (len(source.columns) - 1), source.frame)
        )
    return _from_counts(source, settings) if noise.sigma0 else _from_covariance(source, settings, band)
