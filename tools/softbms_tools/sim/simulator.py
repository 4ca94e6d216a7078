"""Runs the real firmware against a bench, tick by tick on a virtual clock."""

import contextlib
import math
from collections.abc import Callable, Sequence
from typing import Any

from softbms.chips.behaviour import TICK_US
from softbms.core import kernel
from softbms.core.faults import (
    ALL_FAULTS,
    CO_ON,
    DO_ON,
    OPEN_WIRE,
    OVERDISCHARGE,
    SLEEP,
    board_fault_names,
    cell_numbers,
)
from softbms.interfaces import AppMain
from softbms.services.events import is_log_file
from softbms.supervisor import Firmware

from ..hardware.model import FrontEndBoard
from ..hardware.stored import stored_files
from ..hardware.wiring import Fit, safe_pins
from ..output.change import Change
from ..protocol.eventlog import decode
from ..protocol.status import Status, StatusReader
from ..userfiles.app import AppFile
from .app import SimulatedApp
from .bench import Bench, within
from .event_loop import VirtualLoop
from .flash import ERASE_MS
from .mcu import Mcu, WatchdogResetError
from .ports import make_port
from .supply import Supply

BOOT_US = 300_000  # after a reset; the first start is at once
_ANSWER_S = 3  # the longest wait for a status line or a JBD reply

_NO_READINGS = [0] * (kernel.FIRST_CELL_MV + 1)

# Strides: see `_stride_ticks`.
_CALM_AFTER_US, _FRONT_END_CALM_AFTER_US = 150_000, 1_000_000
_LONGEST_STRIDE_TICKS = 43  # prime, and two fit inside the watchdog's time
_HEARTBEAT_STRIDE_TICKS = 23  # and inside a heartbeat's
_STRIDE_V, _STRIDE_C = 50e-6, 0.005


class Simulator(Bench):
    """`exact` runs every tick. `usb` keeps the board powered whatever the pack does."""

    def __init__(
        self,
        fit: Fit,
        exact: bool = False,
        usb: bool = False,
        flash_write_ms: float = ERASE_MS,
        app: AppFile | AppMain | None = None,
        **pack: Any,
    ) -> None:
        within("flash_write_ms", flash_write_ms, 0, 10_000)
        self._calm_from_us: float = 0
        is_slow = isinstance(fit.board, FrontEndBoard)
        self._calm_after_us = _FRONT_END_CALM_AFTER_US if is_slow else _CALM_AFTER_US
        super().__init__(fit, **pack)
        self._exact = exact
        self._supply = Supply(fit, self.circuit, usb)
        self.mcu = Mcu(self.circuit, flash_write_ms)
        self.mcu.files |= stored_files(fit)
        self.app = SimulatedApp(app, self.mcu) if app else None
        self._loop = self._new_loop()
        self.firmware: Firmware | None = None
        self._hung = False
        self._boot_us: float = 0
        self._due_us: float = 0
        self._trend: tuple[float, list[float], float] = 0, [], 0
        self._stride = 1
        self._kept_faults = 0  # in a register, from a reset until the next tick
        self._last = Change(0, -1, 0, 0, ())
        self.on_change: Callable[[Change], object] = lambda change: None
        self.on_tick: Callable[[], object] = lambda: None
        self.circuit.on_change = self._fet_switched
        self.mcu.on_stall = self._stalled
        self._in_tick = False

    @property
    def faults(self) -> tuple[str, ...]:
        """The names of the faults that the firmware reports."""
        return board_fault_names(self._state())

    @property
    def balance(self) -> tuple[int, ...]:
        """The cells that are being balanced, in turns."""
        return cell_numbers(self.readings[kernel.BALANCE_WANTED])

    @property
    def powered(self) -> bool:
        """Whether the MCU has power."""
        return self._boot_us < math.inf

    @property
    def has_started(self) -> bool:
        """Whether the firmware has readings, and the FETs have followed it."""
        fets = self.firmware.protection.link.fets if self.firmware else 0
        return "no_reading" not in self.faults and not fets & ~(self.co * CO_ON | self.do * DO_ON)

    @property
    def events(self) -> list[dict[str, Any]]:
        """What has reached the log in flash, as `softbms events --format json` gives it."""
        return decode(data for name, data in self.mcu.files.items() if is_log_file(name))

    @property
    def charge_percent(self) -> float | None:
        """What the gauge says. None without `capacity_mah`, or until it has a reading."""
        charge = self.firmware.services.charge if self.firmware else None
        permille = charge.gauge.permille if charge else None
        return None if permille is None else permille / 10

    @property
    def readings(self) -> Sequence[int]:
        """The kernel's."""
        return self.firmware.protection.link.readings if self.firmware else _NO_READINGS

    def read_file(self, name: str) -> bytes | None:
        """One of the board's files, or None."""
        return self.mcu.files.get(name)

    def read_status(self) -> dict[str, Any] | None:
        """Waits for the next whole status line, and gives its fields. None if none comes."""
        reader, console, firmware = StatusReader(), self.mcu.console, self.firmware
        from_s = firmware.protection.link.uptime_ms / 1000 if firmware else 0
        heard: list[Status] = []

        def listen() -> bool:
            self.mcu.prompt()
            lines = reader.feed(bytes(console))
            heard.extend(s for s in lines if s.uptime_s >= from_s or self.firmware is not firmware)
            console.clear()
            return bool(heard)

        console.clear()
        if not self._wait_for(listen):
            return None
        names = "faults", "cell_mv", *("held", "app", "app_error") * bool(self.app)
        return heard[0].numbers | {name: getattr(heard[0], name) for name in names}

    def ask_jbd(self, register: int = 3) -> bytes | None:
        """Sends a read request, and waits for the whole reply. None if none comes."""
        if not (self.circuit.board.jbd and self._fit.chip.settings["jbd"]):
            raise ValueError("JBD needs the setting jbd=true, and a board with that port")
        if register not in range(256):
            raise ValueError(f"a JBD register is from 0 to 255, not {register!r}")
        reply = self.mcu.uart_out
        reply.clear()
        self.mcu.uart_in += bytes(
            (0xDD, 0xA5, register, 0, *(-register & 0xFFFF).to_bytes(2), 0x77)
        )
        return bytes(reply) if self._wait_for(lambda: reply) else None

    def _wait_for(self, answer: Callable[[], object]) -> bool:
        # Services run only after a tick, so strides would slow them down.
        exact, self._exact = self._exact, True
        try:
            self._changed()
            return self.advance(_ANSWER_S, answer)
        finally:
            self._exact = exact

    def press_button(self) -> None:
        """The start button, which powers a board that has let go of its power hold."""
        self._supply.press_button()
        self._changed()

    def reset(self, by_watchdog: bool = False) -> None:
        """Of an MCU that keeps its power."""
        if self.powered:
            self._stop_firmware(self.circuit.now_us + BOOT_US)
            self.mcu.watchdog_fired = by_watchdog

    def hang(self) -> None:
        """Stop the CPU, and leave its pins as they are."""
        self._hung = True
        self._changed()

    def advance(self, seconds: float, until: Callable[[], object] | None = None) -> bool:
        """Let time pass. With `until`, stop early once that is true, and say whether it was."""
        within("the time to advance by, in seconds,", seconds, 0, 1e9)
        if not (until is None or callable(until)):
            raise ValueError(f"until is {until!r}; give a function, such as lambda: not pack.do")
        circuit, mcu = self.circuit, self.mcu
        end_us = circuit.now_us + round(seconds * 1e6)
        while not (until and until()):
            tick_us = max(self._due_us + (self._stride - 1) * TICK_US, mcu.asleep_until_us)
            next_us = max(min(tick_us, mcu.watchdog_due_us), circuit.now_us)
            if next_us >= end_us:
                circuit.advance_to(end_us)
                self.on_tick()
                return False
            circuit.advance_to(next_us)
            if next_us >= mcu.watchdog_due_us:
                self.reset(by_watchdog=True)
            else:
                self._due_us = next_us + TICK_US
                self._tick()
            self.on_tick()
        return True

    def _state(self) -> int:
        if self.firmware:
            return self.firmware.protection.link.state | self._kept_faults
        if self.powered:
            return kernel.NO_READING | self._kept_faults
        return kernel.NO_READING if self._supply.is_enabled else SLEEP

    def _changed(self) -> None:
        super()._changed()
        self.on_tick()
        self._calm_from_us = self.circuit.now_us + self._calm_after_us
        if self._stride > 1:
            self._stride, self._due_us = (
                1,
                max(self._due_us, self.circuit.now_us // TICK_US * TICK_US + TICK_US),
            )

    def _stop_firmware(self, boot_us: float) -> None:
        if boot_us == math.inf:
            self._kept_faults = 0
        elif self.firmware:
            self._kept_faults = self.firmware.protection.outputs.kept_latches
        self.firmware, self._hung, self._boot_us = None, False, boot_us
        self._loop.close()
        self.mcu.reset()
        self.circuit.release_pins()
        self._changed()
        self._record()

    def _follow_supply(self) -> None:
        now_us = self.circuit.now_us
        self._supply.update(awake=self.powered and now_us >= self.mcu.asleep_until_us)
        if self._supply.is_on == self.powered:
            return
        if self.powered:
            self.mcu.lose_power()
            self._stop_firmware(math.inf)
        else:
            self._boot_us = now_us + BOOT_US

    def _new_loop(self) -> VirtualLoop:
        return VirtualLoop(lambda: self.time_s, self.mcu.is_stalled)

    def _start_firmware(self) -> Firmware:
        mcu, app = self.mcu, self.app
        for pin, level in safe_pins(self.circuit.board):
            self.circuit.set_pin(pin, level)
        erase_ms = mcu.flash.erase_ms
        if not self._boot_us:
            mcu.flash.erase_ms = 0  # as for a board that has been started before
        try:
            port = make_port(mcu, app.report) if app else make_port(mcu)
            firmware = Firmware(port, app.load if app else None)
        finally:
            mcu.flash.erase_ms = erase_ms
        firmware.protection.resume()
        self._loop = self._new_loop()
        self._serving = self._loop.create_task(firmware.serve())
        return firmware

    def _tick(self) -> None:
        self._follow_supply()
        if self.firmware is None and self.circuit.now_us < self._boot_us:
            self._stride = 1 if self.powered else _LONGEST_STRIDE_TICKS
            self._record()
            return
        with contextlib.suppress(WatchdogResetError):
            if self.firmware is None:
                self.firmware = self._start_firmware()
                self._changed()
            if not self._hung:
                self._run(self.firmware)
        if self.mcu.is_resetting:
            self.reset(by_watchdog=True)

    def _run(self, firmware: Firmware) -> None:
        """A tick if one is due, and then whatever the services and the app have to do."""
        mcu = self.mcu
        if self.circuit.now_us >= mcu.tick_due_us:
            self._in_tick, mcu.is_striding = True, self._stride > 1
            mcu.run_tick()
            self._in_tick, self._kept_faults = False, 0
            self._record()
        if firmware.protection.link.failure:
            raise firmware.protection.link.failure
        try:
            self._loop.run_due()
        except SystemExit as error:
            firmware.services.blame_app(error)
        finally:
            if self.app:
                self.app.has_yielded()
        self._due_us = mcu.tick_due_us
        self._stride = 1 if self._exact else self._stride_ticks(firmware)
        self._follow_supply()

    def _stride_ticks(self, firmware: Firmware) -> int:
        """Ticks are spread out while no delay is near its end and the pack barely moves.

        The firmware copes as it would with any late tick. The cost is that a slow crossing of a
        level is seen up to 3 mV late.
        """
        now_us, pack = self.circuit.now_us, self._pack
        if now_us < self._calm_from_us or self._needs_every_tick():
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
        limit = (
            _HEARTBEAT_STRIDE_TICKS
            if firmware.protection.outputs.heartbeat
            else _LONGEST_STRIDE_TICKS
        )
        if self.circuit.monitor is not None:
            limit = 5
        return max(1, min(longest, limit, self.readings[kernel.QUIET_US] // TICK_US // 2))

    def _needs_every_tick(self) -> bool:
        state = self._state()
        # A divider's leak lifts a collapsed cell within milliseconds, unless it is probed.
        finding_a_tap = self.circuit.harness.loose and (
            not state & OPEN_WIRE
            or not self.circuit.monitor
            and any(0 < cell_mv < 1000 for cell_mv in self.readings[kernel.FIRST_CELL_MV :])
        )
        # That takes the mean of many samples.
        finding_a_charger = state & OVERDISCHARGE and self._pack.port != "shared"
        idle = state & (kernel.NO_READING | SLEEP)
        is_driven = self.firmware and self.firmware.protection.link.has_request
        return bool(
            is_driven or finding_a_tap or finding_a_charger or idle or not self.circuit.is_steady
        )

    def _stalled(self) -> None:
        self._record()
        self.on_tick()

    def _fet_switched(self) -> None:
        if not self._in_tick:
            self._record()

    def _record(self) -> None:
        state = self._state() & ALL_FAULTS | self.co * CO_ON | self.do * DO_ON
        readings = self.readings
        bleeding, balancing = readings[kernel.BLEEDING], readings[kernel.BALANCE_WANTED]
        if (state, bleeding, balancing) != self._last[1:4]:
            if state != self._last.state:
                self._calm_from_us = self.circuit.now_us + self._calm_after_us
            self._last = Change(round(self.circuit.now_us), state, bleeding, balancing, readings[:])
            self.on_change(self._last)
