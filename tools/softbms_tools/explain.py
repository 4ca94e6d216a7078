"""Puts a fault into words: what tripped it, and what it is waiting for."""

from collections.abc import Sequence

from softbms.chips import Chip
from softbms.core import kernel

_CELL_FAULTS = {
    "overcharge": (max, "above"),
    "overdischarge": (min, "below"),
    "low_voltage_inhibit": (min, "below"),
    "open_wire": (min, "below"),
}
_CURRENT_FAULTS = ("overcurrent_1", "overcurrent_2", "short_circuit", "charge_overcurrent")
_PLAIN_REASONS = {
    "ntc_open": "an NTC is disconnected",
    "open_wire": "a cell tap is disconnected",
    "locked": "the lock (CTD) is open",
    "charger_present": "a charger is on the charge port",
    "sleep": "overdischarged, with no charger",
    "no_reading": "an input has no valid reading",
}


def worst_cell(fault: str, readings: Sequence[int]) -> tuple[int, int] | None:
    """The number and millivolts of the cell behind a fault, if a cell is."""
    if fault not in _CELL_FAULTS or fault == "open_wire" and readings[kernel.TAP_OPEN]:
        return None
    cell_mv = list(readings[kernel.FIRST_CELL_MV :])
    worst_mv = _CELL_FAULTS[fault][0](cell_mv)
    return cell_mv.index(worst_mv) + 1, worst_mv


def why_tripped(fault: str, readings: Sequence[int], chip: Chip) -> str:
    settings = chip.settings
    if cell := worst_cell(fault, readings):
        level = f"{_CELL_FAULTS[fault][1]} {settings[fault + '_mv'] / 1000:.3f} V"
        return f"cell {cell[0]} at {cell[1] / 1000:.3f} V, {level}"
    if fault in _CURRENT_FAULTS:
        shunt_mv, level_mv = readings[kernel.SHUNT_UV] / 1000, settings[fault + "_mv"]
        amps, limit_a = (abs(mv) / settings["shunt_mohm"] for mv in (shunt_mv, level_mv))
        return f"{amps:.2f} A ({shunt_mv:.1f} mV), above {limit_a:.2f} A ({level_mv} mV)"
    if fault.endswith(("_hot", "_cold")):
        temp_mc = readings[kernel.TEMP2_MC if fault == "second_ntc_hot" else kernel.TEMP_MC]
        side = "above" if fault.endswith("_hot") else "below"
        return f"{temp_mc / 1000:.1f} C, {side} {settings[fault + '_c']:g} C"
    return _PLAIN_REASONS[fault]
