"""The cell model and the gauge against a real LFP cell on a cycler."""

import csv
from itertools import pairwise
from statistics import fmean

from softbms.chips import resolve
from softbms.services.gauge import Gauge
from softbms_tools.sim.cell import Cell

CAPACITY_MAH = 1073  # what the log's own discharges give


def arbin_rows(folder):
    """(seconds, charge amps, volts, true state of charge, cycle). Each cycle ends empty."""
    with (folder / "arbin_lfp_fastcharge.csv").open() as file:
        return [
            (
                *(float(row[name]) for name in ("Test_Time", "Current", "Voltage")),
                (float(row["Charge_Capacity"]) - float(row["Discharge_Capacity"]))
                * 1000
                / CAPACITY_MAH,
                int(float(row["Cycle_Index"])),
            )
            for row in csv.DictReader(file)
        ]


def model_errors_mv(rows, cycle, least_soc, most_soc):
    """RMS and worst, weighted by time, with the model driven by the log's current alone."""
    cell, errors = Cell("lfp", CAPACITY_MAH, rows[0][3]), []
    for before, (time_s, amps, volts, soc, row_cycle) in pairwise(rows):
        cell.advance(time_s - before[0], -(amps + before[1]) / 2)
        if row_cycle == cycle and least_soc <= soc <= most_soc:
            errors.append(((cell.emf_v + amps * cell.ohm - volts) * 1000, time_s - before[0]))
    squares, weights = zip(*((error**2, weight) for error, weight in errors), strict=True)
    return fmean(squares, weights) ** 0.5, max(squares) ** 0.5


def gauge_errors_percent(rows):
    """The worst before the gauge has first seen a full cell, and the worst after."""
    gauge = Gauge(resolve("CM1041-GT", {"capacity_mah": CAPACITY_MAH}).settings)
    gauge.update(0, 0, round(rows[0][2] * 1000))
    worst, corrected = [0, 0], False
    for before, (time_s, amps, volts, soc, _) in pairwise(rows):
        left_ms = round((time_s - before[0]) * 1000)
        while left_ms > 0:
            gauge.update(min(left_ms, 1000), round((amps + before[1]) * 500), round(volts * 1000))
            left_ms -= 1000
        corrected = corrected or gauge.permille >= 995
        worst[corrected] = max(worst[corrected], abs(gauge.permille / 10 - soc * 100))
    return worst
