"""Builds the firmware for a board from its stored wiring. Needed only at start-up."""

from array import array

from . import storage
from .core import faults as f
from .core import kernel as k
from .drivers.gates import Gate
from .drivers.guards import ComparatorGuard, Guard
from .drivers.inputs import CELLS, CHAR_TURN, EVERY_TICK, GUARD_CHANNEL, TURNS, Inputs
from .drivers.probing import Prober
from .drivers.scaler import Scaler
from .loop import Firmware

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from .ports import Port

_JUMP_IN_NOISE_BANDS = 8
_DITHER_HZ = 4370  # far from any multiple of the tick, so that samples spread over its cycle


def assemble(port: "Port") -> Firmware:
    stored = storage.load("settings", [storage.SETTINGS_FILE], port.open)
    if stored is None:
        raise storage.StorageError("settings_missing", "there is no " + storage.SETTINGS_FILE)
    calibration = storage.load("calibration", list(storage.CALIBRATION_FILES), port.open)
    ours = calibration and calibration["board"] == stored["wiring"]["name"]
    return _Assembly(port, stored, calibration["channels"] if ours else {}).firmware()


def _rules(stored: "Any") -> "tuple[dict[str, Any], array[int]]":
    """`softbms build` works these out ahead. A board does so itself only for other settings."""
    try:
        from .prebuilt import SETTINGS, SETTINGS_CRC, TABLE  # type: ignore[import-not-found]

        if stored["crc"] == SETTINGS_CRC:
            return SETTINGS, array("i", TABLE)
    except ImportError:
        pass
    from .board_rules import build

    return build(stored)


class _Assembly:
    def __init__(self, port: "Port", stored: "Any", calibration: "Any") -> None:
        self.port, self.calibration = port, calibration
        self.part, self.wiring = stored["part"], stored["wiring"]
        wiring = self.wiring
        self.overrides = dict(stored["settings"])
        self.settings, self.table = _rules(stored)
        self.co, self.do = Gate(port, wiring["co"]), Gate(port, wiring["do"])
        self.permanent_cause = 0
        if "sel" in wiring:
            # A pin tied to ground is 0, and a floating one 1.
            sel1, sel2 = (port.input(number, pull_up=True) for number in wiring["sel"])
            port.sleep_us(100)
            cells = 16 - sel1() - 2 * sel2()
            if self.overrides.setdefault("cells", cells) != cells:
                self.permanent_cause = f.WRONG_CELL_COUNT
            self.settings["cells"] = self.table[k.CELL_COUNT] = cells
        self.adc = self.make_adc(wiring["adc"])

    def firmware(self) -> Firmware:
        wiring, port = self.wiring, self.port
        table, readings = self.table, k.blank_readings(self.settings["cells"])
        readings[k.LOCK_OPEN] = 0

        if "dither" in wiring:
            port.square_wave(wiring["dither"], _DITHER_HZ)
        guard = self.make_guard(wiring.get("guard"))
        scaler, plans, shunt_row = self.make_scaler()
        lock = port.input(wiring["lock"], pull_up=True) if "lock" in wiring else None
        inputs = Inputs(self.adc, scaler.table, plans, guard, lock, self.output("chct"))
        firmware = Firmware(
            port, table, readings, inputs, self.make_cells(readings), self.co, guard
        )
        firmware.permanent_cause = self.permanent_cause
        firmware.heartbeat = self.output("heartbeat")
        firmware.power_hold = self.output("hold", 1)
        if "shunt" not in self.calibration:
            firmware.zero_shunt = scaler.zero_shifter(shunt_row)

        from .services.startup import add_services

        identity = self.part, wiring["name"], self.overrides, self.calibration
        add_services(firmware, self.settings, identity, self.output("led"), wiring.get("uart"))
        return firmware

    def output(self, name: str, level: int = 0) -> "Any":
        return self.pin_out(self.wiring[name], level) if name in self.wiring else None

    def pin_out(self, number: "Any", level: int = 0) -> "Any":
        if str(number).startswith("Q"):
            return self.adc.latched_output(int(number[1]))
        return self.port.output(number, level)

    def make_adc(self, wiring: "Any") -> "Any":
        if wiring["chip"] == "mcp3208":
            from .drivers.mcp3208 import BAUD, Mcp3208

            return Mcp3208(self.port.spi(wiring, BAUD), self.port.output(wiring["cs"], 1))
        from .drivers.onchip_adc import OnChipAdc

        readers = [self.port.analog(number) for number in wiring["pins"]]
        return OnChipAdc(readers, [self.port.output(number, 0) for number in wiring["select"]])

    def line(self, name: str, gain: float = 1, offset: float = 0) -> tuple[float, float]:
        """A channel's nominal gain and offset, corrected by its calibration."""
        correction, shift = self.calibration.get(name, (1, 0))
        return gain * correction, offset * correction + shift

    def make_scaler(self) -> tuple[Scaler, list[bytearray], int]:
        wiring, scaler = self.wiring, Scaler()
        plans = [bytearray() for _ in range(TURNS)]
        cell_jump, pin_jump, shunt_jump, _ = (n * _JUMP_IN_NOISE_BANDS for n in wiring["noise"])

        def planned(group: int, channel: int) -> tuple[int, int]:
            for turn in range(TURNS):
                if channel != GUARD_CHANNEL and group & (1 << turn | EVERY_TICK | CELLS):
                    plans[turn].append(channel)
            return group, channel

        def linear(name: str, group: int, signal: int, jump: int, **options: "Any") -> int:
            channel, gain, offset = wiring["inputs"][name]
            group, channel = planned(group, channel)
            line = self.line(name, gain, offset)
            return scaler.add_linear(group, channel, signal, line, jump, **options)

        if "bleeds" in wiring:
            for cell in range(self.settings["cells"]):
                linear(f"tap{cell + 1}", CELLS, k.FIRST_CELL_MV + cell, cell_jump, stacked=cell > 0)
        shunt_row = linear("shunt", EVERY_TICK, k.SHUNT_UV, shunt_jump, fine_bits=0)
        for name, group, signal in (
            ("vm", 0b01010101, k.VM_MV),
            ("ld", 0b01010101, k.LD_MV),
            ("char", 1 << CHAR_TURN, k.CHAR_MV),
        ):
            if name in wiring["inputs"]:
                linear(name, group, signal, pin_jump)
        for channel, signal, group in zip(wiring["ntcs"], (k.TEMP_MC, k.TEMP2_MC), (0x22, 0x11)):
            cause = f.NTC_SHORTED if self.settings.get("temperature_protection") else 0
            group, channel = planned(group, channel)
            scaler.add_ntc(group, channel, signal, wiring["ntc_curve"], cause)
        if "supply_check" in wiring:
            channel, least, most = wiring["supply_check"]
            group, channel = planned(0b10001000, channel)
            scaler.add_check(group, channel, least, most, f.ADC_FAILED)
        return scaler, plans, shunt_row

    def make_guard(self, wiring: "Any") -> Guard:
        if not wiring or "short_circuit_mv" not in self.settings and wiring["kind"] != "pio":
            return Guard(self.do)
        if wiring["kind"] == "comparator":
            armed = self.port.input(wiring["pin"], pull_up=False)
            return ComparatorGuard(self.do, armed, self.pin_out(wiring["clear"]))
        gain, offset = self.line("shunt", *self.wiring["inputs"]["shunt"][1:])
        level = (self.settings.get("short_circuit_mv", 1e6) * 1000 - offset) / gain
        delay_us = self.settings.get("short_circuit_delay_us", 0)
        return self.port.fast_guard(wiring["pin"], self.wiring["do"], round(level), delay_us)

    def make_cells(self, readings: "array[int]") -> "Any":
        settings, cells = self.settings, self.settings["cells"]
        # Each side is probed every fifth of the open-wire delay, or as near as the hardware can.
        interval_ticks = max(2, int(settings["open_wire_delay_ms"]) // 10)
        collapsed_mv = settings["open_wire_release_mv"]
        if "bleeds" in self.wiring:
            from .drivers.taps import Taps

            switches = [self.pin_out(number) for number in self.wiring["bleeds"][:cells]]
            return Taps(switches, Prober(cells, interval_ticks, collapsed_mv), self.port.sleep_us)
        from .drivers.bq76952 import SWEEP_TICKS, Bq76952

        prober = Prober(cells, max(2, interval_ticks // SWEEP_TICKS), collapsed_mv)
        lines = [self.line(f"cell{cell + 1}") for cell in range(cells)]
        return Bq76952(self.port.i2c(self.wiring["monitor"]), prober, lines, readings)
