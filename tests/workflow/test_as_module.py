"""The workflow as a module of another."""

import subprocess
import sys

from running import ROOT, fault_config


def test_with_a_prefix_jobs_read_and_write_under_it(tmp_path):
    module = f"module sep:\n    snakefile: {str(ROOT / 'Snakefile')!r}\n    config: {fault_config()!r}\n"
    (tmp_path / "Snakefile").write_text(f"{module}    prefix: 'cmb'\n\nuse rule * from sep as sep_*\n")
    target = "cmb/results/tiny/indices/harmonic/beta_s.fits"
    command = [sys.executable, "-m", "snakemake", target, "--cores", "1"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)
    assert run.returncode == 0, run.stderr[-5000:]
    assert (tmp_path / target).is_file() and not (tmp_path / "results").exists()
