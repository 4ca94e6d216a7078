"""The simulator's speed by the wall clock, and its cell model and the gauge against a real cell."""

import subprocess
import sys
import time
from pathlib import Path

from support.arbin import arbin_rows, gauge_errors_percent, model_errors_mv

from . import report

LOGS = Path(__file__).parents[3] / "shared" / "logs"


def measure():
    for scenario, most_s in ("tour", 10), ("hour-charge", 30):
        start_s = time.perf_counter()
        command = [sys.executable, "-m", "softbms_tools", "sim", scenario]
        assert b"balancing cells" in subprocess.check_output(command)
        yield report(f"softbms sim {scenario}", time.perf_counter() - start_s, "s", most=most_s)
    if not LOGS.is_dir():
        print(f"skipped the cycler log, which is not in {LOGS}")
        return
    rows = arbin_rows(LOGS)
    for label, least, most in ("5 to 95 %", 0.05, 0.95), ("all of it", -1, 2):
        for kind, error_mv in zip(
            ("RMS", "worst"), model_errors_mv(rows, 2, least, most), strict=True
        ):
            yield report(f"LFP model, second cycle, {label}, {kind}", error_mv, "mV")
    for label, error in zip(("before", "after"), gauge_errors_percent(rows), strict=True):
        yield report(f"gauge's worst error, {label} the first full charge", error, "points")
