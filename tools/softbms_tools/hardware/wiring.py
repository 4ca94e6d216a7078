"""Fits a part to a board, and works out the numbers that the firmware needs."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from softbms.chips import Chip
from softbms.chips.behaviour import TICK_US
from softbms.chips.ntc import resistance_ohm, temperature_c
from softbms.drivers.guards import SAMPLE_US
from softbms.drivers.inputs import GUARD_CHANNEL
from softbms.drivers.scaler import CURVE_STEP_BITS

from ..errors import UserError
from ..userfiles.packfile import Choice, every_setting
from . import front_end
from .files import load_board
from .model import COUNTS, SUPPLY_V, Board, Component, DiscreteBoard, FrontEndBoard
from .pins import is_latched_output, pin_problems

DEFAULT_NTC = (100_000, 3950)
_FILTER_NOISE_GAIN = math.sqrt(1 / 15)  # of the scaler's filter
_NTC_SHORT_C = 155
_RAIL_COUNTS = 56  # an open NTC may read this far below the top
_PIO_DELAY_US = (40, 639)
_CELL_HEADROOM_MV = 50
_ZERO_TICKS = 16


@dataclass
class Fit:
    """A part on a board."""

    board: Board
    chip: Chip
    overrides: dict[str, Any]

    def stored(self) -> dict[str, Any]:
        """The content of the board's settings file."""
        return {"part": self.chip.part, "settings": self.overrides, "wiring": _wiring(self)}

    @property
    def discrete(self) -> DiscreteBoard:
        assert isinstance(self.board, DiscreteBoard)
        return self.board

    def amps(self, level: str) -> float:
        """At which a current limit really acts. A short circuit's may be set by the hardware."""
        settings = self.acting_settings
        return float(abs(settings[level]) / settings["shunt_mohm"])

    @property
    def acting_settings(self) -> dict[str, Any]:
        """With the short circuit's level and delay that the hardware has."""
        settings = self.chip.settings
        if "short_circuit_mv" not in settings:
            return settings
        short = settings["short_circuit_mv"], settings["short_circuit_delay_us"]
        if isinstance(self.board, FrontEndBoard):
            # It has no step for a level that `problems` refuses as too low.
            level_mv = front_end.short_level_mv(settings) or short[0]
            short = level_mv, front_end.short_delay_us(settings)
        elif (guard := self.discrete.guard).kind == "comparator":
            short = guard.level_mv, guard.delay_us
        return settings | {"short_circuit_mv": short[0], "short_circuit_delay_us": short[1]}

    @property
    def has_guard(self) -> bool:
        return isinstance(self.board, FrontEndBoard) or self.discrete.guard.kind != "none"

    @property
    def needs_own_supply(self) -> bool:
        """Whether the MCU would lose its power before the pack is empty, if it had no other."""
        if isinstance(self.board, FrontEndBoard):
            return not self.board.front_end.powers_mcu
        empty_mv: int = self.chip.settings["cells"] * self.chip.settings["overdischarge_mv"]
        return empty_mv < self.discrete.power.least_v * 1000

    @property
    def ntc(self) -> tuple[int, int]:
        if self.discrete.ntc and self.discrete.ntc.thermistor:
            return self.discrete.ntc.thermistor
        return getattr(self.chip.family, "NTC", DEFAULT_NTC)

    def ntc_counts(self, temp_c: float) -> float:
        ohm = resistance_ohm(self.ntc, temp_c)
        return COUNTS * ohm / (ohm + self._pullup_ohm)

    def ntc_c(self, counts: float) -> float:
        counts = min(max(counts, 0.5), COUNTS - 0.5)
        return temperature_c(self.ntc, self._pullup_ohm * counts / (COUNTS - counts))

    @property
    def _pullup_ohm(self) -> float:
        return self.discrete.ntc.pullup_kohm * 1000 if self.discrete.ntc else self.ntc[0]

    def ntc_limits_counts(self) -> tuple[int, int]:
        """Below the first an NTC is shorted, and from the second it is open."""
        board = self.discrete
        adc = board.component(board.adc.chip)
        least, most = (round(mv / lsb_mv(board)) for mv in _range_mv(adc, board.reference_v))
        shorted = max(self.ntc_counts(_NTC_SHORT_C), max(least, adc.offset_lsb) + 4 * adc.noise_lsb)
        return round(shorted), most - _RAIL_COUNTS


def board_of(choice: Choice, mcu: str | None = None) -> Board:
    """Of a choice that names one."""
    try:
        return load_board(str(choice.board), mcu or choice.mcu)
    except UserError as error:
        place = choice.places.get("board")
        raise UserError(f"{place}: {error}" if place else str(error)) from None


def fit_part(board: Board, choice: Choice, strict: bool = True) -> Fit:
    """Raises UserError where the board cannot be that part at all, unless not `strict`."""
    known = Choice(choice.part, places=choice.places).resolve().settings
    lacking = every_setting() - known.keys()
    defaults = {name: value for name, value in board.settings.items() if name not in lacking}
    choice = choice.over(Choice(None, defaults, dict.fromkeys(defaults, f"board {board.name}")))
    chip = choice.resolve()
    fit = Fit(board.for_part(chip.settings), chip, chip.given)
    if strict and (found := problems(fit)):
        raise UserError(f"{board.name} cannot run as {chip.part}:\n  " + "\n  ".join(found))
    return fit


def lsb_mv(board: DiscreteBoard) -> float:
    return board.reference_v * 1000 / COUNTS


def _range_mv(adc: Component, reference_v: float) -> tuple[float, float]:
    return adc.least_input_mv, min(adc.most_input_mv, reference_v * 1000)


def shunt_range_mv(board: DiscreteBoard) -> tuple[float, float]:
    adc, reference = board.shunt_adc
    least_mv, most_mv = _range_mv(adc, reference.volts * (1 - reference.tolerance_percent / 100))
    rail_mv = 50  # no amplifier quite reaches its rails
    ends_mv = max(least_mv, rail_mv), min(most_mv, SUPPLY_V * 1000 - rail_mv)
    low, high = ((mv - board.shunt.zero_mv) / board.shunt.gain for mv in ends_mv)
    return low, high


def problems(fit: Fit) -> list[str]:
    of_any_board = [*pin_problems(fit.board), *_wrong_cell_count(fit)]
    if isinstance(fit.board, FrontEndBoard):
        return [*of_any_board, *front_end.problems(fit.board, fit.chip.settings)]
    return [*of_any_board, *_missing_inputs(fit), *_out_of_range(fit)]


def _wrong_cell_count(fit: Fit) -> Iterator[str]:
    cells, (least, most) = fit.chip.settings["cells"], fit.board.cell_range
    if not least <= cells <= most:
        other = "pico-16s takes 3 to 16" if cells > most else "pico-4s takes 1 to 4"
        yield f"the part has {cells} cells, and the board takes {least} to {most}; --board {other}"


def _missing_inputs(fit: Fit) -> Iterator[str]:
    board, settings = fit.discrete, fit.chip.settings
    if "overcurrent_1_mv" in settings:
        needed = {"ld", "char"} if "locked_delay_ms" in settings else {"vm"}
        for name in sorted(needed - board.senses.keys()):
            yield f"the part needs {name.upper()}, which the board does not sense"
    ntcs = settings.get("temperature_protection", 0) * (1 + ("second_ntc_hot_c" in settings))
    if ntcs > len(board.ntc.channels if board.ntc else []):
        yield f"the part needs {ntcs} NTC inputs, or --set temperature_protection=false"
    if board.guard.kind == "pio" and "short_circuit_delay_us" in settings:
        least, most = _PIO_DELAY_US
        if not least <= settings["short_circuit_delay_us"] <= most:
            yield f"the pio guard can time a short circuit of {least} to {most} us only"


def _out_of_range(fit: Fit) -> Iterator[str]:
    board, settings = fit.discrete, fit.chip.settings
    low_mv, high_mv = shunt_range_mv(board)
    for name in ("charge_overcurrent_mv", "overcurrent_2_mv", "short_circuit_mv"):
        if not low_mv < settings.get(name, 0) * 1.05 < high_mv:
            yield (
                f"{name} ({settings.get(name, 0)}) would saturate the shunt input, which reads "
                f"{low_mv:.0f} to {high_mv:.0f} mV; lower it, or fit a smaller shunt"
            )
    least_mv, most_mv = _range_mv(board.component(board.adc.chip), board.reference_v)
    if board.taps:
        top_mv = (settings["overcharge_mv"] + _CELL_HEADROOM_MV) * settings["cells"]
        if top_mv * board.taps.ratio > most_mv:
            yield (
                f"a full pack puts {top_mv * board.taps.ratio:.0f} mV on the top tap's input, past "
                f"the ADC's {most_mv:.0f} mV"
            )
    for name, sense in board.senses.items():
        gain, offset_v = sense.line(board.reference_v)
        for setting in ("charger_seen_mv", "load_gone_mv"):
            level_mv = settings.get(setting, 0)
            if not least_mv < level_mv * 1.05 * gain + offset_v * 1000 < most_mv:
                yield f"{name.upper()} cannot read {setting} ({level_mv}), past the ADC's range"
    if settings.get("temperature_protection") and board.ntc:
        shorted, opened = fit.ntc_limits_counts()
        for name in (name for name in settings if name.endswith(("_hot_c", "_cold_c"))):
            if not shorted < fit.ntc_counts(settings[name]) < opened:
                yield f"the NTC input cannot read {name} ({settings[name]:g}): change its pull-up"


def noise_lsb(board: DiscreteBoard) -> float:
    """One conversion's deviation, with quantisation and any dither."""
    return math.hypot(
        board.component(board.adc.chip).noise_lsb, 0.29, 0.29 * bool(board.pins.dither)
    )


def noise_bands(board: DiscreteBoard) -> list[int]:
    """Five deviations of a filtered cell and VM in mV, shunt in µV, and temperature in m°C."""
    pin_mv = 5 * _FILTER_NOISE_GAIN * noise_lsb(board) * lsb_mv(board)
    cell_mv = pin_mv * math.sqrt(2) / board.taps.ratio if board.taps else 0
    sense_mv = max((pin_mv / s.line(1)[0] for s in board.senses.values()), default=0)
    adc, reference = board.shunt_adc
    shunt_uv = 5 * _FILTER_NOISE_GAIN * adc.noise_lsb * reference.volts * 1e6 / COUNTS
    temp_mc = pin_mv / lsb_mv(board) * 100  # a count is a tenth of a degree at the curve's ends
    figures = (cell_mv, 4), (sense_mv, 4), (shunt_uv / board.shunt.gain, 500), (temp_mc, 250)
    return [max(math.ceil(figure), least) for figure, least in figures]


def shunt_resolution_uv(board: DiscreteBoard) -> int:
    """Three deviations of the shunt's zero, which is the mean of a few ticks at start-up."""
    adc, reference = board.shunt_adc
    sample_uv = math.hypot(adc.noise_lsb, 0.29) * reference.volts * 1e6 / COUNTS / board.shunt.gain
    per_tick = TICK_US / SAMPLE_US if board.guard.kind == "pio" else 1
    return math.ceil(3 * sample_uv / math.sqrt(_ZERO_TICKS * per_tick))


def safe_pins(board: Board) -> list[tuple[int | str, int]]:
    """What boot.py does, in order."""
    pins: list[tuple[int | str, int]] = []
    low = [board.pins.heartbeat, board.pins.chct, *board.pins.held_low]
    if isinstance(board, DiscreteBoard):
        pins += [(gate.pin, gate.level(False)) for gate in (board.do, board.co)]
        low += board.taps.bleed_pins if board.taps else []
    pins += [(pin, 0) for pin in low if pin is not None and not is_latched_output(pin)]
    high = [board.pins.power_hold, *board.pins.held_high]
    return pins + [(pin, 1) for pin in high if pin is not None]


def _linear_inputs(board: DiscreteBoard) -> dict[str, list[float]]:
    """Each input's channel, its units per count, and its value at zero counts."""
    inputs: dict[str, list[float]] = {}
    if board.taps:
        for number, channel in enumerate(board.taps.channels, 1):
            inputs[f"tap{number}"] = [channel, lsb_mv(board) / board.taps.ratio, 0]
    for name, sense in board.senses.items():
        gain, offset_v = sense.line(board.reference_v)
        inputs[name] = [sense.channel, lsb_mv(board) / gain, -offset_v * 1000 / gain]
    shunt = board.shunt
    inputs["shunt"] = [
        GUARD_CHANNEL if shunt.channel is None else shunt.channel,
        board.shunt_adc[1].volts * 1e6 / COUNTS / shunt.gain,
        -shunt.zero_mv * 1000 / shunt.gain,
    ]
    return {name: [round(value, 6) for value in line] for name, line in inputs.items()}


def _wiring(fit: Fit) -> dict[str, Any]:
    board = fit.board
    wiring = {
        "name": board.name,
        "mcu": board.mcu,
        "monitor": board.monitor and board.monitor.model_dump(include={"bus", "sda", "scl"}),
        "uart": board.jbd and board.jbd.model_dump(),
        "led": board.pins.led,
    }
    if isinstance(board, FrontEndBoard):
        wiring |= front_end.wiring(board, fit.chip.settings)
    else:
        wiring |= _discrete_wiring(fit)
    return {key: value for key, value in wiring.items() if value is not None}


def _discrete_wiring(fit: Fit) -> dict[str, Any]:
    board = fit.discrete
    adc, pins, guard = board.adc, board.pins, board.guard
    steps = range(0, COUNTS + 1, 1 << CURVE_STEP_BITS)
    wiring: dict[str, Any] = {
        "co": [board.co.pin, board.co.level(True), board.co.level(False)],
        "do": [board.do.pin, board.do.level(True), board.do.level(False)],
        "adc": {"chip": "onchip", "pins": adc.pins, "select": adc.select_pins},
        "inputs": _linear_inputs(board),
        "ntcs": board.ntc.channels if board.ntc else [],
        "ntc_curve": [
            *fit.ntc_limits_counts(),
            [round(min(fit.ntc_c(c), 250) * 1000) for c in steps],
        ],
        "noise": noise_bands(board),
        "shunt_resolution_uv": shunt_resolution_uv(board),
        "bleeds": board.taps.bleed_pins if board.taps else None,
        "sel": None if pins.sel1 is None else [pins.sel1, pins.sel2],
        "lock": pins.ctd,
        "hold": pins.power_hold,
        **pins.model_dump(include={"heartbeat", "dither", "chct"}),
    }
    if not adc.pins:
        wiring["adc"] = {
            "chip": "mcp3208",
            **adc.model_dump(include={"bus", "sck", "mosi", "miso", "cs"}),
        }
    if adc.supply_check_channel is not None:
        counts = SUPPLY_V / 2 * 1000 / lsb_mv(board)
        wiring["supply_check"] = [
            adc.supply_check_channel,
            round(counts * 0.93),
            round(counts * 1.07),
        ]
    if fit.has_guard:
        settings = fit.chip.settings
        by_pio = guard.kind == "pio"
        level_mv = settings.get("short_circuit_mv", 0) if by_pio else guard.level_mv or 0
        wiring["guard"] = {
            "kind": guard.kind,
            "pin": board.shunt.pin if by_pio else guard.pin,
            "clear": guard.clear_pin,
        }
        # Past this level for this long, a guard that works has fired.
        wiring["guard_certain_uv"] = round(level_mv * 1200)
        wiring["guard_delay_us"] = (
            settings.get("short_circuit_delay_us", 0) if by_pio else guard.delay_us
        )
    return wiring
