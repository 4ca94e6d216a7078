"""Thermistor arithmetic for set-up time. An NTC is (ohms at 25 °C, B value)."""

from math import exp, log

_ZERO_C_K = 273.15
_ROOM_K = 298.15


def temperature_c(ntc: tuple[int, int], ohm: float) -> float:
    return 1 / (1 / _ROOM_K + log(max(ohm, 1) / ntc[0]) / ntc[1]) - _ZERO_C_K


def resistance_ohm(ntc: tuple[int, int], temp_c: float) -> float:
    return ntc[0] * exp(ntc[1] * (1 / (temp_c + _ZERO_C_K) - 1 / _ROOM_K))


def limit_c(
    ntc: tuple[int, int], kohm: float, ratio: float, rows: tuple[tuple[int, int], ...] = ()
) -> float:
    """Where the NTC equals `ratio` times a resistor, bent to pass through a datasheet's rows."""
    correction_c = 0.0
    previous_kohm = 0
    for row_kohm, row_c in rows:
        row_correction_c = row_c - temperature_c(ntc, row_kohm * 1000 * ratio)
        share = min(1, (kohm - previous_kohm) / (row_kohm - previous_kohm)) if previous_kohm else 1
        correction_c += share * (row_correction_c - correction_c)
        if kohm <= row_kohm:
            break
        previous_kohm = row_kohm
    return round((temperature_c(ntc, kohm * 1000 * ratio) + correction_c) * 10) / 10
