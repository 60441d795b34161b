"""Time each piece of work beside its baseline, in one run.

./run python tests/benchmarks/run.py             the quick items
./run python tests/benchmarks/run.py default     or any of those named in ITEMS
"""

import os
import sys
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.insert(0, str(Path(__file__).parents[1]))

import observed
import quadratic

import kernels
import runs

ITEMS = {
    "spherical": kernels.spherical,
    "realisation": kernels.realisation,
    "noise_bias": kernels.noise_bias,
    "coupling": kernels.coupling,
    "growth": kernels.growth,
    "qml": quadratic.qml,
    "qml_gain": quadratic.qml_gain,
    "small": runs.small,
    "default": runs.ready_made("config"),
    "litebird": runs.ready_made("litebird"),
    "so_sat": runs.ready_made("so_sat"),
    "paper": runs.ready_made("paper"),
    "r_alone": runs.r_alone,
    "bk15": observed.bk15,
    "bk15_pulls": observed.bk15_pulls,
    "nside2048": runs.nside2048,
}

if __name__ == "__main__":
    if set(sys.argv[1:]) - ITEMS.keys():
        sys.exit(f"Choose from {', '.join(ITEMS)}.")
    unit = kernels.reference_transform()
    print(f"unit: one float32 spin-2 transform at nside 512, lmax 1024, takes {unit:.3f} s")
    for name in sys.argv[1:] or list(ITEMS)[:5]:
        print(f"{name}: {ITEMS[name](unit)}", flush=True)
