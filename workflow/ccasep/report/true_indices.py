"""What estimates of the spectral parameters are compared with."""

from dataclasses import dataclass

from ccasep.base.arrays import Array


@dataclass(frozen=True)
class TrueIndices:
    """The true spectral parameters. Each field is (parameter, pixel)."""

    values: Array  # at the nside of the index maps
    power: Array  # of the parameter's component, in pixels fine enough to average over a patch
    weighted: Array  # that power times the parameter
