"""`softbms replay --format csv` on 16 cells at 1 Hz, by the wall clock."""

import math
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from . import report

DAY_S = 86_400
PEAK_MEMORY = """
import resource, sys
from softbms_tools.cli import main
status = main()
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, file=sys.stderr)
sys.exit(status)
"""


def write_log(path, seconds):
    """Six cycles a day, each of which balances near the top; every row differs from the last."""
    chance = random.Random(1)
    offsets = [chance.uniform(-0.02, 0.02) for _ in range(16)]
    with path.open("w") as file:
        print(
            "time_s", *(f"cell{n}_v" for n in range(1, 17)), "current_a,temp_c", sep=",", file=file
        )
        for second in range(seconds):
            angle = second * math.tau * 6 / DAY_S
            level = 3.45 + 0.8 * math.sin(angle)
            cells = (f"{level + offset + chance.uniform(0, 0.002):.3f}" for offset in offsets)
            print(second, *cells, f"{20 * math.cos(angle):.2f},25.5", sep=",", file=file)


def measure():
    figures = []
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder) / "log.csv"
        for days in (1, 10):
            write_log(log, days * DAY_S)
            flags = ["replay", log, "--part", "CM13G1-DAL", "--format", "csv"]
            start = time.perf_counter()
            result = subprocess.run(
                [sys.executable, "-c", PEAK_MEMORY, *flags],
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
                check=True,
            )
            speed = days * DAY_S / (time.perf_counter() - start)
            figures.append(
                int(result.stderr.split()[-1]) / (2**20 if sys.platform == "darwin" else 2**10)
            )
            yield report(f"replay of {days} days", speed, "x real time", least=10_000)
            yield report("  peak memory", figures[-1], "MB", most=round(figures[0] * 1.1))
