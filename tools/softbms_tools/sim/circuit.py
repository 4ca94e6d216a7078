"""A board around its MCU: pin levels in, FETs and bleeds out, and the chips on its buses.

The simulator's mocked `machine` and the emulated RP2040 both attach here.
"""

import math
from collections.abc import Callable
from itertools import pairwise

from softbms.drivers.gates import FLOATING

from ..hardware.wiring import Fit
from .analog import Analog
from .bq76952 import Bq76952Model
from .harness import Harness
from .mcp3208 import Mcp3208Model
from .pack import Pack

HEARTBEAT_HOLD_US = 50_000
_MONITOR_LEAK_OHM = 300e6


class Circuit:
    def __init__(self, fit: Fit, pack: Pack, seed: int = 0, resistor_percent: float = 0) -> None:
        self.board, self.pack = fit.board, pack
        board, cells = fit.board, len(pack.cells)
        self.now_us: float = 0
        self.on_change: Callable[[], None] = lambda: None  # of a FET
        self.levels: dict[int | str, int] = {}
        self.lock_open = False
        self.sel_cells = cells
        self.front_end = "ok"  # or dead, zeros, ones, frozen
        self.analog = Analog(fit, pack, seed, resistor_percent)
        self.adc = Mcp3208Model(self.counts)
        self.monitor = (
            Bq76952Model(self._monitor_mv, self._monitor_balance) if board.monitor else None
        )
        if board.taps:
            leak_ohm = (board.taps.top_kohm + board.taps.bottom_kohm) * 1000
            self.harness = Harness(cells, board.taps.bleed_ohm, leak_ohm)
        else:
            self.harness = Harness(
                cells, board.monitor.bleed_ohm if board.monitor else 1, _MONITOR_LEAK_OHM
            )
        self._bleed_pins = board.taps.bleed_pins[:cells] if board.taps else []
        self._gate_pins = {board.co.pin, board.do.pin, board.pins.heartbeat, board.guard.clear_pin}
        self._select_pin = board.adc.cs
        self._last_byte = self._latched_byte = 0
        self._last_reply = bytes(3)
        self._analog_stale = True
        self._pack_us: float = 0
        self._heartbeat_until_us = 0.0

        # A comparator's latch, or a stand-in for the RP2040's PIO.
        self.guard_level_v = (board.guard.level_mv or math.inf) / 1000
        self.guard_delay_us = board.guard.delay_us or 0
        self.guard_latched = False
        self._guard_fires_us = math.inf
        self.refresh()

    # Time

    def advance_to(self, time_us: float) -> None:
        while True:
            beat_ends_us = (
                self._heartbeat_until_us if self._heartbeat_until_us > self.now_us else math.inf
            )
            self.now_us = max(self.now_us, min(time_us, self._guard_fires_us, beat_ends_us))
            self._settle()
            if self.now_us >= self._guard_fires_us:
                self.guard_latched, self._guard_fires_us = True, math.inf
                self.refresh()
            elif self.now_us >= beat_ends_us:
                self.refresh()
            if self.now_us >= time_us:
                return

    def _settle(self) -> None:
        seconds, self._pack_us = (self.now_us - self._pack_us) / 1e6, self.now_us
        if seconds:
            if self.harness.loose:
                self.harness.advance(seconds, self.pack.cell_v())
            self.pack.advance(seconds)
            self._analog_stale = True
            if self.monitor:
                self.monitor.frozen = self.front_end == "frozen"
                self.monitor.advance_to(self.now_us)

    def refresh(self) -> None:
        """Call after changing the pack or the harness."""
        board, pack = self.board, self.pack
        alive = board.pins.heartbeat is None or self.now_us < self._heartbeat_until_us
        if self.levels.get(board.guard.clear_pin or "") == 1:
            self.guard_latched = False
        before = pack.co, pack.do
        pack.co, pack.do = (
            alive and self.levels.get(gate.pin, FLOATING) == gate.level(True)
            for gate in (board.co, board.do)
        )
        pack.do = pack.do and not self.guard_latched
        pack.solve()
        pack.bleed_a = self.harness.bleed_a(pack.cell_v())
        self._analog_stale = True
        if pack.discharge_a * pack.shunt_ohm <= self.guard_level_v:
            self._guard_fires_us = math.inf
        elif self._guard_fires_us == math.inf:
            self._guard_fires_us = self.now_us + self.guard_delay_us
        if before != (pack.co, pack.do):
            self.on_change()

    # Pins

    def set_pin(self, pin: int | str, level: int) -> None:
        if self.levels.get(pin, FLOATING) == level:
            return
        self.levels[pin] = level
        if pin == self._select_pin:
            self.adc.select(level == 0)
            if level == 1 and self._last_byte != self._latched_byte:
                self._latched_byte = self._last_byte
                for bit in range(8):
                    self.set_pin(f"Q{bit}", self._last_byte >> bit & 1)
        elif pin in self._bleed_pins:
            self.harness.bleeding[self._bleed_pins.index(pin)] = level == 1
            self.refresh()
        elif pin == self.board.pins.heartbeat:
            if level == 1:
                was_alive = self.now_us < self._heartbeat_until_us
                self._heartbeat_until_us = self.now_us + HEARTBEAT_HOLD_US
                if not was_alive:
                    self.refresh()
        elif pin in self._gate_pins:
            self.refresh()
        else:
            self._analog_stale = True

    def release_pins(self) -> None:
        for pin in list(self.levels):
            self.set_pin(pin, FLOATING)
        self._last_byte = self._latched_byte = 0

    def get_pin(self, pin: int | str) -> int:
        pins, select = self.board.pins, 16 - self.sel_cells
        if pin == self.board.guard.pin:
            return not self.guard_latched
        inputs = {pins.ctd: int(self.lock_open), pins.sel1: select & 1, pins.sel2: select >> 1 & 1}
        return inputs.get(pin, 0)

    # ADCs and buses

    def counts(self, channel: int) -> int:
        if self._analog_stale:
            self._analog_stale = False
            chct = self.board.pins.chct
            tap_v = (
                self.harness.tap_v(self.pack.cell_v(), self.pack.bleed_a) if self.board.taps else []
            )
            self.analog.update(tap_v, chct is None or self.levels.get(chct) == 1)
        return self.analog.counts(channel)

    def analog_pin(self, pin: int | str) -> int:
        """The counts of an on-chip ADC."""
        adc = self.board.adc
        if self.front_end != "ok":
            return 4095 if self.front_end == "ones" else 0
        if adc.select_pins:
            return self.counts(
                sum((self.levels.get(p) == 1) << n for n, p in enumerate(adc.select_pins))
            )
        return self.counts(adc.pins.index(pin))

    def spi(self, data: bytes) -> bytes:
        self._last_byte = data[-1]
        if self.front_end == "ok" or self.monitor:
            self._last_reply = self.adc.exchange(data)
        if self.front_end in ("ok", "frozen"):
            return self._last_reply
        return (b"\0" if self.front_end == "zeros" else b"\xff") * len(data)

    def i2c_read(self, register: int, length: int) -> bytes | None:
        """None where nothing acknowledges."""
        if not self.monitor or self.front_end == "dead":
            return None
        if self.front_end in ("zeros", "ones"):
            return (b"\0" if self.front_end == "zeros" else b"\xff") * length
        return self.monitor.read(register, length)

    def i2c_write(self, register: int, data: bytes) -> bool:
        return bool(
            self.monitor and self.front_end != "dead" and self.monitor.write(register, data)
        )

    def _monitor_mv(self) -> list[float]:
        """It measures each cell with that cell's bleed and its neighbours' paused."""
        tap_v = self.harness.tap_v(self.pack.cell_v(), [])
        cell_mv = [(high - low) * 1000 for low, high in pairwise(tap_v)]
        return cell_mv[:-1] + [0] * (16 - len(cell_mv)) + cell_mv[-1:]

    def _monitor_balance(self, inputs: int) -> None:
        below_top = range(len(self.pack.cells) - 1)
        self.harness.bleeding = [bool(inputs >> bit & 1) for bit in (*below_top, 15)]
        self.pack.bleed_a = self.harness.bleed_a(self.pack.cell_v())
