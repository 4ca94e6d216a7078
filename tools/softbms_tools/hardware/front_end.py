"""Fits a part to a board whose BQ76952 does everything, and works out that chip's settings."""

import math
import struct
from collections.abc import Iterator
from typing import Any

from softbms.chips import SettingError
from softbms.chips.limits import checked
from softbms.interfaces import MonitorSetting, Settings

from .model import FrontEndBoard

NOISE_BANDS = [4, 0, 100, 250]  # as `noise_bands` gives them; its driver gives VM no noise
RESOLUTION_UV = 20  # its zero is good to a step of 7.6 µV, and we take steps of 10
HOST_WATCHDOG_S = 1
SHORT_RECOVERY_S = 1
FET_NTC_C = 90

_CELL_STEP_MV = 50.6
_DELAY_STEP_MS = 3.3
_OVER_OURS_MV = 50
_UNDER_OURS_MV = 110  # so that it has recovered, two steps higher, by our own level
_AFTER_OURS_MS = 1000
_SHORT_LEVELS_MV = (10, 20, 40, 60, 80, 100, 125, 150, 175, 200, 250, 300, 350, 400, 450, 500)
_SHORT_STEP_US, _LONGEST_SHORT_US = 15, 450
_RANGE_MV = 200
_CC_GAIN = 7.5684  # for 1 mΩ, at which its 10 mA are 10 µV
_CAPACITY_PER_CC_GAIN = 298261.6178
# Each level, and how many times the rated current it may be. The chips' own tiers are 1, 2 and 4.
_RATED_SHARES = {
    "overcurrent_1_mv": 1,
    "overcurrent_2_mv": 2,
    "short_circuit_mv": 4,
    "charge_overcurrent_mv": 1,
}
# The register of each pin's temperature is 0x6A + 2n, and that of its setting 0x92FA + n.
PINS = ("cfetoff", "dfetoff", "alert", "ts1", "ts2", "ts3", "hdq", "dchg", "ddsg")
_REPORTED_NTC, _FET_NTC = 0x0B, 0x0F


def short_level_mv(settings: Settings) -> int:
    """The chip's highest that is not past the setting."""
    return max((mv for mv in _SHORT_LEVELS_MV if mv <= settings["short_circuit_mv"]), default=0)


def short_delay_us(settings: Settings) -> int:
    delay_us = min(settings["short_circuit_delay_us"], _LONGEST_SHORT_US)
    return int(delay_us // _SHORT_STEP_US * _SHORT_STEP_US)


def backstop_steps(settings: Settings) -> tuple[int, int]:
    """The chip's own cell limits, just outside ours: the lower and the upper."""
    lower = math.floor((settings["overdischarge_mv"] - _UNDER_OURS_MV) / _CELL_STEP_MV)
    upper = math.ceil((settings["overcharge_mv"] + _OVER_OURS_MV) / _CELL_STEP_MV)
    return min(max(lower, 20), 80), max(upper, 20)


def full_pack_v(settings: Settings) -> float:
    return float(settings["cells"] * settings["overcharge_mv"] / 1000)


def predischarge_ms(board: FrontEndBoard, settings: Settings) -> int:
    """No longer than its resistor can feed a short."""
    circuit = board.front_end
    watts = full_pack_v(settings) ** 2 / circuit.predischarge_ohm
    duration_ms = min(circuit.predischarge_ms, (circuit.predischarge_j or math.inf) / watts * 1000)
    return max(int(duration_ms // 10 * 10), 10)


def ticks_per_transfer(board: FrontEndBoard) -> int:
    """An ESP32 waits for each transfer, and needs the other tick for its services."""
    return 1 if board.is_rp2 else 2


def problems(board: FrontEndBoard, settings: Settings) -> Iterator[str]:
    circuit = board.front_end
    if full_pack_v(settings) > circuit.rated_v:
        yield (
            f"{settings['cells']} full cells are {full_pack_v(settings):.1f} V, and the board is "
            f"rated for {circuit.rated_v:g} V; if your pack has fewer, --set cells="
            f"{int(circuit.rated_v * 1000 // settings['overcharge_mv'])} or less"
        )
    if settings["port"] != "shared":
        yield 'its FETs are in series on one port, so port must be "shared"'
    ntcs = settings.get("temperature_protection", 0) * (1 + ("second_ntc_hot_c" in settings))
    if ntcs > len(circuit.ntcs):
        yield f"the part needs {ntcs} NTC inputs, or --set temperature_protection=false"
    if "overcurrent_1_mv" not in settings:
        yield (
            f"the part has no current limits, and the board is rated for {circuit.rated_a:g} A; "
            "give the cells' chemistry as the part, such as --part li-ion"
        )
    else:
        yield from _current_problems(board, settings)


def _current_problems(board: FrontEndBoard, settings: Settings) -> Iterator[str]:
    rated_a, shunt_mohm = board.front_end.rated_a, settings["shunt_mohm"]
    try:
        own_mohm = checked(
            "shunt_mohm", {"shunt_mohm": shunt_mohm, **board.settings}["shunt_mohm"], 1
        )
    except SettingError as error:
        yield f"in the board's file, {error}"
        return
    if shunt_mohm != own_mohm:
        yield (
            f"its shunt is {own_mohm} mOhm, so leave shunt_mohm out; if you "
            "have fitted another, say so in a board file that extends this one"
        )
        return
    for name, share in _RATED_SHARES.items():
        level_mv, most_mv = settings[name], int(round(rated_a * share * shunt_mohm, 6))
        if abs(level_mv) > most_mv:
            times = f"{share} times " if share > 1 else ""
            yield (
                f"{name} ({level_mv}) is {abs(level_mv) / shunt_mohm:.0f} A, more than {times}the "
                f"board's rated {rated_a:g} A; --set {name}={math.copysign(most_mv, level_mv):g} "
                "is the most that it takes"
            )
        elif abs(level_mv) >= _RANGE_MV and name != "short_circuit_mv":
            yield f"{name} ({level_mv}) is past the BQ76952's range of {_RANGE_MV} mV"
    if not short_level_mv(settings):
        yield f"the BQ76952 cuts a short circuit at {_SHORT_LEVELS_MV[0]} mV or more"


def wiring(board: FrontEndBoard, settings: Settings) -> dict[str, Any]:
    circuit = board.front_end
    ntcs = circuit.ntcs[: 1 + ("second_ntc_hot_c" in settings)]
    return {
        "inputs": {},
        "noise": NOISE_BANDS,
        "shunt_resolution_uv": RESOLUTION_UV,
        "guard": {"kind": "monitor"},
        "front_end": {
            "settings": [*_thermistors(ntcs, circuit.fet_ntc), *_chip_settings(board, settings)],
            "top_input": 16 if circuit.top_cell == "vc16" else settings["cells"],
            "ntcs": [0x6A + 2 * PINS.index(pin) for pin in ntcs],
            "ticks_per_transfer": ticks_per_transfer(board),
            "powers_mcu": circuit.powers_mcu,
        },
    }


def _thermistors(ntcs: list[Any], fet_ntc: str | None) -> Iterator[MonitorSetting]:
    """Every pin is set, since the chip keeps what other firmware has left in it."""
    for place, pin in enumerate(PINS):
        yield 0x92FA + place, 1, _FET_NTC if pin == fet_ntc else _REPORTED_NTC * (pin in ntcs)
    if fet_ntc:
        yield 0x92A0, 1, FET_NTC_C  # OTF Threshold


def _chip_settings(board: FrontEndBoard, settings: Settings) -> Iterator[MonitorSetting]:
    """By the names in TI's technical reference manual, SLUUBY2."""
    gains = struct.pack("<ff", _CC_GAIN, _CC_GAIN * _CAPACITY_PER_CC_GAIN)
    for place, word in enumerate(struct.unpack("<4H", gains)):
        yield 0x91A8 + 2 * place, 2, word  # CC Gain and Capacity Gain
    yield 0x9303, 1, 0x0E  # DA Configuration: 10 mA, 10 mV, and the die as the cells' temperature

    yield 0x9261, 1, 0x8C  # Enabled Protections A: short circuit, over- and undervoltage
    yield 0x9262, 1, 0x80 if board.front_end.fet_ntc else 0  # B: the FETs' temperature
    yield 0x9263, 1, 0x02  # C: the host watchdog
    yield 0x9265, 1, 0x18  # CHG FET Protections A: a short circuit leaves CO on
    yield 0x92B2, 2, HOST_WATCHDOG_S  # HWD Delay
    yield 0x92AF, 1, 1  # Recovery Time, in seconds
    lower, upper = backstop_steps(settings)
    for address, steps, name in (0x9275, lower, "overdischarge"), (0x9278, upper, "overcharge"):
        delay = math.ceil((settings[f"{name}_delay_ms"] + _AFTER_OURS_MS) / _DELAY_STEP_MS)
        yield address, 1, steps  # CUV and COV: Threshold, and Delay
        yield address + 1, 2, min(delay, 2047)
    yield 0x927B, 2, 2 << 8 | 2  # their Recovery Hysteresis, in steps
    yield 0x9286, 1, _SHORT_LEVELS_MV.index(short_level_mv(settings))  # SCD Threshold
    yield 0x9287, 1, short_delay_us(settings) // _SHORT_STEP_US + 1  # SCD Delay
    yield 0x9294, 1, SHORT_RECOVERY_S  # SCD Recovery Time

    # FET Options: blocked from the start, with pre-discharge. Its own ideal diode goes past its
    # own limits, where ours cannot.
    yield 0x9308, 1, 0x3C | settings["ideal_diode"]
    yield 0x9273, 2, min(settings["discharging_mv"] * 1000, 0x7FFF)  # Body Diode Threshold
    yield 0x930E, 1, predischarge_ms(board, settings) // 10  # Predischarge Timeout
    yield 0x930F, 1, 100  # Predischarge Stop Delta: 1 V, as each of the two may be 0.5 V out
