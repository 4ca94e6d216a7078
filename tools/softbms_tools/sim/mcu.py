"""The MCU under the mocked `machine`: its clock, timer, watchdog and serial ports."""

import math
from collections.abc import Callable

from softbms.chips.behaviour import TICK_US
from softbms.core.kernel import WRAP_MASK
from softbms.drivers.gates import FLOATING
from softbms.interfaces import Tick

from .circuit import Circuit
from .flash import ERASE_MS, Flash

_FIRST_WRAP_US = 3_000_000  # so that every run crosses one
_SERIAL_BUFFER_BYTES = 1 << 18
_USB_WAIT_US = 200_000


class WatchdogResetError(GeneratorExit):
    """The watchdog has run out in the middle of something, which no firmware can catch."""


class Mcu:
    def __init__(self, circuit: Circuit, flash_write_ms: float = ERASE_MS) -> None:
        self.circuit, self.flash = circuit, Flash(flash_write_ms, self._stall)
        self.files = self.flash.files
        self.set_pin, self.get_pin, self.analog_pin = (
            circuit.set_pin,
            circuit.get_pin,
            circuit.analog_pin,
        )
        self.spi, self.i2c_read, self.i2c_write = circuit.spi, circuit.i2c_read, circuit.i2c_write
        self.console, self.console_in = bytearray(), bytearray()
        self.uart_in, self.uart_out = bytearray(), bytearray()
        self.reading_console = True
        self.has_usb_host = True  # or else a C3's console is its UART alone
        self.has_radio = False
        self._usb_write_waits = True
        self._deaf_until_us: float = 0
        self._leaking: set[int | str] = set()
        self.watchdog_fired = self.is_resetting = self.is_striding = False
        self.watchdog_due_us = self._watchdog_us = math.inf
        self.asleep_until_us: float = 0
        self.busy_until_us: float = 0  # the main program is, and ticks go on
        self.stall_ms: float = 0  # while flash is written
        self.on_stall: Callable[[], None] = lambda: None
        self._tick: Tick | None = None
        self._scheduled: list[Tick] = []
        self._tick_period_us = TICK_US
        self.tick_due_us: float = 0
        self.lose_power()

    def reset(self) -> None:
        self.asleep_until_us = self.busy_until_us = 0
        self.is_resetting, self._tick_period_us = False, TICK_US
        self._usb_write_waits = self._was_reset = True
        self._scheduled.clear()
        self.stop_ticks()
        self.watch(0)

    def lose_power(self) -> None:
        self._scratch, self._rtc_memory = [0] * 8, b""
        self.watchdog_fired = self._was_reset = False

    # The tick's timer

    def start_ticks(self, tick: Tick, after_us: float = 0) -> None:
        self._tick, self.tick_due_us = tick, self.circuit.now_us + after_us

    def start_timer(self, callback: Tick, period_us: int) -> None:
        self.set_tick_period(period_us)
        self.start_ticks(callback, period_us)

    def set_tick_period(self, period_us: int) -> None:
        self._tick_period_us = period_us

    def stop_ticks(self) -> None:
        self._tick = None

    def schedule(self, work: Tick, argument: None) -> None:
        self._scheduled.append(work)

    def run_tick(self) -> None:
        """The timer keeps its phase, however late this is."""
        late_us, period_us = self.circuit.now_us - self.tick_due_us, self._tick_period_us
        self.tick_due_us += (max(late_us, 0) // period_us + 1) * period_us
        if self._tick:
            self._tick(None)
        while self._scheduled:
            self._scheduled.pop(0)(None)

    def is_stalled(self) -> bool:
        """Whether the event loop has to wait."""
        until_us = max(self.asleep_until_us, self.busy_until_us)
        return self.is_resetting or self.circuit.now_us < until_us

    # What the mocked `machine` asks for

    def scratch(self, index: int, word: int | None = None) -> int:
        self._scratch[index] = self._scratch[index] if word is None else word
        return self._scratch[index]

    def rtc_memory(self, data: bytes | None = None) -> bytes:
        self._rtc_memory = self._rtc_memory if data is None else bytes(data)
        return self._rtc_memory

    def _stall(self, duration_ms: float) -> None:
        if not duration_ms:
            return
        self.stall_ms = duration_ms
        self.on_stall()
        done_us = self.circuit.now_us + duration_ms * 1000
        self.circuit.advance_to(min(done_us, self.watchdog_due_us))
        self.on_stall()
        self.stall_ms = 0
        if done_us >= self.watchdog_due_us:
            self.is_resetting = True
            raise WatchdogResetError

    def ticks_us(self) -> int:
        return int(self.circuit.now_us) - _FIRST_WRAP_US & WRAP_MASK

    def sleep_us(self, duration_us: int) -> None:
        self.circuit.advance_to(self.circuit.now_us + duration_us)

    def nap(self, duration_ms: int, is_deaf: bool = False) -> None:
        self.asleep_until_us = self.circuit.now_us + duration_ms * 1000
        self._deaf_until_us = self.asleep_until_us * is_deaf

    def receive(self, data: bytes) -> None:
        """From the host. An ESP32 in light sleep loses it."""
        if self.circuit.now_us >= self._deaf_until_us:
            self.console_in += data

    def float_leakily(self, pin: int | str) -> None:
        """A pad that was high stays so, until `stop_leak`."""
        if self.circuit.levels.get(pin) == 1:
            self._leaking.add(pin)
        else:
            self.set_pin(pin, FLOATING)

    def stop_leak(self, pin: int | str) -> None:
        if pin in self._leaking:
            self._leaking.remove(pin)
            self.set_pin(pin, FLOATING)

    def watch(self, timeout_ms: int) -> None:
        self._watchdog_us = timeout_ms * 1000 or math.inf
        self.feed()

    def feed(self) -> None:
        self.watchdog_due_us = max(self.circuit.now_us, self.asleep_until_us) + self._watchdog_us

    def reset_reason(self) -> int:
        """As an RP2's watchdog gives it: 1 for a time-out, and 2 for `machine.reset()`."""
        return 1 if self.watchdog_fired else 2 * self._was_reset

    def usb_has_room(self) -> bool:
        return self.reading_console and self.has_usb_host

    def usb_frame_number(self) -> int:
        return int(self.circuit.now_us // 1000) % 2048 * self.has_usb_host

    def uart_waiting(self) -> int:
        return len(self.uart_in)

    def uart_read(self, count: int) -> bytes:
        data = bytes(self.uart_in[:count])
        del self.uart_in[:count]
        return data

    def uart_write(self, data: bytes) -> None:
        self.uart_out += data

    def console_write(self, data: bytes) -> None:
        if self.circuit.board.mcu == "esp32c3":
            # Its write waits for USB once, and then not again until that has had room.
            if self._usb_write_waits and not self.usb_has_room():
                self.sleep_us(_USB_WAIT_US)
            self._usb_write_waits = self.usb_has_room()
        self.console += data
        del self.console[:-_SERIAL_BUFFER_BYTES]

    def prompt(self) -> None:
        """An ESP32-S3 speaks only when spoken to."""
        if self.circuit.board.mcu == "esp32s3" and not self.console_in:
            self.receive(b" ")

    def console_read(self, count: int) -> bytes:
        data = bytes(self.console_in[:count])
        del self.console_in[:count]
        return data
