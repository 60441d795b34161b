"""The fitted instrument as a whole: how it changes a channel, its file, and its tables and summary for the user."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ccasep.base.arrays import Array
from ccasep.channels.channel import Channel
from ccasep.channels.flaw_patterns import FLAWS
from ccasep.files.store import PathLike, read_arrays, write_arrays
from ccasep.instrument.corrections import KINDS, Flaws
from ccasep.noise.sharing import NoiseCorrelation, SharedNoise

_SUSPECT_ANGLE_DEG = 5  # no calibration is this poor, so a larger angle points to a mistake in the inputs
_SUSPECT_SIGMAS = 5
# For each kind of flaw: the name of its table, and the columns of its parameters
TABLES = {
    "angle": ("angles", ["angle_deg"]),
    "offset": ("offsets", ["q_uk", "u_uk"]),
    "leakage": ("leakage", ["i_to_q", "i_to_u"]),
}


@dataclass(frozen=True)
class FittedInstrument:
    """What the data show of the instrument, beyond what the config states. A part that was not fitted is None."""

    flaws: Flaws | None
    correlation: NoiseCorrelation | None
    stated_angles_deg: Array  # (channel,): `angle_deg` of each channel of `flaws`
    left_out: Sequence[str] = ()  # the names of the channels that share too little sky with the others to be fitted

    def corrected(self, channel: Channel) -> Channel:
        """Return the `channel` without the flaws that are corrected, and with any noise that it shares in its model."""
        if self.correlation and self.correlation.group_of(channel.name):
            channel = replace(channel, noise=replace(channel.noise, shared=SharedNoise(self.correlation, channel.name)))
        return self.flaws.corrected(channel) if self.flaws else channel

    def write(self, path: PathLike) -> None:
        """Write all of this to an .npz file."""
        arrays: dict[str, Any] = {"stated_angles_deg": self.stated_angles_deg, "left_out": np.array(self.left_out, str)}
        if self.flaws:
            arrays |= {f"flaws_{key}": values for key, values in vars(self.flaws).items()}
        if self.correlation:
            arrays |= {f"noise_{key}": values for key, values in vars(self.correlation).items()}
        write_arrays(path, arrays)

    @classmethod
    def read(cls, path: PathLike) -> "FittedInstrument":
        """Read the file that `write` made."""
        arrays = read_arrays(path)

        def fields(prefix: str) -> dict[str, Any]:
            """Return the arrays whose keys start with `prefix`, by the rest of the key, and any names as strings."""
            found = {key.removeprefix(prefix): values for key, values in arrays.items() if key.startswith(prefix)}
            return found and found | {"names": list(map(str, found["names"]))}

        flaws, noise = fields("flaws_"), fields("noise_")
        return cls(
            Flaws(**flaws) if flaws else None,
            NoiseCorrelation(**noise) if noise else None,
            arrays["stated_angles_deg"],
            arrays["left_out"].tolist(),
        )

    def table(self, kind: str) -> dict[str, Array]:
        """Return the columns of angles.csv, offsets.csv or leakage.csv, for the `kind` "angle", "offset" or "leakage".

        There is a row for each channel in which it was fitted, with its name, each parameter and its error, and whether
        the maps were corrected. The angles are in degrees and include the stated ones.
        """
        flaws = self.flaws
        names = TABLES[kind][1]
        rows = [flaw for flaw, name in enumerate(FLAWS) if name.startswith(kind)]
        values, errors = (flaws.values[:, rows], flaws.errors[:, rows]) if flaws else 2 * [np.zeros((0, len(rows)))]
        if kind == "angle":
            values, errors = np.degrees(values) + self.stated_angles_deg[:, None], np.degrees(errors)
        columns = {"channel": np.array(flaws.names if flaws else [], object)}
        for name, value, error in zip(names, values.T, errors.T, strict=True):
            columns |= {name: value, f"{name}_err": error}
        columns["corrected"] = np.full(len(values), bool(flaws and flaws.is_corrected[KINDS.index(kind)]))
        return {name: column[np.isfinite(values[:, 0])] for name, column in columns.items()}

    def correlation_table(self) -> dict[str, Array]:
        """Return the columns of noise_correlation.csv: a row for each bin of each pair of channels that share noise."""
        noise = self.correlation
        if not noise:
            return dict.fromkeys(("first", "second", "ell", "correlation", "correlation_err"), np.zeros(0))
        first, second = noise.pairs.T
        names = np.array(noise.names, object)
        return {
            "first": np.repeat(names[first], len(noise.ell)),
            "second": np.repeat(names[second], len(noise.ell)),
            "ell": np.tile(noise.ell, len(first)),
            "correlation": noise.values[:, first, second].T.ravel(),
            "correlation_err": np.linalg.norm(noise.errors, axis=1).ravel(),
        }

    def birefringence(self) -> dict[str, float] | None:
        """Return the contents of birefringence.json, `value_deg` and `sigma_deg`, or None if it was not fitted."""
        if not self.flaws or np.isnan(self.flaws.birefringence[0]):
            return None
        return dict(zip(("value_deg", "sigma_deg"), np.degrees(self.flaws.birefringence).tolist(), strict=True))

    @property
    def warnings(self) -> list[str]:
        """The reasons not to trust the corrections: a fit that did not converge, or angles too large to be errors."""
        flaws = self.flaws
        if not flaws or not flaws.is_corrected.any():
            return []
        warnings = []
        if not flaws.converged:
            warnings.append("The fit of the instrument did not converge. Check the maps, or set `instrument: false`.")
        angles, errors = np.degrees([flaws.corrections[:, 0], flaws.errors[:, 0]])
        is_suspect = np.abs(angles) > np.maximum(_SUSPECT_ANGLE_DEG, _SUSPECT_SIGMAS * errors)
        if is_suspect.any():
            listed = ", ".join(
                f"{flaws.names[i]} ({angles[i]:+.0f} degrees)" for i in np.flatnonzero(is_suspect).tolist()
            )
            warnings.append(
                f"The polarization of these channels had to be rotated far: {listed}. Check their `frame`, "
                "`convention` and `angle_deg`."
            )
        return warnings

    def summary(self) -> dict[str, Any]:
        """Return the entry `instrument` of summary.json: for each part that was fitted, what was found and done."""
        summary: dict[str, Any] = {}
        for index, (kind, (title, columns)) in enumerate(TABLES.items()):
            table = self.table(kind)
            if self.flaws and len(table["channel"]):
                summary[title] = {
                    "corrected": bool(self.flaws.is_corrected[index]),
                    "probability": float(self.flaws.probabilities[index]),
                    "largest": _most_significant(self._beyond_stated(table), columns),
                }
        if birefringence := self.birefringence():
            summary["birefringence"] = birefringence
        if noise := self.correlation:
            summary["shared_noise"] = [[noise.names[index] for index in pair] for pair in noise.pairs]
        return summary | {"left_out": list(self.left_out), "warnings": self.warnings}

    def _beyond_stated(self, table: Mapping[str, Array]) -> Mapping[str, Array]:
        """Return a table of flaws with the stated angles taken from any column of angles."""
        return {**table, "angle_deg": table["angle_deg"] - self.stated_angles_deg} if "angle_deg" in table else table


def _most_significant(table: Mapping[str, Array], columns: list[str]) -> dict[str, Any]:
    """Return the channel, column, value and error of the entry in a `table`'s `columns` with most sigmas."""
    values, errors = (np.array([table[name + suffix] for name in columns]) for suffix in ("", "_err"))
    column, row = np.unravel_index(np.argmax(np.abs(values) / np.where(errors > 0, errors, np.inf)), values.shape)
    return {
        "channel": table["channel"][row],
        "column": columns[column],
        "value": float(values[column, row]),
        "sigma": float(errors[column, row]),
    }
