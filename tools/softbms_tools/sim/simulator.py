"""Runs the real firmware against a bench, tick by tick on a virtual clock."""

import math
from collections.abc import Callable
from typing import Any

from softbms import storage, supervisor
from softbms.chips.behaviour import TICK_US
from softbms.core import kernel
from softbms.core.faults import ALL_FAULTS, CO_ON, DO_ON, SLEEP, cell_numbers, fault_names
from softbms.loop import Firmware

from ..hardware.wiring import Fit, safe_pins
from ..replay import Change
from .bench import Bench
from .mcu import Mcu

BOOT_US = 300_000  # after a reset; the first start is at once
_WAKE_BELOW_V = -0.7
_HOLD_UP_US = 5_000_000

# Strides: see `_stride_ticks`.
_CALM_AFTER_US = 150_000
_LONGEST_STRIDE_TICKS = 43  # prime, and two fit inside the watchdog's time
_HEARTBEAT_STRIDE_TICKS = 23  # and inside a heartbeat's
_STRIDE_V, _STRIDE_C = 50e-6, 0.005


class Simulator(Bench):
    """`exact` runs every tick. `usb` keeps the board powered when it lets go of its power hold."""

    def __init__(self, fit: Fit, exact: bool = False, usb: bool = False, **pack: Any) -> None:
        self._calm_from_us: float = 0
        super().__init__(fit, **pack)
        self._exact, self._usb = exact, usb
        self.mcu = Mcu(self.circuit, self._pass_time)
        self.mcu.files[storage.SETTINGS_FILE] = storage.encode("settings", fit.stored())
        self.firmware: Firmware | None = None
        self._hung = False
        self._boot_us: float = 0
        self._power_off_us = math.inf
        self._due_us: float = 0
        self._trend: tuple[float, list[float], float] = 0, [], 0
        self._stride = 1
        self._last = Change(0, -1, 0, 0, ())
        self.on_change: Callable[[Change], object] = lambda change: None
        self.on_tick: Callable[[], object] = lambda: None
        self.circuit.on_change = self._fet_switched
        self._in_tick = False

    @property
    def faults(self) -> tuple[str, ...]:
        """The names of the faults that the firmware reports."""
        return fault_names(self._state())

    @property
    def balance(self) -> tuple[int, ...]:
        """The cells that are being balanced, in turns."""
        return cell_numbers(self.firmware.readings[kernel.BALANCE_WANTED] if self.firmware else 0)

    def reset(self, by_watchdog: bool = False) -> None:
        self._stop_firmware(self.circuit.now_us + BOOT_US)
        self.mcu.watchdog_fired = by_watchdog

    def hang(self) -> None:
        """Stop the loop, and leave its pins as they are."""
        self._hung = True
        self._changed()

    def advance(self, seconds: float, until: Callable[[], object] | None = None) -> bool:
        """Let time pass. With `until`, stop early once that is true, and say whether it was."""
        if not 0 <= seconds < math.inf:
            raise ValueError(f"cannot advance by {seconds} s")
        circuit, mcu = self.circuit, self.mcu
        end_us = circuit.now_us + round(seconds * 1e6)
        while not (until and until()):
            tick_us = max(self._due_us + (self._stride - 1) * TICK_US, mcu.asleep_until_us)
            next_us = max(min(tick_us, mcu.watchdog_due_us), circuit.now_us)
            if next_us >= end_us:
                self._pass_time(max(end_us, circuit.now_us))
                self.on_tick()
                return False
            self._pass_time(next_us)
            if next_us >= mcu.watchdog_due_us:
                self.reset(by_watchdog=True)
            else:
                self._due_us = next_us + TICK_US
                self._tick()
            self.on_tick()
        return True

    def _state(self) -> int:
        if self.firmware:
            return self.firmware.state
        return SLEEP if self._boot_us == math.inf else kernel.NO_READING

    def _changed(self) -> None:
        super()._changed()
        self.on_tick()
        self._calm_from_us = self.circuit.now_us + _CALM_AFTER_US
        if self._stride > 1:
            self._stride, self._due_us = (
                1,
                max(self._due_us, self.circuit.now_us // TICK_US * TICK_US + TICK_US),
            )

    def _stop_firmware(self, boot_us: float) -> None:
        self.firmware, self._hung, self._boot_us = None, False, boot_us
        self._power_off_us, self.mcu.asleep_until_us = math.inf, 0
        self.mcu.watch(0)
        self.circuit.release_pins()
        self._changed()
        self._record()

    def _tick(self) -> None:
        circuit = self.circuit
        if self.firmware is None:
            if self._boot_us == math.inf and self._pack.charger_node_v < _WAKE_BELOW_V:
                self._boot_us = circuit.now_us + BOOT_US
            if circuit.now_us < self._boot_us:
                self._stride = _LONGEST_STRIDE_TICKS if self._boot_us == math.inf else 1
                return
            for pin, level in safe_pins(circuit.board):
                circuit.set_pin(pin, level)
            self.firmware = supervisor.start(self.mcu.make_port())
            self._ticks = self.firmware.ticks()
            self.firmware.due_us = self.mcu.ticks_us()
            self._due_us = circuit.now_us + TICK_US
            self._changed()
        if self._hung:
            return
        # The firmware keeps its own phase, which a stride or a nap may have left.
        port = self.firmware.port
        early_us = port.ticks_diff(self.firmware.due_us, port.ticks_us())
        if early_us > 0:
            self._due_us = circuit.now_us + early_us
            return
        self._in_tick = True
        next(self._ticks)
        self._in_tick = False
        self._record()
        self._stride = 1 if self._exact else self._stride_ticks(self.firmware)

        hold = circuit.board.pins.power_hold
        if hold is None or self._usb or circuit.levels.get(hold) == 1:
            self._power_off_us = math.inf
        elif circuit.now_us >= self._power_off_us:
            self._stop_firmware(math.inf)
        else:
            self._power_off_us = min(self._power_off_us, circuit.now_us + _HOLD_UP_US)

    def _stride_ticks(self, firmware: Firmware) -> int:
        """Ticks are spread out while no delay is near its end and the pack barely moves.

        The firmware copes as it would with any late tick. The cost is that a slow crossing of a
        level is seen up to 3 mV late.
        """
        now_us, pack = self.circuit.now_us, self._pack
        if (
            now_us < self._calm_from_us
            or self.circuit.harness.loose
            or firmware.state & (kernel.NO_READING | SLEEP)
        ):
            self._trend = now_us, [], 0
            return 1
        then_us, then_v, then_c = self._trend
        longest = self._stride
        if now_us - then_us >= 100_000:
            emf_v = [cell.emf_v for cell in pack.cells]
            self._trend = now_us, emf_v, pack.temp_c
            if then_v:
                moved = max(abs(a - b) for a, b in zip(emf_v, then_v, strict=True)) / _STRIDE_V
                moved = max(moved, abs(pack.temp_c - then_c) / _STRIDE_C, 1e-9)
                longest = int((now_us - then_us) / TICK_US / moved)
        limit = _HEARTBEAT_STRIDE_TICKS if firmware.heartbeat else _LONGEST_STRIDE_TICKS
        if self.circuit.monitor is not None:
            limit = 5
        return max(1, min(longest, limit, firmware.readings[kernel.QUIET_US] // TICK_US // 2))

    def _fet_switched(self) -> None:
        if not self._in_tick:
            self._record()

    def _record(self) -> None:
        state = self._state() & ALL_FAULTS | self.co * CO_ON | self.do * DO_ON
        readings = self.firmware.readings if self.firmware else [0] * (kernel.FIRST_CELL_MV + 1)
        bleeding, balancing = readings[kernel.BLEEDING], readings[kernel.BALANCE_WANTED]
        if (state, bleeding, balancing) != self._last[1:4]:
            if state != self._last.state:
                self._calm_from_us = self.circuit.now_us + _CALM_AFTER_US
            self._last = Change(round(self.circuit.now_us), state, bleeding, balancing, readings[:])
            self.on_change(self._last)
