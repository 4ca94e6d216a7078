"""Runs the real tick on a bare board, and times it, the guard, the flash and the watchdog."""

import gc
from array import array

from machine import Pin, disable_irq, enable_irq

from ..compat import const, micropython, ptr32
from ..core.faults import CO_ON, DO_ON, SHORT_CIRCUIT, fault_names
from ..drivers.gates import Gate
from ..protection.assembly import Assembly
from ..services.journal import EVENT_BYTES, Journal

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from ..interfaces import Adc, Output, Port, Tick, Words

    Figures = dict[str, Any]

_NO_PIN = const(-1)
_PAGES = const(8)
_SHORTS = const(20)
_PULSE_US = const(90)  # just under the least delay in any datasheet

# From the core, again so that viper can fold them.
_WRAP_MASK = const(0x3FFFFFFF)

_SCAN_IS_UNFINISHED = const(2)
_PATIENT_WATCHDOG_MS = const(8000)  # so that a tick that never comes is a figure, and no reset
_WATCH_US = const(300_000)
_LONGEST_SHORT_US = const(900)
_LOOK_US = const(1000)  # a tick may come while we look at the clock
_HANG_SLOT = const(1)

# The stopwatch's words.
_STARTED_US = const(0)
_TICKS = const(1)
_LONGEST_TICK_US = const(2)
_SHORTEST_PERIOD_US = const(3)
_LONGEST_PERIOD_US = const(4)


class _HealthyAdc:
    """Makes each scan on the real bus, where nothing answers, and then gives a healthy pack's."""

    def __init__(self, adc: "Adc", counts: list[int]) -> None:
        self.begin, self.prepare, self.scan, self.stop = adc.begin, adc.prepare, adc.scan, adc.stop
        self.confirm_failure = adc.confirm_failure
        self._parts = adc.finish, array("i", counts)

    @micropython.viper
    def finish(self, scan: object, counts: object) -> int:
        finish, healthy = self._parts
        verdict = int(finish(scan, counts))  # type: ignore[arg-type]
        source, target = ptr32(healthy), ptr32(counts)
        for channel in range(8):
            target[channel] = source[channel]
        return verdict if verdict == _SCAN_IS_UNFINISHED else 0


class _Stopwatch:
    def __init__(self, port: "Port") -> None:
        self._start_ticks, self._ticks_us = port.start_ticks, port.ticks_us
        self.words: Words = array("i", [0] * 5)

    def start_ticks(self, tick: "Tick") -> None:
        self._parts = self.words, self._ticks_us, tick
        self._start_ticks(self._timed)

    def clear(self) -> None:
        self.words[_TICKS:] = array("i", (0, 0, _WRAP_MASK, 0))

    @micropython.viper
    def _timed(self, source: object) -> int:
        own, ticks_us, tick = self._parts
        words, start_us = ptr32(own), int(ticks_us())
        tick(source)
        length_us = (int(ticks_us()) - start_us) & _WRAP_MASK
        period_us = (start_us - words[_STARTED_US]) & _WRAP_MASK
        words[_STARTED_US] = start_us
        words[_TICKS] = words[_TICKS] + 1
        if length_us > words[_LONGEST_TICK_US]:
            words[_LONGEST_TICK_US] = length_us
        if period_us < words[_SHORTEST_PERIOD_US]:
            words[_SHORTEST_PERIOD_US] = period_us
        if period_us > words[_LONGEST_PERIOD_US]:
            words[_LONGEST_PERIOD_US] = period_us
        return 0


class Bench:
    """Its settings file gives -1 for every output but the ADC's bus and, on an RP2, DO."""

    def __init__(self, port: "Any", healthy_counts: list[int]) -> None:
        self._port: Port = port
        self._stopwatch = _Stopwatch(port)
        gate, output, real_adc, real_watch = port.gate, port.output, port.mcp3208, port.watch
        # `abs` does nothing, and takes about as long as a pin.
        port.gate = lambda wiring: Gate(wiring, abs, abs) if wiring[0] == _NO_PIN else gate(wiring)
        port.output = lambda number, level: abs if number == _NO_PIN else output(number, level)
        port.input = lambda number, pull_up: lambda: 1  # a comparator's latch is clear
        port.mcp3208 = lambda *arguments: _HealthyAdc(real_adc(*arguments), healthy_counts)
        port.watch = lambda timeout_ms: real_watch(max(timeout_ms, _PATIENT_WATCHDOG_MS))
        port.start_ticks = self._stopwatch.start_ticks
        self._figures: Figures = {}

    def measure(self) -> "Figures":
        """A figure that could not be taken is left out."""
        port = self._port
        names = port.files.names()
        journal = Journal(port, names, "selftest", EVENT_BYTES, most_spare=1, most_used=1)
        start_us = port.ticks_us()
        journal.add_file()
        self._figures["erase_us"] = self._us_since(start_us)

        board = Assembly(port)
        protection = board.protection()
        self._link, guard = protection.link, board.wiring["guard"]
        try:
            # The ADC still sees a pin that is driven.
            shunt = port.output(guard["pin"], 0) if guard["kind"] == "pio" else None
            protection.resume()
            self._us_until(lambda: self._link.fets == CO_ON | DO_ON)
            self._time_ticks(journal)
            if shunt and self._link.fets & DO_ON:
                self._time_guard(shunt, Pin(board.wiring["do"][0]))
        finally:
            protection.stop()
            port.stop_sampling()
        if protection.link.failure:
            raise protection.link.failure
        return self._figures

    def _us_since(self, start_us: int) -> int:
        return self._port.ticks_us() - start_us & _WRAP_MASK

    def _us_until(self, condition: "Callable[[], object]") -> int | None:
        start_us = self._port.ticks_us()
        while self._us_since(start_us) < _WATCH_US:
            if condition():
                return self._us_since(start_us)
            self._port.sleep_us(100)
        return None

    def _time_ticks(self, journal: Journal) -> None:
        figures, words, link = self._figures, self._stopwatch.words, self._link
        while link.next_change():
            pass
        self._stopwatch.clear()
        self._us_until(lambda: gc.collect() and False)
        if words[_TICKS]:
            figures["tick_us"] = words[_LONGEST_TICK_US]
            figures["shortest_period_us"] = words[_SHORTEST_PERIOD_US]
            figures["longest_period_us"] = self._longest_period_us()

        self._stopwatch.clear()
        figures["pages"] = sum(journal.append(bytes(EVENT_BYTES), False) for _ in range(_PAGES))
        if words[_TICKS]:
            figures["period_in_write_us"] = self._longest_period_us()
        faults = link.snapshot().faults
        while change := link.next_change():
            faults |= change.faults
        figures["faults"] = fault_names(faults)

    def _longest_period_us(self) -> int:
        """The ticks may have stopped altogether."""
        words = self._stopwatch.words
        return max(self._us_since(words[_STARTED_US]) - _LOOK_US, words[_LONGEST_PERIOD_US])

    def _time_guard(self, shunt: "Output", do: Pin) -> None:
        figures, link = self._figures, self._link
        self._short_parts = shunt, do, self._port.ticks_us
        cuts_us, releases_us, figures["pulses_cut"] = [], [], 0
        for phase in range(_SHORTS):
            self._port.sleep_us(1000 + 51 * phase)
            self._short(_PULSE_US)
            self._port.sleep_us(100)
            figures["pulses_cut"] += not do()
            self._us_until(do)
            cuts_us.append(self._short(_LONGEST_SHORT_US))
            if not do() and self._us_until(lambda: link.state & SHORT_CIRCUIT) is not None:
                releases_us.append(self._us_until(do))
        if max(cuts_us) < _LONGEST_SHORT_US:
            figures["cut_us"] = min(cuts_us), max(cuts_us)
        if len(releases_us) == _SHORTS and None not in releases_us:
            figures["release_us"] = min(releases_us), max(releases_us)  # type: ignore[type-var]

    @micropython.viper
    def _short(self, most_us: int) -> int:
        """Until DO is cut, with the CPU's interrupts off. Returns how long that was."""
        shunt, do, ticks_us = self._short_parts
        state = disable_irq()
        shunt(1)
        start_us = int(ticks_us())
        elapsed_us = 0
        while elapsed_us < most_us and do():
            elapsed_us = (int(ticks_us()) - start_us) & _WRAP_MASK
        shunt(0)
        enable_irq(state)
        return elapsed_us


def hang(port: "Port") -> None:
    """Until the watchdog resets the board. `hung_ms` then says how long that took."""
    port.ignore_ctrl_c(True)
    port.sleep_us(200_000)  # for the host to let go of the port
    port.watch(port.WATCHDOG_MS)
    start_us, elapsed_ms = port.ticks_us(), 0
    while elapsed_ms < 2 * port.WATCHDOG_MS:
        elapsed_ms = (port.ticks_us() - start_us & _WRAP_MASK) // 1000
        port.keep(_HANG_SLOT, elapsed_ms)
    port.stop_watching()
    port.ignore_ctrl_c(False)


def hung_ms(port: "Port") -> int:
    elapsed_ms = port.kept(_HANG_SLOT)
    port.keep(_HANG_SLOT, 0)
    return elapsed_ms
