"""A BQ76952 as the whole front end: also current, temperatures, the terminals and both FETs.

The chip cuts a short circuit by itself. Otherwise a FET is on only while we allow it. Allowing it
takes the chip up to 250 ms, and blocking it one transfer.
"""

from array import array

from ..compat import const, micropython
from ..core import kernel as k
from ..core.faults import DISCHARGE_TIERS, NTC_SHORTED, OVERCHARGE, OVERDISCHARGE
from .bq76952 import Bq76952
from .bq76952_frames import (
    CHECKSUM,
    REPLY,
    SETTLE,
    SUBCOMMAND,
    WAIT,
    blank_frame,
    command,
    put_word,
    read,
    seal_of,
    signed_in,
    word_in,
    write,
)
from .shunt import HIGHEST, LOWEST, SAMPLES, TOTAL, Shunt, measure

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from ..interfaces import FrontEndWiring, I2c, Line, MonitorSetting, Settings, Words
    from .bq76952_frames import Script

# The set-up makes a count of current 10 µV, whatever the shunt. These make it positive.
SHUNT_LINE = 10, -327_680
_NO_CURRENT_COUNTS = const(0x8000)
TRANSFERS_PER_SAMPLE = const(3)

_SAFETY_ALERT_A = const(0x02)  # and Safety Status A, in the upper byte
_SCD = const(1 << 15)
_STACK_VOLTAGE = const(0x34)  # and then PACK and LD, in 10 mV
_CC2_CURRENT = const(0x3A)
_FET_STATUS = const(0x7F)
_CHG_IS_ON = const(1 << 0)
_DSG_IS_ON = const(1 << 2)

_SHUTDOWN = const(0x0010)
_FET_ENABLE = const(0x0022)  # which toggles
_MANUFACTURING_STATUS = const(0x0057)
_FET_EN = const(1 << 4)
_DSG_PDSG_OFF = const(0x0093)
_CHG_PCHG_OFF = const(0x0094)
_ALL_FETS_OFF = const(0x0095)
_FET_CONTROL = const(0x0097)
_BLOCK_DO = const(0b0011)  # with pre-discharge
_BLOCK_CO = const(0b1100)
_BLOCK_BOTH = const(0b1111)
_LOAD_DETECT_ON = const(0x009E)
_LOAD_DETECT_OFF = const(0x009F)

_ZERO_C_DK = const(2732)
_NTC_OPEN_BELOW_DK = const(2200)  # TI gives no figure; an open one has been seen at 214 K
_NTC_SHORTED_ABOVE_DK = const(4230)
# The stack and PACK are each good to 500 mV, until we have seen them joined and at rest.
_CHARGER_ABOVE_MV = const(1000)
_KNOWN_CHARGER_ABOVE_MV = const(200)
_WAKES_ABOVE_MV = const(800)
_UNLOADED_LD_MV = const(2000)  # below the stack: the source's headroom, and both readings' errors
_FLOWING_UV = const(100)
_DIODE_MV = const(700)
_TERMINALS_SETTLE_MS = const(230)  # each is measured every 90 ms, and our ticks may be short
_JOINED_MS = const(400)
_DISOBEYS_MS = const(7000)  # longer than it takes to recover from a fault and to pre-discharge


class _Fet:
    def __init__(self, allow: "Callable[[int, object], None]", block: int) -> None:
        self._allow, self._block = allow, block
        self.is_on: object = False

    def switch(self, on: object) -> None:
        self.is_on = on
        self._allow(self._block, on)

    def force_off(self) -> None:
        self.switch(False)


class FrontEnd(Bq76952):
    takes_one_sample = True

    def __init__(
        self,
        i2c: "I2c",
        sleep_us: "Callable[[int], None]",
        readings: "Words",
        settings: "Settings",
        lines: "list[Line]",
        wiring: "FrontEndWiring",
        shunt: Shunt,
    ) -> None:
        self._wiring, self._meter = wiring, shunt.meter
        self._counts = array("i", [0] * (HIGHEST + 1))
        self._short_uv = round(settings["short_circuit_mv"] * 1000)
        self._has_sample = self._is_short_latched = False
        self._shorted_ntcs = self._stack_mv = 0
        self._unsettled_ms = self._disobeyed_ms = self._joined_ms = self._pack_error_mv = 0
        self._charger_above_mv = _CHARGER_ABOVE_MV
        self._ntc_cause = NTC_SHORTED if settings.get("temperature_protection") else 0
        self._cuts = {
            _BLOCK_DO: write(SUBCOMMAND, _DSG_PDSG_OFF),
            _BLOCK_CO: write(SUBCOMMAND, _CHG_PCHG_OFF),
            _BLOCK_BOTH: write(SUBCOMMAND, _ALL_FETS_OFF),
        }
        self._all_off = command(_ALL_FETS_OFF)
        self._shut_down = self._all_off + command(_LOAD_DETECT_OFF) + command(_SHUTDOWN)
        self._load_detect = blank_frame(1)
        put_word(self._load_detect, SUBCOMMAND, 0, _LOAD_DETECT_ON)
        self._holds_power, self._is_ticking = True, False
        super().__init__(i2c, sleep_us, readings, settings, lines, wiring["top_input"])
        self._let_sleep = []  # asleep, it would not measure the terminals
        self._enable_fets = command(_FET_ENABLE) + self._wake_up

        self._blocks = 0
        self.co, self.do = _Fet(self._allow, _BLOCK_CO), _Fet(self._allow, _BLOCK_DO)
        self._allow(_BLOCK_BOTH, False)
        readings[k.GUARD] = k.GUARD_ARMED

    def _chip_settings(self) -> "list[MonitorSetting]":
        own = self._wiring["settings"]
        replaced = [address for address, _, _ in own]
        return [entry for entry in super()._chip_settings() if entry[0] not in replaced] + own

    def _write_wake_up(self) -> "Script":
        fets = command(_MANUFACTURING_STATUS) + [read(REPLY, 1, self._check_fets_enabled)]
        load_detect: Script = [(SUBCOMMAND, self._load_detect, False, None)]
        return self._all_off + fets + load_detect + SETTLE + super()._write_wake_up()

    def _write_sweep(self) -> "Script":
        self._control, self._control_seal = blank_frame(2), blank_frame(1)
        put_word(self._control, SUBCOMMAND, 0, _FET_CONTROL)
        rest: Script = [
            read(_SAFETY_ALERT_A, 1, self._take_safety),
            (_FET_STATUS, bytearray(2), True, self._check_fets),
            read(_STACK_VOLTAGE, 3, self._take_terminals),
            (SUBCOMMAND, self._control, False, None),
            (CHECKSUM, self._control_seal, False, None),
        ]
        rest += [read(register, 1, self._take_temperature) for register in self._wiring["ntcs"]]
        rest += super()._write_sweep()

        sweep: Script = []
        current, step = read(_CC2_CURRENT, 1, self._take_current), TRANSFERS_PER_SAMPLE - 1
        for start in range(0, len(rest), step):
            for transfer in [current] + rest[start : start + step]:
                sweep += [transfer] + [WAIT] * (self._wiring["ticks_per_transfer"] - 1)
        return sweep

    @micropython.native
    def sample(self, now_us: int) -> int:
        """The sweep has stored all readings but the current."""
        if self._has_sample:
            self._has_sample, self._is_ticking = False, True
            measure(self._meter, self._counts, self._readings, now_us)
        return self._ntc_cause if self._shorted_ntcs else 0

    def cut(self) -> None:
        self._send_now(self._all_off)

    def stop(self) -> None:
        self._is_ticking = False
        self.cut()
        super().stop()

    def hold_power(self, level: int) -> None:
        """Where the chip powers the MCU. It lets go once LD is low: see `_take_terminals`."""
        if not level and not self._is_ticking:
            self._send_now(self._shut_down)
        elif bool(level) != self._holds_power:
            self._holds_power = bool(level)
            subcommand = _LOAD_DETECT_ON if level else _LOAD_DETECT_OFF
            put_word(self._load_detect, SUBCOMMAND, 0, subcommand)
            self._divert(self._greeting if self.cause else self._wake_up)

    def _allow(self, block: int, is_allowed: object) -> None:
        before = self._blocks
        self._blocks = blocks = before & ~block if is_allowed else before | block
        put_word(self._control, SUBCOMMAND, 1, blocks)
        put_word(self._control_seal, CHECKSUM, 0, seal_of(_FET_CONTROL, 1, blocks))
        self._disobeyed_ms = 0
        if not is_allowed:
            self._send_next(self._cuts[blocks])
        if blocks & ~before:
            self._hold_vm(blocks & ~before)

    def _hold_vm(self, opened: int) -> None:
        """Until the terminals have been measured again, whatever was there is still there."""
        readings, self._unsettled_ms = self._readings, _TERMINALS_SETTLE_MS + self._sweep_ms
        is_charging = min(readings[k.SHUNT_UV], readings[k.MEAN_UV]) < -_FLOWING_UV
        had_charger = self._stack_mv and (is_charging or k.UNKNOWN < readings[k.VM_MV] < 0)
        is_overloaded = opened & _BLOCK_DO and readings[k.STATE] & DISCHARGE_TIERS
        # To assume a load is safe for every fault but overcharge, which a load releases.
        may_have_load = readings[k.MEAN_UV] > _FLOWING_UV or not readings[k.STATE] & OVERCHARGE
        if had_charger and not is_overloaded:
            self._set_vm(-_DIODE_MV)
        elif is_overloaded or opened & _BLOCK_DO and may_have_load:
            self._set_vm(self._stack_mv or k.UNKNOWN)

    def _set_vm(self, vm_mv: int) -> None:
        readings = self._readings
        readings[k.VM_MV] = readings[k.LD_MV] = readings[k.CHAR_MV] = vm_mv

    # Sequels.

    def _locked(self, frame: bytearray, register: int) -> bool:
        self._send_next(self._cuts[_BLOCK_BOTH])  # TI does not say that a block outlasts the change
        return super()._locked(frame, register)

    def _check_fets_enabled(self, frame: bytearray, register: int) -> bool:
        return not word_in(frame, 0) & _FET_EN and self._again(self._enable_fets)

    @micropython.native
    def _take_current(self, frame: bytearray, register: int) -> None:
        counts, self._has_sample = self._counts, True
        counts[TOTAL] = counts[LOWEST] = counts[HIGHEST] = _NO_CURRENT_COUNTS - signed_in(frame, 0)
        counts[SAMPLES] = 1
        # The chip's own delay starts over at every dip, so it can miss a short that is chopped.
        is_short = -signed_in(frame, 0) * SHUNT_LINE[0] > self._short_uv
        is_tripped = is_short or self._is_short_latched
        self._readings[k.GUARD] = k.GUARD_TRIPPED if is_tripped else k.GUARD_ARMED

    def _take_safety(self, frame: bytearray, register: int) -> None:
        self._is_short_latched = word_in(frame, 0) & _SCD != 0
        self._cannot_bleed = word_in(frame, 0) != 0

    def _check_fets(self, frame: bytearray, register: int) -> bool:
        """Its own limits lie outside ours, so it has no reason to hold a FET that we allow."""
        is_joined = frame[0] & _CHG_IS_ON and frame[0] & _DSG_IS_ON
        is_quiet = is_joined and abs(self._readings[k.MEAN_UV]) <= _FLOWING_UV
        self._joined_ms = min(self._joined_ms + self._sweep_ms, _JOINED_MS) if is_quiet else 0
        is_wrong = bool(frame[0] & _CHG_IS_ON) == bool(self._blocks & _BLOCK_CO)
        is_wrong = is_wrong or bool(frame[0] & _DSG_IS_ON) == bool(self._blocks & _BLOCK_DO)
        if self._readings[k.STATE] & (OVERCHARGE | OVERDISCHARGE):
            is_wrong = False  # we may allow a FET only as an ideal diode, past its limits
        self._disobeyed_ms = self._disobeyed_ms + self._sweep_ms if is_wrong else 0
        return self._disobeyed_ms > _DISOBEYS_MS and self._fail()

    def _take_terminals(self, frame: bytearray, register: int) -> bool:
        """The FETs are in the positive lead. This gives the VM that the chips would see."""
        self._stack_mv = stack_mv = 10 * signed_in(frame, 0)
        above_stack_mv, mean_uv = 10 * signed_in(frame, 1) - stack_mv, self._readings[k.MEAN_UV]
        if self._joined_ms == _JOINED_MS and abs(self._readings[k.SHUNT_UV]) <= _FLOWING_UV:
            # A current may only just have begun, so one reading moves it by an eighth.
            is_first = self._charger_above_mv == _CHARGER_ABOVE_MV
            self._pack_error_mv += (above_stack_mv - self._pack_error_mv) // (1 if is_first else 8)
            self._charger_above_mv = _KNOWN_CHARGER_ABOVE_MV
        above_stack_mv -= self._pack_error_mv
        if self._unsettled_ms > 0:
            self._unsettled_ms -= self._sweep_ms
        elif above_stack_mv > self._charger_above_mv:
            self._set_vm(-above_stack_mv)
        elif mean_uv < -_FLOWING_UV:
            self._set_vm(-_DIODE_MV)
        elif self._blocks & _BLOCK_DO:
            # With no load, the chip's 100 µA lifts LD nearly to the stack.
            below_stack_mv = stack_mv - 10 * signed_in(frame, 2)
            self._set_vm(below_stack_mv if below_stack_mv > _UNLOADED_LD_MV else 0)
        else:
            self._set_vm(_DIODE_MV if mean_uv > _FLOWING_UV else 0)
        # With LD high it would hang half shut down, and no charger could wake it.
        may_shut_down = not self._holds_power and 10 * signed_in(frame, 2) < _WAKES_ABOVE_MV
        return may_shut_down and self._divert(self._shut_down)

    def _take_temperature(self, frame: bytearray, register: int) -> None:
        temp_dk, which = signed_in(frame, 0), self._wiring["ntcs"].index(register)
        self._shorted_ntcs &= ~(1 << which)
        if temp_dk > _NTC_SHORTED_ABOVE_DK:
            self._shorted_ntcs |= 1 << which
        elif temp_dk < _NTC_OPEN_BELOW_DK:
            # It reads 0 until the chip's first measurement.
            self._readings[k.TEMP_MC + which] = k.NTC_OPEN if temp_dk else k.UNKNOWN
        else:
            self._readings[k.TEMP_MC + which] = (temp_dk - _ZERO_C_DK) * 100
