"""Measures the scan: python -m genome [estimates] [calibration] [speed]"""

import sys
import tempfile
import warnings
from pathlib import Path

import lacunar as lc
from genome import calibration, estimates, speed

if __name__ == "__main__":
    # The Wald scan warns of the very faults that are measured here.
    warnings.simplefilter("ignore", lc.LacunarWarning)
    parts = {"estimates": lambda _: estimates.main(), "calibration": calibration.main, "speed": speed.main}
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder))
