"""The programs in tools/ that tests call, each as a dictionary of its names."""

import runpy

from helpers.paths import ROOT

SWEEP = runpy.run_path(ROOT / "tools/fault_sweep.py")
LOOP = runpy.run_path(ROOT / "tools/benchmarks/clinic_loop.py")
