"""Bandpowers as a SACC file."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sacc

from ccasep.files.store import FORMAT_VERSION, PathLike, atomic

_TYPES = {"TT": "cl_00", "EE": "cl_ee", "BB": "cl_bb", "EB": "cl_eb"}


def write_sacc(path: PathLike, stored: Mapping[str, Any]) -> None:
    """From `Measurement.arrays`. SACC holds C_l, so each bandpower is divided by the sum of its window."""
    names, edges, ell = list(stored["spectra"]), stored["edges"], np.arange(stored["windows"].shape[-1])
    windows = np.array([stored["windows"][i, :, i] for i in range(len(names))])
    sums, polarized = windows.sum(-1), "EE" in names
    file = sacc.Sacc()
    quantity = "cmb_polarization" if polarized else "cmb_temperature"
    file.add_tracer(
        "Map", "cmb", quantity=quantity, spin=2 * polarized, ell=ell, beam=np.ones(len(ell)), map_unit="uK_CMB"
    )
    for name, values, window, total in zip(names, stored["bandpowers"], windows, sums, strict=True):
        normalised = sacc.BandpowerWindow(ell, window.T / total)
        file.add_ell_cl(_TYPES[name], "cmb", "cmb", (edges[:-1] + edges[1:] - 1) / 2, values / total, window=normalised)
    file.add_covariance(stored["total"] / np.outer(sums, sums))
    file.metadata.update(format_version=FORMAT_VERSION, realisations=int(stored["realisations"]))
    with atomic(path) as scratch:
        file.save_fits(str(scratch), overwrite=True)
